import math
from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, record, scalars
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.intrinsics import bit_length
from cachesim.jit.kernels import compiled, int64
from cachesim.policies.admission.filters import Admission
from cachesim.structures.random import Random

OBJECT = record(rate=np.float32, size=np.float32)
GROUP = record(objects=np.float64, rate=np.float64, size=np.float64)
OCTAVES = 64
DECAY = 0.5
FORGOTTEN = 0.1


@compiled
class AdaptSizeState(NamedTuple):
    objects: PerObject
    tracked: Array
    groups: Array
    """Objects of like rate and size, so that tuning costs the same however many there are."""
    totals: Array
    random: Random
    period: int
    capacity: int

    def on_miss(self, request: Request) -> None:
        seen, totals = self.objects[request.obj], self.totals[0]
        if seen["rate"] == 0:
            self.tracked[totals["tracked"]] = request.obj
            totals["tracked"] += 1
        seen["rate"] += 1
        seen["size"] = request.size
        if request.clock >= totals["due"]:
            totals["due"] = request.clock + min(self.period, request.clock)
            self.tune(self.regroup())

    def on_hit(self, request: Request) -> None:
        self.on_miss(request)

    def admit(self, request: Request) -> bool:
        return self.random.uniform() < math.exp(-request.size / self.totals[0]["scale"])

    def regroup(self) -> int:
        """Fills the first groups with their mean rates and sizes, and returns how many."""
        groups, kept, used = self.groups, 0, 0
        for group in groups:
            group["objects"] = group["rate"] = group["size"] = 0
        for n in range(self.totals[0]["tracked"]):
            seen = self.objects[self.tracked[n]]
            by_size = bit_length(int64(min(seen["size"], 2.0**62)))
            group = groups[bit_length(int64(seen["rate"] * 8)) * OCTAVES + by_size]
            group["objects"] += 1
            group["rate"] += seen["rate"]
            group["size"] += seen["size"]
            seen["rate"] *= DECAY * (seen["rate"] * DECAY >= FORGOTTEN)
            self.tracked[kept] = self.tracked[n]
            kept += seen["rate"] > 0
        self.totals[0]["tracked"] = kept
        for group in groups:
            count = group["objects"]
            if count > 0 and group["size"] / count <= self.capacity:
                group["rate"] /= count
                group["size"] /= count
                groups[used] = group
                used += 1
        return used

    def tune(self, used: int) -> None:
        best = -1.0
        for octave in range(bit_length(self.capacity) + 4, -1, -1):
            low, high, hits = -25.0, 8.0, 0.0
            for _ in range(16):  # bisect for the time to eviction at which the cache is full
                middle = (low + high) / 2
                held, hits = self.expected(used, 2.0**octave, math.exp(middle))
                low, high = (low, middle) if held > self.capacity else (middle, high)
            if hits > best * 1.001:
                best, self.totals[0]["scale"] = hits, 2.0**octave

    def expected(self, used: int, scale: float, time: float) -> tuple[float, float]:
        """The bytes held and the hits under the paper's Markov model of LRU."""
        held = hits = 0.0
        for n in range(used):
            group = self.groups[n]
            odds = math.expm1(min(30.0, group["rate"] * time)) * math.exp(-group["size"] / scale)
            cached = group["objects"] * odds / (1 + odds)
            held += cached * group["size"]
            hits += cached * group["rate"]
        return held, hits


class AdaptSize(Admission, name="adaptsize"):
    """Admits with probability exp(-size/c), tuning c by a model of LRU. Needs a capacity in bytes.

    Wins on hit ratio when sizes span orders of magnitude, at a cost in byte hit ratio. The search
    is over powers of two, and the first periods are shorter.
    """

    paper = (
        "Berger, Sitaraman and Harchol-Balter, AdaptSize: Orchestrating the Hot Object Memory "
        "Cache in a Content Delivery Network, NSDI 2017"
    )
    needs_bytes = True

    period: int = param(250_000, "Requests between tunings.", low=1000)

    def create(self, setup: Setup) -> AdaptSizeState:
        return AdaptSizeState(
            np.zeros(setup.objects, OBJECT),
            np.zeros(setup.objects, np.uint32),
            np.zeros(OCTAVES * OCTAVES, GROUP),
            scalars(tracked=0, due=1000, scale=math.inf),
            Random.seeded(setup.seed, stream=1),
            self.period,
            setup.capacity,
        )
