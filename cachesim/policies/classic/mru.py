from typing import NamedTuple

from cachesim.core.jit import compiled
from cachesim.engine.hooks import Request, Setup
from cachesim.policies.classic.lru import LruState
from cachesim.policies.policy import Policy
from cachesim.structures.queue import Queue


@compiled
class MruState(NamedTuple):
    queue: Queue

    on_hit = LruState.on_hit
    on_insert = LruState.on_insert
    on_evict = LruState.on_evict

    def victim(self, request: Request) -> int:
        return self.queue.newest()


class Mru(Policy, name="mru"):
    """Evicts the most recently requested object.

    Wins on a loop over more objects than fit, where LRU gets no hits. Loses nearly everywhere else.
    """

    def create(self, setup: Setup) -> MruState:
        return MruState(Queue.empty(setup.objects))
