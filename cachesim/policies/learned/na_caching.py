import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, record, scalars
from cachesim.core.definitions import part
from cachesim.engine.forecasts import Context, ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.models.common.model import MODELS
from cachesim.models.na_caching.model import NaCachingModel
from cachesim.models.na_caching.q_values import DECISION, INPUTS, QValues
from cachesim.policies.policy import Policy
from cachesim.structures.pool import Pool
from cachesim.structures.queue import Queue

OBJECT = record(
    last=np.int64, decision=np.int64, size=np.float32, gap=np.float32, counts=(np.float32, 3)
)
LIFETIMES = (300.0, 5000.0, 80_000.0)  # of the three decayed counts, in requests
KEPT_DECISIONS = 1 << 14
HORIZON = 8  # in requests for each cached object


@compiled
class NaCachingState(NamedTuple):
    queue: Queue
    pool: Pool
    objects: PerObject
    values: QValues
    requests: Array
    choices: Array
    """The network's inputs: the latest requests, and the candidates for eviction."""
    candidates: Array
    decisions: Array
    seen_requests: Array
    seen_choices: Array
    """The replay memory, as rings."""
    totals: Array
    explore: float

    def on_miss(self, request: Request) -> None:
        seen = self.objects[request.obj]
        if seen["decision"] > max(0, self.totals[0]["recorded"] - KEPT_DECISIONS):
            decision = self.decisions[(seen["decision"] - 1) % KEPT_DECISIONS]
            cost = math.exp((decision["clock"] - request.clock) / decision["horizon"])
            decision["reward"] = -cost * min(4.0, self.mean_size() / seen["size"])
        gap = request.clock - seen["last"]
        seen["gap"] = math.log1p(gap) / 8 if seen["size"] else 2
        for n in range(3):
            seen["counts"][n] = seen["counts"][n] * math.exp(-gap / LIFETIMES[n]) + 1
        seen["last"], seen["decision"], seen["size"] = request.clock, 0, request.size
        self.totals[0]["clock"] = request.clock
        for step in range(len(self.requests) - 1):
            for n in range(INPUTS):
                self.requests[step, n] = self.requests[step + 1, n]
        self.describe(request.obj, request.clock, False, self.requests[-1])

    def on_hit(self, request: Request) -> None:
        self.on_miss(request)
        self.requests[-1, -1] = 1
        self.queue.refresh(request.obj)

    def on_insert(self, request: Request) -> None:
        self.queue.push(request.obj)
        self.pool.add(request.obj)
        self.totals[0]["held"] += self.objects[request.obj]["size"]

    def victim(self, request: Request) -> int:
        candidates, random = self.candidates, self.pool.random
        count = min(len(candidates), self.pool.length[0] + 2)
        candidates[0], candidates[1] = request.obj, self.queue.oldest()
        for n in range(len(candidates)):
            if n >= 2:
                candidates[n] = self.pool.draw()["obj"]
            self.describe(candidates[n], request.clock, n > 0, self.choices[n])
        action = 1
        if self.totals[0]["is_trained"]:
            action = (
                random.below(count) if random.uniform() < self.explore else self.best_action(count)
            )
        self.record(action, count, request.clock)
        return candidates[action]

    def on_evict(self, obj: int, request: Request) -> None:
        self.queue.remove(obj)
        self.pool.remove(obj)
        self.totals[0]["held"] -= self.objects[obj]["size"]

    def on_resize(self, request: Request, before: int) -> None:
        seen = self.objects[request.obj]
        self.totals[0]["held"] -= seen["size"]
        seen["size"] = request.size
        self.totals[0]["held"] += seen["size"]

    def mean_size(self) -> float:
        return max(1.0, self.totals[0]["held"] / max(1, self.pool.length[0]))

    def describe(self, obj: int, clock: int, is_cached: bool, inputs: Array) -> None:
        seen = self.objects[obj]
        age = clock - seen["last"]
        for n in range(3):
            inputs[n] = math.log1p(seen["counts"][n] * math.exp(-age / LIFETIMES[n])) / 2
        inputs[3], inputs[4] = math.log1p(age) / 8, math.log1p(age / (self.pool.length[0] + 1))
        inputs[5], inputs[6] = seen["gap"], math.log(seen["size"] / self.mean_size()) / 4
        inputs[7] = is_cached

    def best_action(self, count: int) -> int:
        self.values.observe(self.requests, self.choices)
        action, highest = 1, -np.inf
        for n in range(count):
            value = self.values.value_of(self.choices[n])
            if value > highest:
                action, highest = n, value
        return action

    def record(self, action: int, count: int, clock: int) -> None:
        """A large cache records only some decisions, so that each lasts until it plays out."""
        horizon = HORIZON * (self.pool.length[0] + 16.0)
        if self.pool.random.uniform() * 4 * horizon > KEPT_DECISIONS:
            return
        slot = self.totals[0]["recorded"] % KEPT_DECISIONS
        self.totals[0]["recorded"] += 1
        self.objects[self.candidates[action]]["decision"] = self.totals[0]["recorded"]
        decision = self.decisions[slot]
        decision["clock"], decision["action"], decision["choices"] = clock, action, count
        decision["reward"], decision["horizon"] = 0, horizon
        for n in range(INPUTS):
            for step in range(len(self.requests)):
                self.seen_requests[slot, step, n] = self.requests[step, n]
            for choice in range(len(self.choices)):
                self.seen_choices[slot, choice, n] = self.choices[choice, n]


class NaCaching(Policy, name="na-caching"):
    """A reconstruction: a recurrent deep Q-network chooses what to evict, or to turn away.

    The source says only that GRUs encode the requests and the cache for a deep Q-network, so the
    rest is our design and these are not its authors' numbers. The choices are the requested object,
    the least recent and some random ones. A decision costs more the sooner its victim returns,
    per byte if there are sizes. It trains from a replay memory against a target network, and is LRU
    until then.

    Wins over LRU on small caches. It learns from its own cache, so capacities share nothing.
    """

    family = "learned"
    paper = (
        "Fan and others, NA-Caching: An Adaptive Content Management Approach Based on Deep "
        "Reinforcement Learning, IEEE Access 2019, as PA-Cache describes it"
    )

    model: NaCachingModel = part(MODELS, "na-caching", "", fixed=True)

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return self.model

    def training_callback(self, context: Context) -> Callable[[NaCachingState], None]:
        from cachesim.models.na_caching.network import QTrainer

        return QTrainer(self.model, context)

    def create(self, setup: Setup) -> NaCachingState:
        model = self.model
        return NaCachingState(
            Queue.empty(setup.objects),
            Pool.empty(setup.objects, setup.residents, setup.seed),
            np.zeros(setup.objects, OBJECT),
            QValues.empty(model.units),
            np.zeros((model.history, INPUTS), np.float32),
            np.zeros((model.candidates, INPUTS), np.float32),
            np.zeros(model.candidates, np.int64),
            np.zeros(KEPT_DECISIONS, DECISION),
            np.zeros((KEPT_DECISIONS, model.history, INPUTS), np.float32),
            np.zeros((KEPT_DECISIONS, model.candidates, INPUTS), np.float32),
            scalars(recorded=0, clock=0, is_trained=0, held=0.0),
            model.explore,
        )
