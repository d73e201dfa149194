"""Requests in bulk with dense ids: what the engine and the forecasters are fed."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cachesim.core.arrays import Array, exact_sum, read_only
from cachesim.traces.batch import DELETE, PASSED, READ, WRITE, Rows, declare

UNCACHED_READ, UPDATE = PASSED + 1, PASSED + 2
"""Operations besides the kinds of row: a read that is uncacheable, and a write `if_cached`."""


@dataclass(frozen=True)
class Chunk(Rows):
    """Reads, writes and deletes whose ids count from 0 in order of first appearance.

    Where the trace steps back in time, this clock waits. A row without a TTL has its object's last
    known one. A column may be None in just those chunks where it would hold only its fill value.
    """

    start: int = 0
    """The number of rows before this chunk."""
    objects: int = 0
    """The number of distinct objects up to this chunk's end."""
    _: KW_ONLY
    resizes: Array | None = declare(np.bool_)
    """Whether a read's size replaces that of a cached copy."""
    fetched: Array | None = declare(np.int64, fill="size")
    """The bytes that a miss fetches. A later write may show them, but the cache cannot know."""
    invalidates: Array | None = declare(np.bool_)
    """Whether a delete stands for a write, under `--writes invalidate`."""
    opens: Array | None = declare(np.bool_)
    """In a pack of sites: whether the row is a site's first, and so finds an empty cache."""

    @property
    def bytes_sent(self) -> Array | None:
        return self.size if self.sent is None else self.sent

    @cached_property
    def bytes(self) -> int:
        """The bytes sent for reads."""
        if (sent := self.bytes_sent) is None:
            return 0
        return exact_sum(sent if self.kind is None else sent[self.kind == READ])

    @cached_property
    def clock(self) -> Array:
        """The times; in a trace without any, each row takes a second."""
        if self.time is not None:
            return self.time
        return self.rows.astype(np.float64)

    @property
    def rows(self) -> Array:
        """Each row's number in the whole trace."""
        return np.arange(self.start, self.start + len(self)) if self.row is None else self.row

    @cached_property
    def operations(self) -> Array | None:
        """What each row asks of a cache, or None if all are plain reads."""
        operations = self.kind
        for marked, operation in ((self.uncacheable, UNCACHED_READ), (self.if_cached, UPDATE)):
            if marked is not None and marked.any():
                wanted = READ if operation == UNCACHED_READ else WRITE
                operations = (self.filled("kind") if operations is None else operations).copy()
                operations[marked & (operations == wanted)] = operation
        return operations

    @cached_property
    def is_use(self) -> Array | None:
        """Which rows a policy sees: all but deletes and uncacheable reads. None if all do."""
        if self.operations is None:
            return None
        return (self.operations != DELETE) & (self.operations != UNCACHED_READ)

    @property
    def uses(self) -> int:
        return len(self) if self.is_use is None else int(np.count_nonzero(self.is_use))

    def filled_operations(self) -> Array:
        return read_only(self.filled("kind") if self.operations is None else self.operations)

    def part(self, start: int, stop: int) -> "Chunk":
        if stop - start == len(self):  # the runs then share what is cached
            return self
        columns = {name: data[start:stop] for name, data in self.columns().items()}
        return replace(self, start=self.start + start, **columns)


def join_chunks(chunks: list[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    names = {name for chunk in chunks for name in chunk.columns()}
    joined: dict[str, Any] = {
        name: np.concatenate([chunk.filled(name) for chunk in chunks]) for name in names
    }
    return replace(chunks[0], objects=chunks[-1].objects, **joined)
