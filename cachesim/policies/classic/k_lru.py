from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup, delegating
from cachesim.jit.kernels import compiled
from cachesim.policies.classic.lru import Lru, LruState
from cachesim.policies.policy import Policy
from cachesim.structures.queue import NONE
from cachesim.structures.segments import Segments


@compiled
@delegating("lru")
class KLruState(NamedTuple):
    lru: LruState
    stages: Segments
    """An object can be in every stage, so stage `s` knows it as `obj * depth + s`."""
    passed: Array
    depth: int
    capacity: int

    def on_hit(self, request: Request) -> None:
        self.on_miss(request)
        self.lru.on_hit(request)

    def on_miss(self, request: Request) -> None:
        held_before = request.size <= self.capacity
        for stage in range(self.depth if held_before else 0):
            node = request.obj * self.depth + stage
            held = self.stages.segment_of(node) != NONE
            if held:
                self.stages.remove(node)
            if held or held_before:
                self.stages.add(stage, node, request.size)
                self.stages.trim(stage, self.capacity)
            held_before = held
        self.passed[0] = held_before

    def admit(self, request: Request) -> bool:
        return self.passed[0]


class KLru(Policy, name="k-lru"):
    """LRU behind k-1 stages of ids: an object enters a stage only if the one before held it.

    Wins when many objects are requested once and popularity moves slowly. Each stage is as large
    as the cache, in objects or in bytes. This is not `lru-k`.
    """

    paper = (
        "Martina, Garetto and Leonardi, A Unified Approach to the Performance Analysis of Caching "
        "Systems, INFOCOM 2014"
    )

    k: int = param(2, "Stages, the real cache included.", low=1, high=16)

    def create(self, setup: Setup) -> KLruState:
        stages = Segments.empty(setup.objects * (self.k - 1), setup.by_bytes)
        passed = np.zeros(1, np.bool_)
        return KLruState(Lru().create(setup), stages, passed, self.k - 1, setup.capacity)
