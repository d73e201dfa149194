"""`--per`: a trace's rows sorted by site, each site a trace of its own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from cachesim.core.errors import CachesimError
from cachesim.core.progress import Progress, silent
from cachesim.traces.batch import BATCH_ROWS, READ, Batch, concatenate, regrouped
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.dense.decoder import Decoder
from cachesim.traces.dense.interner import Interner, Keys
from cachesim.traces.dense.spool import STASH_BYTES, Spool, Stashed, Store
from cachesim.traces.trace import Trace

MAX_SITES = 100_000
SORTED_ROWS = 1 << 20  # at a time, so that each piece is worth storing
PIECE_ROWS = 1 << 12  # small sites share a piece of about so many


@dataclass(frozen=True)
class Site(Trace):
    """One site; or several, one after another and with no object in common."""

    numbers: list[int] = field(default_factory=list)
    pieces: dict[int, Stashed[Batch]] = field(default_factory=dict, repr=False)
    """By the order in which they were stored. They may have other sites' rows too."""
    rows: int = 0

    def batches(
        self, features: bool = False, progress: Progress = silent, numbered: bool = False
    ) -> Iterator[Batch]:
        loaded = (self.pieces[order].load() for order in sorted(self.pieces))
        if len(self.numbers) == 1:
            own = (replace(b.keeping(b.site == self.numbers[0]), site=None) for b in loaded)
            return regrouped(own, BATCH_ROWS, concatenate)
        batch = concatenate(list(loaded))
        rows = np.flatnonzero(np.isin(batch.site, self.numbers))
        batch = batch[rows[np.argsort(batch.site[rows], kind="stable")]]
        return iter([replace(batch, ids=batch.site.astype(np.int64) << 32 | batch.ids, site=None)])


class Sites:
    """`keeps_rows` numbers the rows, and keeps their ids, times and kinds as `outline`."""

    def __init__(self, trace: Trace, decoder: Decoder, keeps_rows: bool) -> None:
        self.outline = Spool(memory=STASH_BYTES)
        self.reads = 0
        self._names: list[str] = []
        store, orders, rows = Store(STASH_BYTES), count(), np.zeros(MAX_SITES, np.int64)
        pieces: dict[int, dict[int, Stashed[Batch]]] = defaultdict(dict)
        for batch in regrouped(self._numbered(decoder, keeps_rows), SORTED_ROWS, concatenate):
            order, counts = np.argsort(batch.site, kind="stable"), np.bincount(batch.site)
            rows[: len(counts)] += counts
            start, stop, sharing = 0, 0, []
            for site in np.flatnonzero(counts).tolist():
                stop += counts.item(site)
                sharing.append(site)
                if stop - start >= PIECE_ROWS or stop == len(batch):
                    piece = {next(orders): Stashed(batch[order[start:stop]], store)}
                    for member in sharing:
                        pieces[member] |= piece
                    start, sharing = stop, []
        # With a rule named, no site repeats the warning about sizes.
        options = replace(trace.options, per=None, sizes=trace.options.sizes or "entry")
        self.by_name = {
            name: Site(trace.name, options, numbers=[n], pieces=pieces[n], rows=rows.item(n))
            for n, name in enumerate(self._names)
        }

    def together(self, names: Sequence[str]) -> Site:
        """For a decoder that does not need the original ids."""
        sites = [self.by_name[name] for name in names]
        pieces = {order: piece for site in sites for order, piece in site.pieces.items()}
        return replace(sites[0], numbers=[site.numbers[0] for site in sites], pieces=pieces)

    def _numbered(self, decoder: Decoder, keeps_rows: bool) -> Iterator[Batch]:
        interner = Interner()
        for batch, chunk in decoder.with_batches():
            self.reads += int(np.count_nonzero(batch.is_kind(READ)))
            numbers, firsts = interner.intern(Keys.of(batch.site))
            if interner.objects > MAX_SITES:
                raise CachesimError(
                    f"--per names over {MAX_SITES:,} caches. Choose a column with fewer values, "
                    "or some of them with --where."
                )
            self._names += (
                Batch(batch.site.take(firsts)).text_ids().to_pylist() if len(firsts) else []
            )
            numbers = numbers.astype(np.min_scalar_type(interner.objects))  # so they sort by radix
            batch = replace(
                batch,
                site=numbers,
                dense=None,
                ids=batch.ids if decoder.needs_ids else chunk.ids.astype(np.int64),
            )
            if keeps_rows:
                batch = replace(batch, row=np.arange(chunk.start, chunk.start + len(chunk)))
                self.outline.append(
                    Chunk(chunk.ids, chunk.time, None, chunk.start, 0, kind=chunk.kind)
                )
            yield batch
