from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array
from cachesim.core.definitions import param
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled, int64
from cachesim.models.lrb.forecaster import LrbSpec
from cachesim.models.lrb.memory import AGE, FEATURES
from cachesim.policies.classic.lru import Lru
from cachesim.policies.learned.guard import Guarded
from cachesim.policies.policy import Policy
from cachesim.structures.pool import Pool
from cachesim.structures.queue import Queue


@compiled
class LrbState(NamedTuple):
    pool: Pool
    features: Array
    """In the same slots as the pool's entries."""
    recency: Queue
    window: int
    samples: int

    def on_insert(self, request: Request) -> None:
        self.pool.add(request.obj)
        self.recency.push(request.obj)
        self.describe(request)

    def on_hit(self, request: Request) -> None:
        self.recency.refresh(request.obj)
        self.describe(request)

    def describe(self, request: Request) -> None:
        slot, row = self.pool.slots[request.obj], request.row - request.forecast.first_row
        self.pool.entries[slot]["touched"] = request.clock
        for feature in range(FEATURES):
            self.features[slot, feature] = request.forecast.features[row, feature]

    def victim(self, request: Request) -> int:
        pool, trees, chosen = self.pool, request.forecast.trees, int64(self.recency.oldest())
        if not len(trees.roots) or request.clock - pool.entry_of(chosen)["touched"] >= self.window:
            return chosen
        furthest = -np.inf
        for turn in range(min(self.samples, pool.length[0])):
            entry = pool.sample(turn, self.samples)
            slot = pool.slots[entry["obj"]]
            self.features[slot, AGE] = request.clock - entry["touched"]
            distance = trees.predict(self.features, slot)
            if distance > furthest:
                chosen, furthest = int64(entry["obj"]), distance
        return chosen

    def on_evict(self, obj: int, request: Request) -> None:
        slot, last = self.pool.slots[obj], self.pool.length[0] - 1
        for feature in range(FEATURES):
            self.features[slot, feature] = self.features[last, feature]
        self.pool.remove(obj)
        self.recency.remove(obj)


class Lrb(Policy, name="lrb"):
    """Boosted trees predict each object's next request, and the furthest of a sample is evicted.

    Wins on long CDN traces, and is the field's usual baseline. It needs the `lrb` extra. It sees
    32 gaps, 10 decayed counts and the size. It is LRU until it has labelled one batch, which
    takes at least as many requests. The paper tunes `window` for each trace and capacity; it should
    be longer than objects stay cached. Having no such tuning, we add the guard of `hazard`, with
    LRU to fall back on. `guard=false` is the paper's policy.
    """

    family = "learned"
    paper = (
        "Song and others, Learning Relaxed Belady for Content Distribution Network Caching, NSDI "
        "2020"
    )

    window: int = param(1 << 18, "Requests for which an object is remembered.", low=1, high=1 << 30)
    batch: int = param(1 << 17, "Labelled samples in each training.", low=1, high=1 << 22)
    trees: int = param(32, "Rounds of boosting.", low=1, high=1000)
    leaves: int = param(32, "Leaves in each tree.", low=2, high=1000)
    learning_rate: float = param(0.1, "How much of each tree is added.", low=0.001, high=1)
    samples: int = param(64, "Cached objects examined for each eviction.", low=1, high=100_000)
    guard: bool = param(True, "Follow LRU for as long as a shadow cache of it does better.")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return LrbSpec(self.window, self.batch, self.trees, self.leaves, self.learning_rate)

    def create(self, setup: Setup) -> LrbState | Guarded:
        bare = LrbState(
            Pool.empty(setup.objects, setup.residents, setup.seed, touched=np.int64),
            np.zeros((setup.residents + 1, FEATURES), np.float32),
            Queue.empty(setup.objects),
            self.window,
            self.samples,
        )
        if not self.guard:
            return bare
        return Guarded.over(bare, Lru().create(setup), setup, counts_bytes=False)
