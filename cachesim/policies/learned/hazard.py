from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, record
from cachesim.core.definitions import param, part
from cachesim.core.errors import CachesimError
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled, inline, int64
from cachesim.models.common.model import MODELS, Model
from cachesim.models.hazard.features import TILE
from cachesim.models.hazard.forecaster import RequestParameters
from cachesim.models.hazard.network import BINS, EDGES
from cachesim.policies.classic.lirs import Lirs
from cachesim.policies.learned.guard import Guarded
from cachesim.policies.policy import Policy
from cachesim.structures.aggregate_delays import AggregateDelays
from cachesim.structures.pool import Pool

FALLBACK_GHOSTS = 4.0  # capacities, so that LIRS sees loops several times the cache
DETAIL = record(
    touched=np.int64, weight=np.float32, bin=np.uint8, bins=np.uint8, curve=(np.uint16, BINS)
)


@inline
def _as_float(top_half: int) -> np.float32:
    return np.uint32(np.uint32(top_half) << np.uint32(16)).view(np.float32)


@inline
def _predicted(request: Request, b: int) -> int:
    row = request.row - request.forecast.first_row
    return request.forecast.indices[np.uint64(row // TILE), np.uint64(b), np.uint64(row % TILE)]


@compiled
class HazardState(NamedTuple):
    pool: Pool
    """An entry holds its object's present index, good until its age reaches the next bin."""
    details: Array
    """In the same slots as the pool's entries."""
    hand: Array
    samples: int
    bypass: bool
    per_byte: bool
    delays: AggregateDelays
    """Empty unless the objective is latency."""

    def note_latency(self, obj: int, now: float, latency: float) -> None:
        self.delays.note(obj, now, latency)

    def on_insert(self, request: Request) -> None:
        self.pool.add(request.obj)
        self.on_hit(request)

    def on_hit(self, request: Request) -> None:
        slot, bins = self.pool.slots[request.obj], request.forecast.indices.shape[1]
        detail, entry = self.details[slot], self.pool.entries[slot]
        for b in range(bins):
            detail["curve"][b] = _predicted(request, b)
        detail["touched"], detail["bin"], detail["bins"] = request.clock, 0, bins
        detail["weight"] = self.weight_of(request)
        entry["index"], entry["until"] = (
            _as_float(detail["curve"][0]) * detail["weight"],
            request.clock + EDGES[1],
        )

    def victim(self, request: Request) -> int:
        victim = self.victim_for_prefetch(request)
        lowest = self.pool.entry_of(victim)["index"]
        if self.bypass and _as_float(_predicted(request, 0)) * self.weight_of(request) < lowest:
            return request.obj
        return victim

    def victim_for_prefetch(self, request: Request) -> int:
        cached, slot = self.pool.length[0], self.hand[0]
        chosen = cached - 1  # the newest
        lowest = self.index_at(chosen, request.clock)
        for _ in range(min(self.samples, cached)):
            slot = slot + 1 if slot + 1 < cached else 0
            index = self.index_at(slot, request.clock)
            if index < lowest:
                chosen, lowest = slot, index
        self.hand[0] = slot
        return int64(self.pool.entries[chosen]["obj"])

    def on_evict(self, obj: int, request: Request) -> None:
        self.details[self.pool.slots[obj]] = self.details[self.pool.length[0] - 1]
        self.pool.remove(obj)

    def weight_of(self, request: Request) -> np.float32:
        worth = self.delays.of(request.obj)
        return np.float32(worth / request.size if self.per_byte else worth)

    def index_at(self, slot: int, clock: int) -> np.float32:
        entry = self.pool.entries[np.uint64(slot)]
        if entry["until"] <= clock:
            detail = self.details[slot]
            b, age = int64(detail["bin"]), clock - detail["touched"]
            while b < BINS - 1 and age >= EDGES[b + 1]:
                b += 1
            known = min(b, int64(detail["bins"]) - 1)  # past the curve's end, it falls as 1/age
            fall = EDGES[known + 1] / EDGES[b + 1]
            entry["index"] = _as_float(detail["curve"][known]) * detail["weight"] * fall
            entry["until"], detail["bin"] = detail["touched"] + EDGES[b + 1], b
        return entry["index"]


class Hazard(Policy, name="hazard"):
    """Predicts when each object will return, and evicts the one with the fewest hits per time held.

    Wins on most traffic, short traces included, and is the learned policy to try first. Its small
    network is pretrained, adapts to the trace as it goes, and needs no torch. It follows LIRS until
    its own shadow cache is clearly ahead, and again whenever that falls clearly behind. It is our
    own design; docs/methods/hazard.md gives the method, the figures and where it loses.
    """

    family = "learned"

    objective: str = param(
        "hits",
        "What a hit is worth: 1, its bytes, or the waiting that a miss would cause.",
        choices=("hits", "bytes", "latency"),
    )
    bypass: bool = param(True, "Turn an object away if its index is below the victim's.")
    samples: int = param(128, "Cached objects examined for each eviction.", low=1, high=100_000)
    guard: bool = param(True, "Follow LIRS for as long as a shadow cache of it does better.")
    predictor: Model = part(MODELS, "hazard", "The network: its own, or a plugin's.")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        if not isinstance(self.predictor, RequestParameters):
            raise CachesimError(
                f"The model {self.predictor.name} does not predict at each request. Choose "
                "predictor=hazard, or a plugin's RequestPredictor."
            )
        return self.predictor

    def create(self, setup: Setup) -> HazardState | Guarded:
        if not self.guard:
            return self._bare(setup)
        learner, fallback = self._bare(setup), Lirs(ghost=FALLBACK_GHOSTS).create(setup)
        return Guarded.over(learner, fallback, setup, self.objective == "bytes", learner.delays)

    def _bare(self, setup: Setup) -> HazardState:
        return HazardState(
            Pool.empty(
                setup.objects, setup.residents, setup.seed, index=np.float32, until=np.int64
            ),
            np.zeros(setup.residents + 1, DETAIL),
            np.zeros(1, np.int64),
            self.samples,
            self.bypass,
            self.objective != "bytes",
            AggregateDelays.empty(setup.objects if self.objective == "latency" else 0),
        )
