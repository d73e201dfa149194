"""LRU or FIFO at several capacities in objects, in one pass that is exact for plain reads."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from cachesim.core.arrays import Array, aligned_zeros, read_only, room_for
from cachesim.engine.stack import StackDistances
from cachesim.jit.intrinsics import STAMPS, preload, restamp
from cachesim.jit.kernels import kernel
from cachesim.traces.dense.chunk import Chunk

LONGEST = 2**31
"""No capacity or trace may be longer, as stamps and distances have 32 bits."""
LOOK_AHEAD = 24


class Shortcut(Protocol):
    def misses(self, chunk: Chunk) -> Iterator[Array]:
        """For each capacity, whether each row misses."""

    def residents(self) -> Iterator[Array]:
        """For each capacity, the cached objects, with the next victim first."""


class LruStack:
    """A request hits if fewer other objects than the capacity have come since its object did."""

    def __init__(self, capacities: Sequence[int]) -> None:
        self._capacities, self._stack = capacities, StackDistances()

    def misses(self, chunk: Chunk) -> Iterator[Array]:
        distances = self._stack.add(chunk, uncounted=len(chunk))
        return (distances >= capacity for capacity in self._capacities)

    def residents(self) -> Iterator[Array]:
        order = self._stack.oldest_first()
        return (order[-capacity:] for capacity in self._capacities)


class FifoStamps:
    """An object is cached if fewer insertions than the capacity have come since its own.

    Each capacity has a lane. Its count of insertions starts at the capacity, so that an object
    with a stamp of 0 is not cached.
    """

    def __init__(self, capacities: Sequence[int]) -> None:
        self._lanes = range(len(capacities))
        self._capacities = np.resize(np.array(capacities, np.uint32), STAMPS)
        self._insertions = self._capacities.copy()
        self._stamps = np.zeros((0, STAMPS), np.uint32)

    def misses(self, chunk: Chunk) -> Iterator[Array]:
        if chunk.objects > len(known := self._stamps):
            self._stamps = aligned_zeros((room_for(chunk.objects), STAMPS), np.uint32)
            self._stamps[: len(known)] = known
        missed = np.empty(len(chunk), np.uint8)
        _stamp(self._stamps, self._insertions, self._capacities, read_only(chunk.ids), missed)
        return (missed & (1 << lane) != 0 for lane in self._lanes)

    def residents(self) -> Iterator[Array]:
        for lane in self._lanes:
            stamps = self._stamps[:, lane]
            held = np.flatnonzero(self._insertions[lane] - stamps < self._capacities[lane])
            yield held[np.argsort(stamps[held])]


@kernel
def _stamp(stamps: Array, insertions: Array, capacities: Array, ids: Array, missed: Array) -> None:
    for row in range(len(ids)):
        preload(stamps, ids[np.uint64(min(row + LOOK_AHEAD, len(ids) - 1))])
        missed[row] = restamp(stamps[ids[row]], insertions, capacities)
