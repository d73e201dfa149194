from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, scalars
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled, int64
from cachesim.policies.admission.filters import Admission

MAX_COUNT = 15


@compiled
class AgedCounts(NamedTuple):
    """Four-bit counts, all halved after each period. Dense ids make a sketch needless."""

    cells: PerObject
    """A count in the low four bits, under the number of the period when it was last written."""
    totals: Array
    period: float
    """The sum of the sizes of a period's requests."""

    @classmethod
    def empty(cls, objects: int, period: float) -> "AgedCounts":
        return cls(np.zeros(objects, np.uint32), scalars(periods=0, seen=0.0), float(period))

    def count_of(self, obj: int) -> int:
        cell = int64(self.cells[obj])
        halvings = (self.totals[0]["periods"] - (cell >> 4)) & 0xFFFFFFF
        return (cell & MAX_COUNT) >> min(4, halvings)

    def increment(self, obj: int, size: int) -> None:
        totals = self.totals[0]
        self.cells[obj] = totals["periods"] << 4 | min(MAX_COUNT, self.count_of(obj) + 1)
        totals["seen"] += size
        if totals["seen"] >= self.period:
            totals["periods"] += 1
            totals["seen"] /= 2  # as the counts are halved, so is their sum


@compiled
class TinyLfuState(NamedTuple):
    counts: AgedCounts
    capacity: int

    def on_miss(self, request: Request) -> None:
        self.counts.increment(request.obj, min(request.size, self.capacity))

    def on_hit(self, request: Request) -> None:
        self.on_miss(request)

    def displaces(self, request: Request, victim: int) -> bool:
        return self.counts.count_of(request.obj) > self.counts.count_of(victim)


class TinyLfu(Admission, name="tinylfu"):
    """Admits an object only if it was lately requested more often than the policy's victim.

    Wins when popularity is skewed and steady; loses on bursts. Counts are exact, where the paper
    uses a sketch. With sizes, an object must beat each victim in turn.
    """

    paper = (
        "Einziger, Friedman and Manes, TinyLFU: A Highly Efficient Cache Admission Policy, ACM TOS"
        " 2017"
    )

    sample: float = param(10.0, "Requests counted before halving, in capacities.", low=1)

    def create(self, setup: Setup) -> TinyLfuState:
        counts = AgedCounts.empty(setup.objects, self.sample * setup.capacity)
        return TinyLfuState(counts, setup.capacity)
