from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.heap import RisingHeap


@compiled
class GreedyDualState(NamedTuple):
    heap: RisingHeap
    counts: PerObject
    inflation: Array
    """The last victim's priority. Adding it to new priorities ages the old ones."""
    per_byte: bool

    @classmethod
    def empty(cls, setup: Setup, per_byte: bool) -> "GreedyDualState":
        heap = RisingHeap.empty(setup.objects, setup.residents)
        return cls(heap, np.zeros(setup.objects, np.int64), np.zeros(1), per_byte)

    def priority(self, request: Request) -> float:
        return self.inflation[0] + self.counts[request.obj] / (request.size if self.per_byte else 1)

    def on_hit(self, request: Request) -> None:
        self.counts[request.obj] += 1
        self.heap.lift(request.obj, self.priority(request), request.clock)

    def on_insert(self, request: Request) -> None:
        self.counts[request.obj] = 1
        self.heap.put(request.obj, self.priority(request), request.clock)

    def victim(self, request: Request) -> int:
        return self.heap.lowest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.inflation[0] = self.heap.key_of(obj)
        self.heap.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.heap.put(request.obj, self.priority(request), request.clock)  # it may fall


class Gdsf(Policy, name="gdsf"):
    """Evicts the object with the fewest requests per byte, ageing all as objects leave.

    Wins on hit ratio when sizes vary, at a cost in byte hit ratio. At a capacity in objects it
    equals `lfu-da`.
    """

    paper = (
        "Cherkasova, Improving WWW Proxies Performance with Greedy-Dual-Size-Frequency Caching "
        "Policy, HP Labs report, 1998"
    )

    def create(self, setup: Setup) -> GreedyDualState:
        return GreedyDualState.empty(setup, per_byte=True)
