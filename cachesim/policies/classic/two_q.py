from typing import NamedTuple

from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.segments import Segments

IN, MAIN, OUT = range(3)


@compiled
class TwoQState(NamedTuple):
    queues: Segments
    in_limit: int
    out_limit: int

    def on_hit(self, request: Request) -> None:
        if self.queues.segment_of(request.obj) == MAIN:
            self.queues.refresh(request.obj)

    def victim(self, request: Request) -> int:
        loads = self.queues.loads
        return self.queues.oldest(IN if loads[IN] > self.in_limit or loads[MAIN] == 0 else MAIN)

    def on_evict(self, obj: int, request: Request) -> None:
        if self.queues.segment_of(obj) == IN:
            self.queues.move(OUT, obj)
        else:
            self.queues.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.queues.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.queues.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        self.queues.add(MAIN if self.queues.discard(request.obj) else IN, request.obj, request.size)
        self.queues.trim(OUT, self.out_limit)


class TwoQ(Policy, name="2q"):
    """New objects pass through a FIFO; only those requested soon after leaving it enter an LRU.

    Wins on scans, and where a first burst of requests says little about the future. With sizes,
    the queues are measured in bytes.
    """

    paper = (
        "Johnson and Shasha, 2Q: A Low Overhead High Performance Buffer Management Replacement "
        "Algorithm, VLDB 1994"
    )

    kin: float = param(0.25, "The FIFO's share of the capacity.", low=0, high=1)
    kout: float = param(0.5, "The ghost queue's size, as a share of the capacity.", low=0, high=4)

    def create(self, setup: Setup) -> TwoQState:
        queues = Segments.empty(setup.objects, setup.by_bytes)
        return TwoQState(queues, setup.share(self.kin), setup.share(self.kout))
