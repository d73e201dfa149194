from typing import ClassVar, NamedTuple

from cachesim.core.definitions import param, preset
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.models.common.model import Model, predictor_part
from cachesim.models.common.popularity import HorizonWeights, Popularity
from cachesim.models.ranking.spec import PopularitySpec
from cachesim.policies.learned.object_scores import Scores, ScoringPolicy
from cachesim.structures.heap import Heap
from cachesim.structures.segments import Segments


@compiled
class PaCacheState(NamedTuple):
    heap: Heap
    scores: Scores
    area: Segments
    """The optional LRU area of section VI-E, as segment 0."""
    area_limit: int

    def on_forecast(self, forecast: Popularity) -> None:
        self.scores.take(forecast)
        self.scores.reorder(self.heap)  # Algorithm 2, line 10

    def on_miss(self, request: Request) -> None:
        self.scores.observe(request, 0.0)
        self.scores.note_miss(request, self.heap)

    def on_hit(self, request: Request) -> None:
        self.scores.observe(request, 0.0)
        if self.heap.holds(request.obj):
            self.heap.put(request.obj, self.scores.score_of(request.obj), request.clock)
        else:
            self.area.refresh(request.obj)

    def on_insert(self, request: Request) -> None:
        self.scores.set_size(request)
        self.area.add(0, request.obj, request.size)
        self.drain_area(self.area_limit, request.clock)

    def victim(self, request: Request) -> int:
        is_cached = self.heap.holds(request.obj) or self.area.segment_of(request.obj) == 0
        coming = 0 if is_cached else request.size
        self.drain_area(max(0, self.area_limit - coming), request.clock)
        # Algorithm 2, line 3
        return self.heap.lowest() if self.heap.length[0] else self.area.oldest(0)

    def on_evict(self, obj: int, request: Request) -> None:
        if not self.area.discard(obj):
            self.heap.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.scores.set_size(request)
        if self.heap.holds(request.obj):
            self.heap.put(request.obj, self.scores.score_of(request.obj), request.clock)
        else:
            self.area.resize(request.obj, request.size)

    def drain_area(self, limit: int, clock: int) -> None:
        while self.area.loads[0] > limit:
            obj = self.area.oldest(0)
            self.area.remove(obj)
            self.heap.put(obj, self.scores.score_of(obj), clock)  # Algorithm 2, line 5


class PaCache(ScoringPolicy, name="pa-cache"):
    """Evicts the least popular object, as forecast each period by a deep GRU that Hedge trains.

    Wins on video traffic with lasting favourites, and can gain from `--catalog`. New objects first
    pass through a small LRU area. With sizes it ranks per byte.

    `preset=paper` is the published method, and `predictor=none` the control. The default is our
    improved version; docs/methods/pa-cache.md lists its departures.
    """

    paper = (
        "Fan and others, PA-Cache: Evolving Learning-Based Popularity-Aware Content Caching in "
        "Edge Networks, arXiv 2002.08805"
    )
    presets: ClassVar = {"paper": {"area": 0, "memory": 0}}

    preset: str = preset("paper runs it as published.")
    area: float = param(0.2, "The LRU area's share of the capacity.", low=0, high=1)
    predictor: Model = predictor_part("pa-cache")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return PopularitySpec(self.predictor, HorizonWeights())

    def create(self, setup: Setup) -> PaCacheState:
        return PaCacheState(
            Heap.empty(setup.objects, setup.residents),
            self.scores(setup),
            Segments.empty(setup.objects, setup.by_bytes),
            setup.share(self.area) if self.area else 0,
        )
