from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, record
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.intrinsics import bit_length
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.queue import NONE
from cachesim.structures.segments import Segments

HISTORY = record(count=np.int64, expires=np.int64)


@compiled
class MqState(NamedTuple):
    queues: Segments
    """Numbered by the logarithm of the count. The one after the last holds the ghosts."""
    history: PerObject
    quiet_until: Array
    """Nothing can expire before this."""
    levels: int
    lifetime: int
    ghost_limit: int

    def on_hit(self, request: Request) -> None:
        self.queues.remove(request.obj)
        self.enter(request)

    def on_insert(self, request: Request) -> None:
        if not self.queues.discard(request.obj):
            self.history[request.obj]["count"] = 0
        self.queues.trim(self.levels, self.ghost_limit)
        self.enter(request)

    def victim(self, request: Request) -> int:
        return self.queues.first_oldest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.queues.move(self.levels, obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.queues.remove(obj)

    def enter(self, request: Request) -> None:
        history = self.history[request.obj]
        history["count"] += 1
        history["expires"] = request.clock + self.lifetime
        self.queues.add(
            min(self.levels, bit_length(history["count"])) - 1, request.obj, request.size
        )
        if request.clock > self.quiet_until[0]:
            self.demote_idle(request)

    def demote_idle(self, request: Request) -> None:
        self.quiet_until[0] = request.clock + self.lifetime
        for level in range(1, self.levels):
            obj = self.queues.oldest(level)
            if obj != NONE and self.history[obj]["expires"] < request.clock:
                self.queues.move(level - 1, obj)
                self.history[obj]["expires"] = request.clock + self.lifetime
                obj = self.queues.oldest(level)
            if obj != NONE:
                self.quiet_until[0] = min(self.quiet_until[0], self.history[obj]["expires"])


class Mq(Policy, name="mq"):
    """LRU queues by the logarithm of the request count; an idle object sinks one queue.

    Wins behind another cache, where recency is already spent. The paper fits `lifetime` to the
    trace; here it is fixed. With sizes, the ghost queue is measured in bytes.
    """

    paper = (
        "Zhou, Philbin and Li, The Multi-Queue Replacement Algorithm for Second Level Buffer "
        "Caches, USENIX ATC 2001"
    )

    queues: int = param(8, "The number of queues.", low=1, high=31)
    lifetime: int = param(10_000, "Idle requests after which an object sinks.", low=1)
    ghost: float = param(4.0, "Evicted objects remembered, in capacities.", low=0, high=4)

    def create(self, setup: Setup) -> MqState:
        queues = Segments.empty(setup.objects, setup.by_bytes)
        history = np.zeros(setup.objects, HISTORY)
        quiet_until, ghosts = np.zeros(1, np.int64), setup.share(self.ghost)
        return MqState(queues, history, quiet_until, self.queues, self.lifetime, ghosts)
