"""LRU's stack distances in one pass: the distinct objects since an object's last request.

Each use takes the next slot, and vacates its object's last one. A distance is the slots since that
one, less those vacated. A bitmap and a tree of sums over it count those, and both are small enough
for the processor's cache.

A delete leaves a hole in the stack, which stands for the free space in every cache that reaches
it. An object that rises past holes fills the highest, and leaves one where it was.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from cachesim.core.arrays import Array, aligned_zeros, grown, read_only, scalars
from cachesim.jit.intrinsics import add_lanes, bit_count, preload
from cachesim.jit.kernels import inline, int64, kernel
from cachesim.traces.batch import DELETE, READ
from cachesim.traces.dense.chunk import UNCACHED_READ, Chunk

FAN_BITS, FAN = 4, 16  # a node of the tree fills one line of the processor's cache
BEFORE = -np.tri(FAN, k=-1, dtype=np.uint32)
"""Row k masks the lanes before k."""
SLOTS_AN_OBJECT, FEWEST_SLOTS = 4, 1 << 12
LOOK_AHEAD = 16
NO_DISTANCE = 2**32 - 1


def empty_tree(leaves: int, fan: int, dtype: type) -> tuple[Array, Array]:
    """A tree of sums, level by level from the leaves up; and where each level begins."""
    nodes, lengths = leaves, []
    while nodes > 1:
        nodes = -(-nodes // fan)
        lengths.append(nodes * fan)
    return aligned_zeros((sum(lengths),), dtype), np.cumsum([0, *lengths[:-1]]).astype(uint64)


class _Stack(NamedTuple):
    slot_of: Array
    """0 for an object that is not in the stack."""
    vacated: Array
    """A bit for each slot."""
    later: Array
    """Level by level: for a word, or a group of them, the vacated slots in its later siblings."""
    levels: Array
    """Where each level begins."""
    holes: Array
    """Their slots, as a heap with the newest first."""
    totals: Array

    @classmethod
    def empty(cls, slot_of: Array, slots: int, holes: Array, totals: Array) -> "_Stack":
        words = slots // 64 + 1
        return cls(slot_of, np.zeros(words, uint64), *empty_tree(words, FAN, uint32), holes, totals)


class StackDistances:
    def __init__(self) -> None:
        self.counts = np.zeros(0, np.int64)
        """`counts[d]` reads hit in an LRU of d + 1 objects, and in no smaller one."""
        nothing, totals = np.zeros(0, np.int64), scalars(next_slot=1, holes=0)
        self._stack = _Stack.empty(nothing, FEWEST_SLOTS, nothing, totals)

    def add(self, chunk: Chunk, uncounted: int = 0) -> Array:
        """Returns each row's distance, or NO_DISTANCE."""
        stack, ids = self._stack, read_only(chunk.ids)
        holes = stack.holes if chunk.kind is None else grown(stack.holes, chunk.objects)
        self._stack = stack._replace(slot_of=grown(stack.slot_of, chunk.objects), holes=holes)
        kind = chunk.filled_operations()
        row, distances = 0, np.empty(len(ids), uint32)
        while (row := _measure(self._stack, ids, kind, row, distances)) < len(ids):
            old, slots = self._stack, max(FEWEST_SLOTS, SLOTS_AN_OBJECT * chunk.objects)
            _renumber(old, chunk.objects)  # so that memory follows objects and not requests
            self._stack = _Stack.empty(old.slot_of, slots, old.holes, old.totals)
        self.counts = grown(self.counts, chunk.objects)
        _count(self.counts, distances[uncounted:])
        return distances

    def oldest_first(self) -> Array:
        slots = self._stack.slot_of
        return np.argsort(slots)[len(slots) - np.count_nonzero(slots) :]


@kernel
def _measure(stack: _Stack, ids: Array, kind: Array, start: int, distances: Array) -> int:
    """Returns the row where it stopped: the end, or where the slots ran out."""
    totals, slot_of, end = stack.totals[0], stack.slot_of, len(ids) - 1
    for row in range(start, len(ids)):
        preload(slot_of, ids[uint64(min(row + 2 * LOOK_AHEAD, end))])
        word = slot_of[ids[uint64(min(row + LOOK_AHEAD, end))]] >> 6
        preload(stack.vacated, word)
        preload(stack.later, word)
        at, slot = uint64(row), totals["next_slot"]
        if slot >= 64 * len(stack.vacated):
            return row
        last = freed = slot_of[ids[at]]
        distances[at] = NO_DISTANCE
        if last and kind[at] == READ:
            distances[at] = _newer(stack, last, slot)
        if kind[at] == UNCACHED_READ:
            continue
        if kind[at] == DELETE:
            if last:
                slot_of[ids[at]] = 0
                _add_hole(stack, last)
            continue
        if totals["holes"] and stack.holes[0] > last:
            freed = _take_hole(stack)
            if last:
                _add_hole(stack, last)
        if freed:
            _vacate(stack, freed)
        slot_of[ids[at]], totals["next_slot"] = slot, slot + 1
    return len(ids)


@inline
def _newer(stack: _Stack, slot: int, next_slot: int) -> uint32:
    """The slots in use after this one. The sums may wrap at 32 bits, as the result fits them."""
    node = uint64(slot) >> uint64(6)
    vacated = uint64(bit_count(stack.vacated[node] >> (uint64(slot) & uint64(63))))
    for start in stack.levels:
        vacated += stack.later[start + node]
        node >>= uint64(FAN_BITS)
    return uint32(uint64(next_slot - slot - 1) - vacated)


@inline
def _vacate(stack: _Stack, slot: int) -> None:
    node = uint64(slot) >> uint64(6)
    stack.vacated[node] |= uint64(1) << (uint64(slot) & uint64(63))
    for start in stack.levels:
        lane = node & uint64(FAN - 1)
        add_lanes(stack.later, start + node - lane, BEFORE[lane], uint32(1))
        node >>= uint64(FAN_BITS)


@inline
def _add_hole(stack: _Stack, slot: int) -> None:
    holes, index = stack.holes, stack.totals[0]["holes"]
    stack.totals[0]["holes"] += 1
    while index and holes[(index - 1) // 2] < slot:
        holes[index] = holes[(index - 1) // 2]
        index = (index - 1) // 2
    holes[index] = slot


@inline
def _take_hole(stack: _Stack) -> int:
    holes, count = stack.holes, stack.totals[0]["holes"] - 1
    stack.totals[0]["holes"] = count
    newest, moved, index = holes[0], holes[count], 0
    while 2 * index + 1 < count:
        child = 2 * index + 1
        child += child + 1 < count and holes[child + 1] > holes[child]
        if holes[child] < moved:
            break
        holes[index], index = holes[child], child
    holes[index] = moved
    return newest


@kernel
def _renumber(stack: _Stack, objects: int) -> None:
    """Closes up the slots in use, in the same order."""
    totals = stack.totals[0]
    next_slot = totals["next_slot"]
    depth = int64(_newer(stack, 0, next_slot))
    for obj in range(objects):
        if stack.slot_of[obj]:
            stack.slot_of[obj] = depth - _newer(stack, stack.slot_of[obj], next_slot)
    for index in range(totals["holes"]):
        stack.holes[index] = depth - _newer(stack, stack.holes[index], next_slot)
    totals["next_slot"] = depth + 1


@kernel
def _count(counts: Array, distances: Array) -> None:
    for row in range(len(distances)):
        preload(counts, distances[min(row + LOOK_AHEAD, len(distances) - 1)])
        if distances[row] != NO_DISTANCE:
            counts[distances[row]] += 1
