"""A policy of your own.

cachesim compare trace.parquet --plugin examples/plugins/my_policy.py --policy lru,lazy-lru
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachesim import Policy, Queue, Request, Setup, compiled, param


@compiled
class LazyLruState(NamedTuple):
    queue: Queue
    moved_at: NDArray[np.int64]
    delay: int

    def on_hit(self, request: Request) -> None:
        if request.clock - self.moved_at[request.obj] > self.delay:
            self.queue.refresh(request.obj)
            self.moved_at[request.obj] = request.clock

    def on_insert(self, request: Request) -> None:
        self.queue.push(request.obj)
        self.moved_at[request.obj] = request.clock

    def victim(self, request: Request) -> int:
        return self.queue.oldest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.queue.remove(obj)


class LazyLru(Policy, name="lazy-lru"):
    """LRU that does not move an object again until some requests have passed."""

    delay: int = param(100, "Requests before an object may move again.", low=0)

    def create(self, setup: Setup) -> LazyLruState:
        moved_at = np.zeros(setup.objects, np.int64)
        return LazyLruState(Queue.empty(setup.objects), moved_at, self.delay)
