"""`--per`: many small sites in one chunk, as setting up a run would cost more than serving one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np

from cachesim.core.arrays import Array
from cachesim.engine.outcomes import Collector, Outcomes
from cachesim.traces.batch import READ
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.dense.decoder import Decoder, Objects
from cachesim.traces.dense.sites import Site, Sites

LARGEST_SITE, PACK_ROWS = 1 << 14, 1 << 18


class Pack:
    """Stands in for a decoder. Each site's rows lie together, and its objects count from 0."""

    passed = 0

    def __init__(self, sites: Sites, names: Sequence[str], decoder: Decoder) -> None:
        ((batch, chunk),) = decoder.twin(sites.together(names)).with_batches()
        rows = [sites.by_name[name].rows for name in names]
        bounds = np.cumsum([0, *rows])
        opens = np.zeros(len(chunk), np.bool_)
        opens[bounds[:-1]] = True
        ids = chunk.ids - chunk.ids[opens].repeat(rows)
        self.objects = Objects(int(ids.max()) + 1)
        time = None if batch.time is None else _never_back(batch.time, bounds)
        self._chunk = replace(chunk, ids=ids, time=time, objects=self.objects.count, opens=opens)

    @property
    def original_ids(self) -> NoReturn:
        raise NotImplementedError("a run that needs them is not packed")

    def __iter__(self) -> Iterator[Chunk]:
        yield self._chunk


def _never_back(time: Array, bounds: Array) -> Array:
    """Each site has its own clock, which waits where the site's rows step back."""
    return np.concatenate([np.maximum.accumulate(time[a:b]) for a, b in pairwise(bounds)])


def in_packs(sites: dict[str, Site]) -> Iterator[list[str]]:
    """The names of the small ones, in the order in which they are stored."""
    pack: list[str] = []
    rows = 0
    for name, site in sorted(sites.items(), key=lambda item: item[1].numbers):
        if site.rows <= LARGEST_SITE:
            pack.append(name)
            rows += site.rows
        if rows >= PACK_ROWS:
            yield pack
            pack, rows = [], 0
    if pack:
        yield pack


class BySite(Collector):
    """The requests and hits of one site, or of each in a pack."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._counts = names, np.zeros((2, len(names)), np.int64)

    def add(self, chunk: Chunk, outcomes: Outcomes) -> None:
        for counts, column in zip(self._counts, (chunk.is_kind(READ), outcomes.hits), strict=True):
            if chunk.opens is None:
                counts += np.count_nonzero(column)
            else:
                counts += np.add.reduceat(column, np.flatnonzero(chunk.opens), dtype=np.int64)

    def caches(self) -> list[dict[str, Any]]:
        rows = zip(self._names, *self._counts.tolist(), strict=True)
        return [{"name": name, "requests": reads, "hits": hits} for name, reads, hits in rows]
