"""LA-E2's Phase C. Each ranking is a whole policy, and can also name its k least popular."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject
from cachesim.core.definitions import preset
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled, float_inline
from cachesim.models.common.model import Model, predictor_part
from cachesim.models.common.popularity import HorizonWeights, Popularity
from cachesim.models.la_e2.parameters import LaE2Parameters
from cachesim.models.ranking.spec import PopularitySpec
from cachesim.policies.learned.object_scores import Scores, ScoringPolicy
from cachesim.policies.learned.sw_ucb import UcbPolicy
from cachesim.structures.heap import Heap

if TYPE_CHECKING:  # it imports torch
    from cachesim.models.la_e2.paper import Prediction


@compiled
class Candidates(NamedTuple):
    objects: Array
    frontier: Array
    """Slots in the heap whose parents are among the candidates so far."""

    @classmethod
    def empty(cls, k: int) -> "Candidates":
        return cls(np.zeros(k, np.int64), np.zeros(k + 2, np.int64))

    def take_lowest(self, heap: Heap) -> int:
        """Fills `objects` from the lowest up, and returns how many there are."""
        frontier, width, count = self.frontier, 1, min(len(self.objects), heap.length[0])
        frontier[0] = 1
        for rank in range(count):
            least = 0
            for n in range(1, width):
                least = n if heap.is_before(frontier[n], frontier[least]) else least
            slot, width = frontier[least], width - 1
            frontier[least] = frontier[width]
            for child in range(2 * slot, min(2 * slot + 1, heap.length[0]) + 1):
                frontier[width] = child
                width += 1
            self.objects[rank] = heap.entries[slot]["obj"]
        return count


@compiled
class PeriodRanking(NamedTuple):
    """By the period's forecast and the requests since, per byte."""

    heap: Heap
    candidates: Candidates
    scores: Scores

    def on_forecast(self, forecast: Popularity) -> None:
        self.scores.take(forecast)
        self.scores.reorder(self.heap)

    def on_insert(self, request: Request) -> None:
        self.scores.set_size(request)
        self.heap.put(request.obj, self.scores.score_of(request.obj), request.clock)

    def on_miss(self, request: Request) -> None:
        self.scores.observe(request, request.forecast.gain)
        self.scores.note_miss(request, self.heap)

    def on_hit(self, request: Request) -> None:
        self.scores.observe(request, request.forecast.gain)
        self.on_insert(request)

    def choose_candidates(self, request: Request) -> int:
        count, kept = self.candidates.take_lowest(self.heap), 0
        objects, scores = self.candidates.objects, self.scores
        # The bandit is blind to sizes, and would give up a small object to keep a large one.
        least_size = scores.objects[objects[0]]["size"] // 2 if scores.memory.weight else 0
        for obj in objects[:count]:
            if scores.objects[obj]["size"] >= least_size:
                objects[kept] = obj
                kept += 1
        return kept

    def victim(self, request: Request) -> int:
        return self.heap.lowest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)


@float_inline
def _logit(prediction: "Prediction", token: int, row: int) -> float:
    weights, state = prediction.weights[token], prediction.states[row - prediction.first_row]
    total = prediction.biases[token]
    for unit in range(len(state)):
        total += weights[unit] * state[unit]
    return total


@compiled
class RequestRanking(NamedTuple):
    """By the softmax after this very request. Objects outside the vocabulary come lowest."""

    heap: Heap
    """Keys are logits as of the last eviction that needed them."""
    candidates: Candidates
    tokens: PerObject
    """An object's latest token, which may since have passed to another."""

    def on_forecast(self, forecast: "Prediction") -> None:
        for token in range(len(forecast.holders)):
            if forecast.holders[token] >= 0:
                self.tokens[forecast.holders[token]] = token
        for entry in self.heap.entries[1 : self.heap.length[0] + 1]:
            entry["key"] = self.first_key(entry["obj"], forecast)
        self.heap.restore()

    def first_key(self, obj: int, forecast: "Prediction") -> float:
        return 0.0 if forecast.holders[self.tokens[obj]] == obj else -np.inf

    def on_insert(self, request: Request) -> None:
        self.heap.put(request.obj, self.first_key(request.obj, request.forecast), request.clock)

    def on_miss(self, request: Request) -> None:
        """The LSTM has already read the request."""

    def on_hit(self, request: Request) -> None:
        self.on_insert(request)

    def choose_candidates(self, request: Request) -> int:
        heap, count = self.heap, self.candidates.take_lowest(self.heap)
        # A cache much larger than the vocabulary always leaves here, so the scan is bounded.
        if heap.key_of(self.candidates.objects[count - 1]) == -np.inf:
            return count
        for entry in heap.entries[1 : heap.length[0] + 1]:
            if entry["key"] > -np.inf:
                entry["key"] = _logit(request.forecast, self.tokens[entry["obj"]], request.row)
        heap.restore()
        return self.candidates.take_lowest(heap)

    def victim(self, request: Request) -> int:
        self.choose_candidates(request)
        return self.candidates.objects[0]

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)


def _predicts_each_request(model: Model) -> bool:
    return isinstance(model, LaE2Parameters) and model.preset == "paper"


def forecaster_spec_for(model: Model) -> ForecasterSpec:
    return model if _predicts_each_request(model) else PopularitySpec(model, HorizonWeights())


def ranking_for(policy: ScoringPolicy, setup: Setup, k: int) -> PeriodRanking | RequestRanking:
    heap, candidates = Heap.empty(setup.objects, setup.residents), Candidates.empty(k)
    if _predicts_each_request(policy.scoring_model()):
        return RequestRanking(heap, candidates, np.zeros(setup.objects, np.int32))
    return PeriodRanking(heap, candidates, policy.scores(setup))


class LstmEvict(ScoringPolicy, name="lstm-evict"):
    """LA-E2 without its UCB: evicts the object that the model finds least popular.

    Wins when popularity is steady. The paper calls this baseline DeepCache, after another system
    of that name. It is LRU among equals. With sizes it ranks per byte.

    `preset=paper` ranks by the LSTM's softmax after each request, and ignores sizes. An object that
    is new since the last update then goes first, so bursts are lost.
    """

    paper = UcbPolicy.paper

    preset: str = preset("paper ranks by the published LSTM, at each request.")
    predictor: Model = predictor_part("la-e2")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return forecaster_spec_for(self.predictor)

    def create(self, setup: Setup) -> PeriodRanking | RequestRanking:
        return ranking_for(self, setup, k=1)
