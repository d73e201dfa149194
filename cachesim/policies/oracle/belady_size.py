from typing import NamedTuple

import numpy as np

from cachesim.core.definitions import param
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.models.common.oracles import NextRequests
from cachesim.policies.oracle.belady import Belady, BeladyState
from cachesim.policies.policy import Policy
from cachesim.structures.pool import Pool


@compiled
class BeladySizeState(NamedTuple):
    pool: Pool
    samples: int

    def on_hit(self, request: Request) -> None:
        self.pool.entry_of(request.obj)["next"] = request.forecast[request.row]

    def on_insert(self, request: Request) -> None:
        self.pool.add(request.obj)["size"] = request.size
        self.on_hit(request)

    def victim(self, request: Request) -> int:
        victim, highest = 0, -1.0
        for turn in range(min(self.samples, self.pool.length[0])):
            entry = self.pool.sample(turn, self.samples)
            cost = entry["size"] * (entry["next"] - request.clock)
            if cost > highest:
                victim, highest = entry["obj"], cost
        return victim

    def on_evict(self, obj: int, request: Request) -> None:
        self.pool.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.pool.entry_of(request.obj)["size"] = request.size


class BeladySize(Policy, name="belady-size"):
    """Of a random sample, evicts the object with the largest size times wait for its next request.

    Wins over `belady` on hit ratio at a capacity in bytes, but is a heuristic too. At a capacity
    in objects it is `belady`.
    """

    family = "oracle"
    paper = (
        "Berger, Beckmann and Harchol-Balter, Practical Bounds on Optimal Caching with Variable "
        "Object Sizes, SIGMETRICS 2018"
    )

    samples: int = param(128, "Objects examined for each eviction.", low=1, high=10_000)

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return NextRequests()

    def create(self, setup: Setup) -> BeladyState | BeladySizeState:
        if not setup.by_bytes:
            return Belady().create(setup)
        pool = Pool.empty(
            setup.objects, setup.residents, setup.seed, size=np.float32, next=np.int64
        )
        return BeladySizeState(pool, self.samples)
