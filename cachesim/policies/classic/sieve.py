from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.queue import NONE, Queue


@compiled
class SieveState(NamedTuple):
    queue: Queue
    visited: PerObject
    hand: Array

    def on_hit(self, request: Request) -> None:
        self.visited[request.obj] = True

    def on_insert(self, request: Request) -> None:
        self.queue.push(request.obj)

    def victim(self, request: Request) -> int:
        obj = self.hand[0]
        while obj == NONE or self.visited[obj]:
            if obj != NONE:
                self.visited[obj] = False
            obj = self.queue.newer(obj)  # after the newest comes NONE, and then the oldest
        self.hand[0] = obj
        return obj

    def on_evict(self, obj: int, request: Request) -> None:
        self.hand[0] = self.queue.newer(obj)
        self.queue.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        if self.hand[0] == obj:
            self.hand[0] = self.queue.newer(obj)
        self.visited[obj] = False
        self.queue.remove(obj)


class Sieve(Policy, name="sieve"):
    """A hand moves from old objects to new, sparing in place those hit since it last passed.

    Wins on web traffic, where it drops new objects quickly and keeps popular ones. Scans hurt it.
    """

    paper = (
        "Zhang and others, SIEVE is Simpler than LRU: an Efficient Turn-Key Eviction Algorithm for"
        " Web Caches, NSDI 2024"
    )

    def create(self, setup: Setup) -> SieveState:
        visited = np.zeros(setup.objects, np.bool_)
        return SieveState(Queue.empty(setup.objects), visited, np.array([NONE]))
