from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.segments import Segments

RECENT, FREQUENT, RECENT_GHOST, FREQUENT_GHOST = range(4)


@compiled
class ArcState(NamedTuple):
    lists: Segments
    target: Array
    """The size that RECENT should have."""
    capacity: int

    def preload_for(self, obj: int) -> None:
        self.lists.preload_neighbours(obj)

    def on_hit(self, request: Request) -> None:
        self.lists.move(FREQUENT, request.obj)

    def admit(self, request: Request) -> bool:
        home, loads = self.lists.segment_of(request.obj), self.lists.loads
        if home == RECENT_GHOST:
            step = max(1.0, loads[FREQUENT_GHOST] / loads[RECENT_GHOST])
            self.target[0] = min(self.capacity, self.target[0] + step * request.size)
        elif home == FREQUENT_GHOST:
            step = max(1.0, loads[RECENT_GHOST] / loads[FREQUENT_GHOST])
            self.target[0] = max(0.0, self.target[0] - step * request.size)
        return True

    def victim(self, request: Request) -> int:
        recent, target = self.lists.loads[RECENT], self.target[0]
        tipped = recent == target and self.lists.segment_of(request.obj) == FREQUENT_GHOST
        if recent > 0 and (recent > target or tipped or self.lists.loads[FREQUENT] == 0):
            return self.lists.oldest(RECENT)
        return self.lists.oldest(FREQUENT)

    def on_evict(self, obj: int, request: Request) -> None:
        self.lists.move(self.lists.segment_of(obj) + RECENT_GHOST, obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.lists.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.lists.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        lists, loads = self.lists, self.lists.loads
        lists.add(FREQUENT if lists.discard(request.obj) else RECENT, request.obj, request.size)
        lists.trim(RECENT_GHOST, self.capacity - loads[RECENT])
        others = loads[RECENT] + loads[FREQUENT] + loads[RECENT_GHOST]
        lists.trim(FREQUENT_GHOST, 2 * self.capacity - others)


class Arc(Policy, name="arc"):
    """Splits the cache between objects seen once and seen again, and moves the split by regret.

    Wins on mixed or changing traffic with no tuning, and resists scans. With sizes, the lists are
    measured in bytes and the split moves in steps of the object's size.
    """

    paper = "Megiddo and Modha, ARC: A Self-Tuning, Low Overhead Replacement Cache, FAST 2003"

    def create(self, setup: Setup) -> ArcState:
        return ArcState(Segments.empty(setup.objects, setup.by_bytes), np.zeros(1), setup.capacity)
