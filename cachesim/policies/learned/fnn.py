import math
from typing import ClassVar, NamedTuple, cast

import numpy as np

from cachesim.core.arrays import Array, PerObject, record, scalars
from cachesim.core.definitions import param, part, preset
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup, delegating
from cachesim.jit.kernels import compiled
from cachesim.models.common.model import MODELS, Model
from cachesim.models.common.popularity import HorizonWeights
from cachesim.models.fnn.forecast import FrameForecast, log_popularity
from cachesim.models.fnn.model import FnnModel
from cachesim.models.ranking.spec import PopularitySpec
from cachesim.policies.learned.lstm_evict import PeriodRanking, ranking_for
from cachesim.policies.learned.object_scores import ScoringPolicy
from cachesim.structures.heap import Heap
from cachesim.structures.long_memory import LongMemory
from cachesim.structures.random import Random

OBJECT = record(frame=np.int64, log_size=np.float64)


@compiled
class FnnState(NamedTuple):
    heap: Heap
    objects: PerObject
    counts: PerObject
    """Requests by frame, from the object's `frame` back. They are shifted only when read."""
    lengths: Array
    """Requests by frame, from the current one back."""
    inputs: Array
    scratch: Array
    totals: Array
    random: Random
    memory: LongMemory
    refreshes: int
    per_byte: bool

    def on_forecast(self, forecast: FrameForecast) -> None:
        for back in range(len(self.lengths) - 1, 0, -1):
            self.lengths[back] = self.lengths[back - 1]
        self.lengths[0] = 0
        self.totals[0]["frame"] += 1

    def on_miss(self, request: Request) -> None:
        self.memory.ticks_at_miss(request.size)
        self.observe(request)

    def observe(self, request: Request) -> None:
        self.memory.observe(request.obj)
        self.catch_up(request.obj)
        self.counts[request.obj, 0] += 1
        self.lengths[0] += 1
        self.objects[request.obj]["log_size"] = math.log(request.size) if self.per_byte else 0.0
        self.totals[0]["priority"] = self.priority_of(request.obj, request)

    def on_hit(self, request: Request) -> None:
        self.observe(request)
        self.on_insert(request)
        for _ in range(self.refreshes):  # Section 5.1: or a high prediction would stay for ever
            entry = self.heap.entries[1 + self.random.below(self.heap.length[0])]
            self.heap.put(entry["obj"], self.priority_of(entry["obj"], request), entry["tie"])

    def on_insert(self, request: Request) -> None:
        self.heap.put(request.obj, self.totals[0]["priority"], request.clock)

    def victim(self, request: Request) -> int:
        """Figure 5: the object enters only if X_1 is greater than X_old."""
        lowest = self.heap.lowest()
        return lowest if self.totals[0]["priority"] > self.heap.key_of(lowest) else request.obj

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)

    def catch_up(self, obj: int) -> None:
        behind = self.totals[0]["frame"] - self.objects[obj]["frame"]
        for back in range(len(self.lengths) - 1 if behind else -1, -1, -1):
            self.counts[obj, back] = self.counts[obj, back - behind] if back >= behind else 0
        self.objects[obj]["frame"] += behind

    def priority_of(self, obj: int, request: Request) -> float:
        self.catch_up(obj)
        for back in range(len(self.lengths)):
            self.inputs[back] = self.counts[obj, back] / max(1, self.lengths[back])
        self.inputs[-1] = request.forecast.elapsed[request.row]
        log_share = log_popularity(request.forecast, self.inputs, self.scratch)
        if self.memory.weight:
            log_share = math.log(self.memory.mixed(obj, math.exp(min(0.0, log_share))) + 1e-300)
        return log_share - self.objects[obj]["log_size"]


@compiled
@delegating("ranking")
class AdmissionState(NamedTuple):
    """Figure 5's rule on another predictor's scores."""

    ranking: PeriodRanking

    def victim(self, request: Request) -> int:
        heap, scores = self.ranking.heap, self.ranking.scores
        scores.set_size(request)
        lowest = heap.lowest()
        return lowest if scores.score_of(request.obj) > heap.key_of(lowest) else request.obj


class Fnn(ScoringPolicy, name="fnn"):
    """A small network predicts popularity. An object enters only if it beats a cached one.

    Wins when popularity holds over a few frames. A hit also refreshes some random cached objects.
    `predictor=linear` asks the paper's question, whether the network is too much.
    `predictor=none` turns the network off. That leaves the authors' weighted average of the frames,
    so it gives exactly the hits of `predictor=average`. Every variant uses that average until it
    has trained, at the first frame's end. Training goes on at each frame, with `--train` too.

    `preset=paper` is the published method, and `predictor=none` the control. The default is our
    improved version; docs/methods/fnn.md lists its departures.
    """

    paper = (
        "Fedchenko, Neglia and Ribeiro, Feedforward Neural Networks for Caching: Enough or Too "
        "Much?, arXiv 1810.06930"
    )

    presets: ClassVar = {"paper": {"per_byte": False, "memory": 0}}

    preset: str = preset("paper runs the method as published, with none of our additions.")
    per_byte: bool = param(True, "In a cache of bytes, divide popularity by size.")
    refreshes: int = param(5, "Random cached objects scored again on a hit.", low=0, high=1000)
    model: FnnModel = part(MODELS, "fnn", "", fixed=True)

    def scoring_model(self) -> Model:
        is_borrowed = self.model.predictor in ("hazard", "oracle")
        return MODELS.build(self.model.predictor) if is_borrowed else self.model

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        model = self.scoring_model()
        return model if model is self.model else PopularitySpec(model, HorizonWeights())

    def create(self, setup: Setup) -> FnnState | AdmissionState:
        if self.scoring_model() is not self.model:
            return AdmissionState(cast(PeriodRanking, ranking_for(self, setup, k=1)))
        frames = self.model.frames + 1
        return FnnState(
            Heap.empty(setup.objects, setup.residents),
            np.zeros(setup.objects, OBJECT),
            np.zeros((setup.objects, frames), np.uint32),
            np.zeros(frames, np.int64),
            np.zeros(frames + 1, np.float32),
            np.zeros((2, self.model.hidden), np.float32),
            scalars(frame=0, priority=0.0),
            Random.seeded(setup.seed),
            self.long_memory(setup, self.memory),
            self.refreshes,
            self.per_byte,
        )
