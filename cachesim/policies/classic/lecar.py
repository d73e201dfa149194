import math
from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, scalars
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.frequency_order import FrequencyOrder
from cachesim.structures.queue import NONE
from cachesim.structures.random import Random
from cachesim.structures.segments import Segments

BY_RECENCY, BY_FREQUENCY = range(2)
LEAST_WEIGHT = 0.01  # so that an expert can come back


@compiled
class Experts(NamedTuple):
    """Chooses between a recency expert and a frequency expert by regret."""

    histories: Segments
    """Each expert's recent victims."""
    totals: Array
    random: Random
    history_limit: int

    @classmethod
    def empty(cls, setup: Setup) -> "Experts":
        return cls(
            Segments.empty(setup.objects, setup.by_bytes),
            scalars(recency_weight=0.5, chosen=NONE),
            Random.seeded(setup.seed),
            setup.share(0.5),
        )

    def choose(self, by_recency: int, by_frequency: int) -> int:
        totals = self.totals[0]
        if by_recency == by_frequency:
            totals["chosen"] = NONE  # neither is to blame
            return by_recency
        trusts_recency = self.random.uniform() < totals["recency_weight"]
        totals["chosen"] = BY_RECENCY if trusts_recency else BY_FREQUENCY
        return by_recency if trusts_recency else by_frequency

    def remember(self, obj: int, size: int, if_both: int) -> None:
        """Notes the victim against the expert that chose it. If both did, against `if_both`."""
        chosen = self.totals[0]["chosen"]
        expert = if_both if chosen == NONE else chosen
        if expert != NONE:
            self.histories.add(expert, obj, size)

    def penalise(self, expert: int, loss: float) -> None:
        weight = self.totals[0]["recency_weight"]
        odds = weight / (1 - weight) * math.exp(-loss if expert == BY_RECENCY else loss)
        weight = odds / (1 + odds)
        self.totals[0]["recency_weight"] = max(LEAST_WEIGHT, min(1 - LEAST_WEIGHT, weight))


@compiled
class LecarState(NamedTuple):
    recency: Segments
    frequency: FrequencyOrder
    experts: Experts
    evicted_at: Array
    residents: Array
    rate: float
    log_discount: float
    retain: bool

    def on_hit(self, request: Request) -> None:
        self.recency.refresh(request.obj)
        self.frequency.increment(request.obj, request.clock)

    def admit(self, request: Request) -> bool:
        expert = self.experts.histories.segment_of(request.obj)
        if expert != NONE:
            delay = (request.clock - self.evicted_at[request.obj]) / max(1, self.residents[0])
            self.experts.penalise(expert, self.rate * math.exp(self.log_discount * delay))
        return True

    def victim(self, request: Request) -> int:
        return self.experts.choose(self.recency.oldest(0), self.frequency.lowest())

    def on_evict(self, obj: int, request: Request) -> None:
        self.experts.remember(obj, self.recency.size_of(obj), NONE)
        self.evicted_at[obj] = request.clock
        self.on_remove(obj, request)

    def on_remove(self, obj: int, request: Request) -> None:
        self.recency.remove(obj)
        self.frequency.remove(obj)
        self.residents[0] -= 1

    def on_resize(self, request: Request, before: int) -> None:
        self.recency.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        obj, histories = request.obj, self.experts.histories
        earlier = self.frequency.count_of(obj) if histories.discard(obj) and self.retain else 0.0
        self.frequency.add(obj, earlier + 1, request.clock)
        self.recency.add(0, obj, request.size)
        self.residents[0] += 1
        histories.trim(BY_RECENCY, self.experts.history_limit)
        histories.trim(BY_FREQUENCY, self.experts.history_limit)


class Lecar(Policy, name="lecar"):
    """Evicts by LRU or by LFU at random, trusting less the one whose victims come back.

    Wins on small caches whose traffic swings between recency and frequency. With sizes, the
    histories are measured in bytes and regret fades by the number of cached objects.
    """

    paper = "Vietri and others, Driving Cache Replacement with ML-based LeCaR, HotStorage 2018"

    learning_rate: float = param(0.45, "How much one regret moves the weights.", low=0, high=10)
    discount: float = param(0.005, "Regret left after a capacity of requests.", low=1e-9, high=1)
    retain: bool = param(True, "An object that returns from a history keeps its count.")

    def create(self, setup: Setup) -> LecarState:
        return LecarState(
            Segments.empty(setup.objects, setup.by_bytes),
            FrequencyOrder.empty(setup.objects, setup.residents),
            Experts.empty(setup),
            np.zeros(setup.objects, np.int64),
            np.zeros(1, np.int64),
            self.learning_rate,
            math.log(self.discount),
            self.retain,
        )
