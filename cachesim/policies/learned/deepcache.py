from typing import ClassVar, NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject
from cachesim.core.definitions import part, preset
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup, delegating
from cachesim.jit.kernels import compiled
from cachesim.models.common.model import Model, predictor_part
from cachesim.models.common.popularity import HorizonWeights, Popularity
from cachesim.models.ranking.spec import PopularitySpec
from cachesim.policies.learned.fake_requests import FakeRequests, FakeRequestState
from cachesim.policies.learned.object_scores import Scores, ScoringPolicy, memory_param
from cachesim.policies.policy import POLICIES, Policy
from cachesim.structures.heap import Heap


@compiled
@delegating("merge")
class RememberingState(NamedTuple):
    """Picks the favourites from the forecast's objects and the last favourites, by mixed score."""

    merge: FakeRequestState
    scores: Scores
    best: Heap
    latest_sizes: PerObject
    ids: Array
    sizes: Array

    def on_forecast(self, forecast: Popularity) -> None:
        self.scores.take(forecast)
        for fake in self.merge.fakes[: self.merge.totals[0]["favourites"]]:
            self.offer(fake["obj"], fake["size"])
        for n in range(len(forecast.ids)):
            self.offer(forecast.ids[n], forecast.sizes[n])
        count = self.best.length[0]
        for rank in range(count - 1, -1, -1):
            obj = self.best.lowest()
            self.best.remove(obj)
            self.ids[rank], self.sizes[rank] = obj, self.latest_sizes[obj]
        self.merge.choose_favourites(self.ids[:count], self.sizes[:count])

    def offer(self, obj: int, size: int) -> None:
        by_bytes = self.merge.totals[0]["by_bytes"]
        self.scores.objects[obj]["size"] = max(1, size) if by_bytes else 1
        self.latest_sizes[obj] = size
        self.best.put(obj, self.scores.score_of(obj), 0)
        if self.best.length[0] > len(self.ids):
            self.best.remove(self.best.lowest())

    def on_hit(self, request: Request) -> None:
        if not self.merge.totals[0]["in_round"]:
            self.scores.memory.observe(request.obj)
        self.merge.on_hit(request)

    def on_miss(self, request: Request) -> None:
        if not self.merge.totals[0]["in_round"]:
            self.scores.memory.observe(request.obj)
            self.scores.memory.ticks_at_miss(request.size)
        self.merge.on_miss(request)


class DeepCache(ScoringPolicy, FakeRequests, name="deepcache"):
    """Forecasts popularity with an LSTM, and sends a base policy fake requests for the favourites.

    Wins over its base when popularity holds for some windows. Each favourite that is missing is
    fetched, so look at origin fetches as well as hits. It is its base policy until the first window
    ends.

    `preset=paper` is the published method, and `predictor=none` the control. The default is our
    improved version; docs/methods/deepcache.md lists its departures.
    """

    presets: ClassVar = {
        "paper": {"horizons": "1", "share": 1, "every": 1, "memory": 0}
    }  # Section 5.2
    memory_horizon = 1.0  # favourites stay for a whole window

    preset: str = preset("paper gives the method as published.")
    memory: float = memory_param(0.3)
    predictor: Model = predictor_part("deepcache")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        per_byte = by_bytes and self.preset != "paper"
        return PopularitySpec(self.predictor, HorizonWeights(self.horizons, per_byte))

    def create(self, setup: Setup) -> FakeRequestState | RememberingState:  # type: ignore[override]
        merge, scores = super().create(setup), self.scores(setup)
        if not scores.memory.weight:
            return merge
        ids, sizes = np.zeros((2, setup.residents), np.int64)
        best = Heap.empty(setup.objects, setup.residents + 1)
        return RememberingState(merge, scores, best, np.zeros(setup.objects, np.int64), ids, sizes)


class DeepCacheLru(DeepCache, name="deepcache-lru"):
    """`deepcache` over LRU."""

    base: Policy = part(POLICIES, "lru", "", fixed=True)


class DeepCacheKLru(DeepCache, name="deepcache-klru"):
    """`deepcache` over k-LRU."""

    base: Policy = part(POLICIES, "k-lru", "", fixed=True)
