from typing import NamedTuple

from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.segments import Segments


@compiled
class SlruState(NamedTuple):
    levels: Segments
    top: int
    limit: int

    def on_hit(self, request: Request) -> None:
        levels = self.levels
        level = levels.segment_of(request.obj) + 1
        if level > self.top:
            levels.refresh(request.obj)
            return
        levels.move(level, request.obj)
        self.spill(level)

    def spill(self, level: int) -> None:
        levels = self.levels
        while level > 0 and levels.loads[level] > self.limit:
            while levels.loads[level] > self.limit:
                levels.move(level - 1, levels.oldest(level))
            level -= 1

    def on_insert(self, request: Request) -> None:
        self.levels.add(0, request.obj, request.size)

    def victim(self, request: Request) -> int:
        return self.levels.first_oldest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.levels.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.levels.resize(request.obj, request.size)
        if self.levels.segment_of(request.obj) == self.top:  # below it, the hit will spill
            self.levels.refresh(request.obj)
            self.spill(self.top)


class Slru(Policy, name="slru"):
    """Equal LRU segments: a hit moves an object up one, and overflow moves the oldest down.

    Wins when repeated objects need shelter from new ones. `segments=4` is S4LRU and `segments=2`
    the original. The lowest segment uses whatever room the others leave.
    """

    paper = (
        "Karedla, Love and Wherry, Caching Strategies to Improve Disk System Performance, 1994; "
        "Huang and others, An Analysis of Facebook Photo Caching, SOSP 2013"
    )

    segments: int = param(4, "The number of segments.", low=1, high=32)

    def create(self, setup: Setup) -> SlruState:
        levels = Segments.empty(setup.objects, setup.by_bytes)
        count = min(self.segments, setup.capacity)
        return SlruState(levels, count - 1, setup.capacity // count)
