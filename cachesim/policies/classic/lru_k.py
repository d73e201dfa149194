from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import PerObject
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.heap import RisingHeap


@compiled
class LruKState(NamedTuple):
    heap: RisingHeap
    times: PerObject
    """Each object's last requests, newest first, counted from 1 so that 0 means never."""
    retain: bool

    def on_miss(self, request: Request) -> None:
        obj = request.obj
        for n in range(self.times.shape[1] - 1, 0, -1):
            self.times[obj, n] = self.times[obj, n - 1]
        self.times[obj, 0] = request.clock + 1

    def on_hit(self, request: Request) -> None:
        self.on_miss(request)
        self.heap.lift(request.obj, self.times[request.obj, -1], request.clock)

    def on_insert(self, request: Request) -> None:
        self.heap.put(request.obj, self.times[request.obj, -1], request.clock)

    def victim(self, request: Request) -> int:
        return self.heap.lowest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)
        for n in range(0 if self.retain else self.times.shape[1]):
            self.times[obj, n] = 0


class LruK(Policy, name="lru-k"):
    """Evicts the object whose k-th last request is oldest; those with fewer go first, by LRU.

    Wins on database pages and steady popularity. There is no correlated reference period. This
    is not `k-lru`.
    """

    paper = (
        "O'Neil, O'Neil and Weikum, The LRU-K Page Replacement Algorithm for Database Disk "
        "Buffering, SIGMOD 1993"
    )

    k: int = param(2, "Requests remembered for each object.", low=1, high=16)
    retain: bool = param(True, "Remember an object's requests after it is evicted.")

    def create(self, setup: Setup) -> LruKState:
        heap = RisingHeap.empty(setup.objects, setup.residents)
        return LruKState(heap, np.zeros((setup.objects, self.k), np.int64), self.retain)
