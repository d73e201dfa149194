from typing import NamedTuple

import numpy as np

from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.pool import Pool


@compiled
class HyperbolicState(NamedTuple):
    pool: Pool
    samples: int

    def on_hit(self, request: Request) -> None:
        self.pool.entry_of(request.obj)["worth"] += 1 / request.size

    def on_insert(self, request: Request) -> None:
        entry = self.pool.add(request.obj)
        entry["worth"], entry["entered"] = 1 / request.size, request.clock

    def victim(self, request: Request) -> int:
        victim, lowest = 0, np.inf
        for turn in range(min(self.samples, self.pool.length[0])):
            entry = self.pool.sample(turn, self.samples)
            rate = entry["worth"] / (request.clock - entry["entered"])
            if rate < lowest:
                victim, lowest = entry["obj"], rate
        return victim

    def on_evict(self, obj: int, request: Request) -> None:
        self.pool.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.pool.entry_of(request.obj)["worth"] *= before / request.size


class Hyperbolic(Policy, name="hyperbolic"):
    """Of a random sample, evicts the object with the lowest rate of requests since it entered.

    Wins when popularity is skewed and new objects keep arriving. Time is counted in requests.
    With sizes the rate is per byte, as in the paper's size-aware form.
    """

    paper = (
        "Blankstein, Sen and Freedman, Hyperbolic Caching: Flexible Caching for Web Applications, "
        "USENIX ATC 2017"
    )

    samples: int = param(64, "Objects examined for each eviction.", low=1, high=10_000)

    def create(self, setup: Setup) -> HyperbolicState:
        fields = {"worth": np.float64, "entered": np.int64}
        pool = Pool.empty(setup.objects, setup.residents, setup.seed, **fields)
        return HyperbolicState(pool, self.samples)
