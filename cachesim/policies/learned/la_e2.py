from typing import ClassVar, NamedTuple

import numpy as np

from cachesim.core.definitions import param
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup, delegating
from cachesim.jit.kernels import compiled
from cachesim.models.common.model import Model, predictor_part
from cachesim.policies.learned.lstm_evict import (
    PeriodRanking,
    RequestRanking,
    forecaster_spec_for,
    ranking_for,
)
from cachesim.policies.learned.object_scores import ScoringPolicy
from cachesim.policies.learned.sw_ucb import SlidingUcb, UcbPolicy


@compiled
@delegating("ranking")
class LaE2State(NamedTuple):
    ranking: PeriodRanking | RequestRanking
    ucb: SlidingUcb

    def on_miss(self, request: Request) -> None:
        self.ucb.observe(request.obj, request.clock)
        self.ranking.on_miss(request)

    def on_hit(self, request: Request) -> None:
        self.ucb.observe(request.obj, request.clock)
        self.ranking.on_hit(request)

    def victim(self, request: Request) -> int:
        bonus, victim, lowest = self.ucb.full_bonus(request.clock), 0, np.inf
        for rank in range(self.ranking.choose_candidates(request)):  # Phase C
            obj = self.ranking.candidates.objects[rank]
            bound = self.ucb.bound_of(obj, request.clock, bonus)
            if bound < lowest:  # Phase D, equation 7
                victim, lowest = obj, bound
        return victim

    def on_evict(self, obj: int, request: Request) -> None:
        self.ranking.on_evict(obj, request)
        self.ucb.note_eviction(obj, request.clock)


class LaE2(ScoringPolicy, UcbPolicy, name="la-e2"):
    """An LSTM names the k least popular cached objects, and a sliding-window UCB evicts one.

    Wins on small caches with lasting favourites and short bursts. It learns as it goes, so
    `--train` is only a warm-up.

    `preset=paper` is the published method, and `predictor=none` the control. The default is our
    improved version; docs/methods/la-e2.md lists its departures.
    """

    presets: ClassVar = {"paper": {"n0": 0, "memory": 0}}

    k: int = param(10, "Candidates for eviction.", low=1, high=1000)
    predictor: Model = predictor_part("la-e2")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return forecaster_spec_for(self.predictor)

    def create(self, setup: Setup) -> LaE2State:
        return LaE2State(ranking_for(self, setup, self.k), self.bandit(setup))
