"""Several queues that share their objects: each object is in at most one."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy import uint64

from cachesim.core.arrays import Array, ObjectRows, record
from cachesim.jit.intrinsics import preload
from cachesim.jit.kernels import compiled, inline, int64
from cachesim.structures.queue import NONE, link_before, unlink

MAX_SEGMENTS = 32
NODE = record(older=np.uint32, newer=np.uint32, later=np.uint32, segment=np.uint8, mark=np.uint8)
"""`later` joined the same segment JUMP turns after it. That is only a hint of what to preload, as a
walk along the links waits for memory at each step."""
JUMP = 8


@inline
def _row(obj: int) -> uint64:
    """Unsigned, as a signed index is checked for counting from the end."""
    return uint64(obj + MAX_SEGMENTS)


@compiled
class Segments(NamedTuple):
    """Numbered queues, each with its load: the sum of its members' sizes."""

    nodes: Annotated[Array, ObjectRows(offset=MAX_SEGMENTS)]
    """The first rows close the rings. A node stores its segment plus one, so zero means none."""
    sizes: Array
    """Empty when every size is 1."""
    loads: Array
    latest: Array
    """For each segment, a ring of the last JUMP rows to join it. Its own node's mark goes round."""

    @classmethod
    def empty(cls, objects: int, by_bytes: bool) -> "Segments":
        nodes = np.zeros(objects + MAX_SEGMENTS, NODE)
        nodes["older"][:MAX_SEGMENTS] = nodes["newer"][:MAX_SEGMENTS] = range(MAX_SEGMENTS)
        latest = np.arange(MAX_SEGMENTS, dtype=np.uint32).repeat(JUMP)
        sizes = np.zeros(objects if by_bytes else 0, np.int64)
        return cls(nodes, sizes, np.zeros(MAX_SEGMENTS, np.int64), latest)

    def segment_of(self, obj: int) -> int:
        """The segment that holds `obj`, or NONE."""
        return int64(self.nodes[_row(obj)]["segment"]) - 1

    def size_of(self, obj: int) -> int:
        return self.sizes[uint64(obj)] if len(self.sizes) else 1

    def mark_of(self, obj: int) -> int:
        """A spare byte for the policy, stored beside the links."""
        return self.nodes[_row(obj)]["mark"]

    def set_mark(self, obj: int, mark: int) -> None:
        self.nodes[_row(obj)]["mark"] = mark

    def preload_neighbours(self, obj: int) -> None:
        preload(self.nodes, self.nodes[_row(obj)]["older"])
        preload(self.nodes, self.nodes[_row(obj)]["newer"])

    def add(self, segment: int, obj: int, size: int) -> None:
        """Adds an object that is in no segment, as the newest."""
        if len(self.sizes):
            self.sizes[uint64(obj)] = size
        self.attach(segment, obj, size)

    def remove(self, obj: int) -> None:
        self.detach(obj)
        self.nodes[_row(obj)]["segment"] = 0

    def discard(self, obj: int) -> bool:
        """Removes an object if it is in any segment, and says whether it was."""
        is_member = self.segment_of(obj) != NONE
        if is_member:
            self.remove(obj)
        return is_member

    def resize(self, obj: int, size: int) -> None:
        """Gives a member a new size, and leaves it where it is. Only for sizes in bytes."""
        self.loads[uint64(self.segment_of(obj))] += size - self.sizes[uint64(obj)]
        self.sizes[uint64(obj)] = size

    def move(self, segment: int, obj: int) -> None:
        """Makes a member of any segment the newest of this one."""
        self.attach(segment, obj, self.detach(obj))

    def refresh(self, obj: int) -> None:
        """Makes a member the newest of its own segment."""
        unlink(self.nodes, _row(obj))
        self.link(uint64(self.segment_of(obj)), _row(obj))

    def newest(self, segment: int) -> int:
        return max(NONE, int64(self.nodes[segment]["older"]) - MAX_SEGMENTS)

    def oldest(self, segment: int) -> int:
        """The oldest member, or NONE."""
        row = self.nodes[uint64(segment)]["newer"]
        preload(self.nodes, self.nodes[row]["later"])
        preload(self.nodes, self.nodes[row]["newer"])
        return max(NONE, int64(row) - MAX_SEGMENTS)

    def first_oldest(self) -> int:
        """The oldest member of the first segment that has any. One must."""
        segment = 0
        while self.loads[segment] == 0:
            segment += 1
        return self.oldest(segment)

    def trim(self, segment: int, limit: int) -> None:
        """Drops the oldest members until the load is at most `limit`."""
        while self.loads[segment] > max(0, limit):
            self.remove(self.oldest(segment))

    def attach(self, segment: int, obj: int, size: int) -> None:
        self.link(uint64(segment), _row(obj))
        self.nodes[_row(obj)]["segment"] = segment + 1
        self.loads[uint64(segment)] += size

    def link(self, segment: uint64, row: uint64) -> None:
        link_before(self.nodes, row, segment)
        turns = self.nodes[segment]["mark"]
        self.nodes[segment]["mark"] = (turns + 1) % JUMP
        slot = segment * uint64(JUMP) + turns
        self.nodes[self.latest[slot]]["later"], self.latest[slot] = row, row

    def detach(self, obj: int) -> int:
        """Returns the object's size."""
        size = self.size_of(obj)
        self.loads[uint64(self.segment_of(obj))] -= size
        unlink(self.nodes, _row(obj))
        return size
