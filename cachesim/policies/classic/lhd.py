from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, scalars
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.intrinsics import bit_length
from cachesim.jit.kernels import compiled, inline, int64
from cachesim.policies.policy import Policy
from cachesim.structures.pool import Pool

CLASSES = 16
AGES = 4 * 48  # four bins to each doubling
DECAY = 0.9
EXPLORER_PATIENCE = 32  # in requests for each cached object
LONGEST_PERIOD = 1 << 17
FIELDS = {"group": "u1", "touched": "i8", "explorer_size": "i8", "last_age": "f4", "per_byte": "f4"}


@inline
def _age_bin(age: int) -> int:
    shift = max(0, bit_length(age) - 3)
    return min(AGES - 1, 4 * shift + (age >> shift))


@compiled
class LhdState(NamedTuple):
    pool: Pool
    hits: Array
    ends: Array
    """By class and age: the lifetimes that ended there, in a hit or an eviction."""
    density: Array
    totals: Array
    samples: int

    def on_hit(self, request: Request) -> None:
        entry = self.pool.entry_of(request.obj)
        age = request.clock - entry["touched"]
        self.hits[entry["group"], _age_bin(age)] += 1
        self.end_lifetime(entry, request)
        group = min(CLASSES - 1, 1 + bit_length(age + int64(entry["last_age"])) // 2)
        entry["touched"], entry["last_age"], entry["group"] = request.clock, age, group

    def on_insert(self, request: Request) -> None:
        entry, totals = self.pool.add(request.obj), self.totals[0]
        entry["touched"], entry["last_age"], entry["group"] = request.clock, 0, 0
        entry["per_byte"] = 1 / request.size
        if request.size <= totals["explorer_budget"] and self.pool.random.below(32) == 0:
            entry["explorer_size"] = request.size
            totals["explorer_budget"] -= request.size
        else:
            entry["explorer_size"] = 0

    def victim(self, request: Request) -> int:
        victim, lowest, cached = 0, np.inf, self.pool.length[0]
        slot = self.pool.random.below(cached)
        for _ in range(min(self.samples, cached)):  # neighbours in the pool are unrelated
            slot = slot + 1 if slot + 1 < cached else 0
            entry = self.pool.entries[np.uint64(slot)]
            age = request.clock - entry["touched"]
            rank = self.density[entry["group"], np.uint64(_age_bin(age))] * entry["per_byte"]
            if entry["explorer_size"] and age < EXPLORER_PATIENCE * cached:
                rank += 1
            victim, lowest = entry["obj"] if rank < lowest else victim, min(rank, lowest)
        return victim

    def on_evict(self, obj: int, request: Request) -> None:
        entry = self.pool.entry_of(obj)
        self.totals[0]["explorer_budget"] += entry["explorer_size"]
        self.end_lifetime(entry, request)
        self.pool.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.totals[0]["explorer_budget"] += self.pool.entry_of(obj)["explorer_size"]
        self.pool.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        entry, totals = self.pool.entry_of(request.obj), self.totals[0]
        entry["per_byte"] = 1 / request.size
        if entry["explorer_size"]:
            budget = totals["explorer_budget"] + before
            entry["explorer_size"] = request.size if request.size <= budget else 0
            totals["explorer_budget"] = budget - entry["explorer_size"]

    def end_lifetime(self, entry: np.void, request: Request) -> None:
        self.ends[entry["group"], _age_bin(request.clock - entry["touched"])] += 1
        if request.clock >= self.totals[0]["due"]:
            self.totals[0]["due"] = request.clock + min(LONGEST_PERIOD, 1000 + request.clock // 8)
            self.reconfigure()

    def reconfigure(self) -> None:
        for group in range(CLASSES):
            hits = alive = time = 0.0
            for age in range(AGES - 1, -1, -1):
                width = 1 << max(0, age // 4 - 1)
                time += width * (alive + self.ends[group, age] / 2)
                hits += self.hits[group, age]
                alive += self.ends[group, age]
                # The second term orders by age wherever nothing has been learnt.
                self.density[group, age] = hits / max(time, 1.0) + 1e-12 / (age + 1)
                self.hits[group, age] *= DECAY
                self.ends[group, age] *= DECAY


class Lhd(Policy, name="lhd"):
    """Of a random sample, evicts the object with the fewest expected hits per byte and time held.

    Wins on long traces with varied sizes. It learns that density by age and by class of past
    reuse, and keeps 1% of the cache longer to explore. Ages are binned by logarithm in place of
    the paper's coarsening, and the table is rebuilt more often early on, so short traces learn too.
    """

    paper = (
        "Beckmann, Chen and Cidon, LHD: Improving Cache Hit Rate by Maximizing Hit Density, NSDI "
        "2018"
    )

    samples: int = param(32, "Objects examined for each eviction.", low=1, high=10_000)

    def create(self, setup: Setup) -> LhdState:
        return LhdState(
            Pool.empty(setup.objects, setup.residents, setup.seed, **FIELDS),
            np.zeros((CLASSES, AGES)),
            np.zeros((CLASSES, AGES)),
            np.tile(1e-12 / np.arange(1, AGES + 1), (CLASSES, 1)),
            scalars(due=1000, explorer_budget=setup.capacity // 100),
            self.samples,
        )
