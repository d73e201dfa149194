"""Requests in bulk: as they were read, and with dense ids."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cachesim.core.arrays import Array, exact_sum

P = TypeVar("P", "Batch", "Chunk")
BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class Batch:
    """Requests with their original ids."""

    ids: Any
    """A NumPy array of int64 or uint64, or an Arrow array of strings."""
    time: Array | None = None
    """Seconds, as float64."""
    size: Array | None = None
    extra: Any = None
    """An Arrow table of features, if there are any."""

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | Array) -> "Batch":
        """A slice, or the rows at some positions."""
        columns = (self.ids, self.time, self.size, self.extra)
        if isinstance(rows, slice):
            return Batch(*(None if column is None else column[rows] for column in columns))
        return Batch(*(None if column is None else column.take(rows) for column in columns))

    def text_ids(self) -> Any:
        import pyarrow as pa

        ids = pa.array(self.ids) if isinstance(self.ids, np.ndarray) else self.ids
        return ids.cast(pa.large_string())

    def pieces(self, rows: int = BATCH_ROWS) -> Iterator["Batch"]:
        return (self[start : start + rows] for start in range(0, len(self), rows))


def concatenate(batches: Sequence[Batch]) -> Batch:
    import pyarrow as pa

    def joined(columns: Iterable[Any]) -> Array | None:
        present = [column for column in columns if column is not None]
        return np.concatenate(present) if present else None

    if len({getattr(b.ids, "dtype", None) for b in batches} - {None}) == 1 and all(
        isinstance(b.ids, np.ndarray) for b in batches
    ):
        ids = joined(b.ids for b in batches)
    else:
        ids = pa.concat_arrays([b.text_ids() for b in batches])
    extras = [b.extra for b in batches if b.extra is not None]
    extra = pa.concat_tables(extras) if extras else None
    return Batch(ids, joined(b.time for b in batches), joined(b.size for b in batches), extra)


def regrouped(pieces: Iterable[P], rows: int, join: Callable[[list[P]], P]) -> Iterator[P]:
    """Joins batches, or chunks, until each has at least `rows` rows."""
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        if (count := count + len(piece)) >= rows:
            yield held[0] if len(held) == 1 else join(held)
            held, count = [], 0
    if held:
        yield join(held)


@dataclass(frozen=True)
class Chunk:
    """Requests whose ids count from 0 in order of first appearance."""

    ids: Array
    time: Array | None
    """Seconds. Where the trace steps back in time, this clock waits."""
    size: Array | None
    start: int
    """The number of requests before this chunk."""
    objects: int
    """The number of distinct objects up to this chunk's end."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def bytes(self) -> int:
        return 0 if self.size is None else exact_sum(self.size)

    def part(self, start: int, stop: int) -> "Chunk":
        time, size = (None if c is None else c[start:stop] for c in (self.time, self.size))
        ids = self.ids[start:stop]
        return replace(self, ids=ids, time=time, size=size, start=self.start + start)


def join_chunks(chunks: list[Chunk]) -> Chunk:
    def column(name: str) -> Any:
        parts = [getattr(chunk, name) for chunk in chunks]
        return parts[0] if parts[0] is None or len(parts) == 1 else np.concatenate(parts)

    return Chunk(column("ids"), column("time"), column("size"), chunks[0].start, chunks[-1].objects)
