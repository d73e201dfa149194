"""LRU's stack distances in bytes, for objects whose sizes never change.

Each read takes the next slot, and vacates its object's last one. A distance is the object's own
size, plus the bytes pushed since that slot, less those vacated. A tree of sums counts the last.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cachesim.core.arrays import Array, read_only, record, scalars
from cachesim.engine.stack import empty_tree
from cachesim.jit.intrinsics import add_lanes, preload
from cachesim.jit.kernels import inline, kernel
from cachesim.traces.batch import READ
from cachesim.traces.dense.chunk import Chunk

FAN_BITS, FAN = 3, 8  # a node of the tree fills one line of the processor's cache
BEFORE = -np.tri(FAN, k=-1, dtype=np.int64)
"""Row k masks the lanes before k."""
OBJECT = record(slot=np.int64, pushed=np.int64, size=np.int64)
"""`pushed` is the total just after its last read. `size` is one more than its own, once seen."""
SLOTS_AN_OBJECT, FEWEST_SLOTS = 3, 1 << 12
LOOK_AHEAD = 16
NO_DISTANCE = 2**63 - 1


class _Stack(NamedTuple):
    objects: Array
    later: Array
    """Level by level: for a slot, or a group of them, the bytes vacated in its later siblings."""
    levels: Array
    """Where each level begins."""
    totals: Array


class ByteDistances:
    def __init__(self, objects: int, rows: int) -> None:
        slots = max(FEWEST_SLOTS, min(rows + 1, SLOTS_AN_OBJECT * objects))
        totals = scalars(next_slot=1, pushed=0, resized=0)
        self._stack = _Stack(np.zeros(objects, OBJECT), *empty_tree(slots, FAN, np.int64), totals)

    @property
    def has_fixed_sizes(self) -> bool:
        """If not, the distances are wrong."""
        return not self._stack.totals[0]["resized"]

    def add(self, chunk: Chunk) -> Array:
        """For each of a chunk of reads: the smallest LRU that hits, if no object is larger."""
        columns = read_only(chunk.ids), read_only(chunk.filled("size")), chunk.filled_operations()
        stack, row, distances = self._stack, 0, np.empty(len(chunk), np.int64)
        while (row := _measure(stack, *columns, row, distances)) < len(chunk):
            ranks = np.zeros(stack.levels[1], np.uint32)
            ranks[stack.objects["slot"]], ranks[0] = 1, 0
            _renumber(stack, np.cumsum(ranks, out=ranks, dtype=ranks.dtype), chunk.objects)
            stack.later.fill(0)
        return distances


@kernel
def _measure(
    stack: _Stack, ids: Array, sizes: Array, operations: Array, start: int, distances: Array
) -> int:
    """Returns the row where it stopped: the end, or where the slots ran out."""
    totals, objects, end = stack.totals[0], stack.objects, len(ids) - 1
    for row in range(start, len(ids)):
        preload(objects, ids[uint64(min(row + 2 * LOOK_AHEAD, end))])
        soon = uint64(objects[ids[uint64(min(row + LOOK_AHEAD, end))]]["slot"])
        for level in range(3):
            preload(stack.later, stack.levels[level] + (soon >> uint64(FAN_BITS * level)))
        if totals["next_slot"] >= stack.levels[1]:
            return row
        entry, size = objects[ids[uint64(row)]], sizes[uint64(row)]
        totals["resized"] |= (entry["size"] != 0) & (entry["size"] != size + 1)
        entry["size"], distances[uint64(row)], size = size + 1, NO_DISTANCE, max(1, size)
        if operations[uint64(row)] == READ:
            if entry["slot"]:
                distances[uint64(row)] = _newer(stack, entry) + size
                _vacate(stack, uint64(entry["slot"]), size)
            totals["pushed"] += size
            entry["slot"], entry["pushed"] = totals["next_slot"], totals["pushed"]
            totals["next_slot"] += 1
    return len(ids)


@inline
def _newer(stack: _Stack, entry: np.void) -> int:
    """The bytes above an object in the stack."""
    node, newer = uint64(entry["slot"]), stack.totals[0]["pushed"] - entry["pushed"]
    for start in stack.levels:
        newer -= stack.later[start + node]
        node >>= uint64(FAN_BITS)
    return newer


@inline
def _vacate(stack: _Stack, node: uint64, size: int) -> None:
    for start in stack.levels:
        lane = node & uint64(FAN - 1)
        add_lanes(stack.later, start + node - lane, BEFORE[lane], size)
        node >>= uint64(FAN_BITS)


@kernel
def _renumber(stack: _Stack, ranks: Array, objects: int) -> None:
    """Closes up the slots in use, so that memory follows objects and not requests."""
    for obj in range(objects):
        soon = stack.objects[min(obj + LOOK_AHEAD, objects - 1)]["slot"]
        preload(stack.later, soon)
        preload(ranks, soon)
        entry = stack.objects[obj]
        entry["pushed"] = stack.totals[0]["pushed"] - _newer(stack, entry)
        entry["slot"] = ranks[entry["slot"]]
    stack.totals[0]["next_slot"] = ranks[-1] + 1
