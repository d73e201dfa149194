from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import PerObject
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.queue import Queue


@compiled
class ClockState(NamedTuple):
    queue: Queue
    referenced: PerObject

    def on_hit(self, request: Request) -> None:
        self.referenced[request.obj] = True

    def on_insert(self, request: Request) -> None:
        self.queue.push(request.obj)

    def victim(self, request: Request) -> int:
        while True:
            obj = self.queue.oldest()
            if not self.referenced[obj]:
                return obj
            self.referenced[obj] = False
            self.queue.refresh(obj)

    def on_evict(self, obj: int, request: Request) -> None:
        self.queue.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.referenced[obj] = False
        self.queue.remove(obj)


class Clock(Policy, name="clock"):
    """FIFO that gives an object another round if it was hit since its last.

    Wins a little over LRU on most traffic, and a hit only sets a bit.
    """

    paper = "Corbató, A Paging Experiment with the Multics System, 1968"

    def create(self, setup: Setup) -> ClockState:
        return ClockState(Queue.empty(setup.objects), np.zeros(setup.objects, np.bool_))
