import math
from typing import ClassVar, NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, record, scalars
from cachesim.core.definitions import param, preset
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.queue import NONE, Queue

ARM = record(weight=np.float64, last=np.int64, requests=np.int32, evictions=np.int32)
EVICTION = record(obj=np.int64, clock=np.int64)
NEARLY_ZERO = 1e-9  # for N = 0: such objects go first, as by equation 7, and by X among themselves


@compiled
class SlidingUcb(NamedTuple):
    """LA-E2's upper confidence bound, at a cost that does not grow with the window."""

    arms: PerObject
    """`weight` is the discounted count of the window's requests, as of the `last` one."""
    requests: Array
    evictions: Array
    """Rings of the window's requests and evictions."""
    discounts: Array
    totals: Array
    tau: int
    b: float
    n0: float

    def observe(self, obj: int, clock: int) -> None:
        slot, totals = clock % self.tau, self.totals[0]
        if clock >= self.tau:
            old = self.arms[self.requests[slot]]
            old["requests"] -= 1
            expired = self.discounts[old["last"] - (clock - self.tau)]
            old["weight"] = max(0.0, old["weight"] - expired) * (old["requests"] > 0)
        arm = self.arms[obj]
        arm["weight"] = arm["weight"] * self.discounts[min(self.tau, clock - arm["last"])] + 1
        arm["last"], arm["requests"], self.requests[slot] = clock, arm["requests"] + 1, obj
        while totals["oldest"] < totals["evicted"]:
            if self.evictions[totals["oldest"] % self.tau]["clock"] > clock - self.tau:
                break
            self.forget_eviction()

    def note_eviction(self, obj: int, clock: int) -> None:
        """Equation 6: N counts an object's evictions within the window."""
        totals = self.totals[0]
        if totals["evicted"] - totals["oldest"] == self.tau:  # with sizes, a request evicts many
            self.forget_eviction()
        entry = self.evictions[totals["evicted"] % self.tau]
        entry["obj"], entry["clock"] = obj, clock
        totals["evicted"] += 1
        self.arms[obj]["evictions"] += 1

    def forget_eviction(self) -> None:
        self.arms[self.evictions[self.totals[0]["oldest"] % self.tau]["obj"]]["evictions"] -= 1
        self.totals[0]["oldest"] += 1

    def discount_of(self, obj: int, clock: int) -> float:
        age = clock - self.arms[obj]["last"]
        return self.discounts[age] if age < self.tau else 0.0

    def full_bonus(self, clock: int) -> float:
        """Equation 5 for an object not evicted within the window, which is its lowest."""
        return self.b * math.sqrt(math.log(min(clock + 1, self.tau)) / self.n0)

    def bound_of(self, obj: int, clock: int, full_bonus: float) -> float:
        """Equation 3: X + B * sqrt(log(min(t, tau)) / (N + n0))."""
        arm = self.arms[obj]
        popularity = arm["weight"] * self.discount_of(obj, clock) / self.tau  # equation 4
        return popularity + full_bonus / math.sqrt(arm["evictions"] / self.n0 + 1)  # equation 5


class UcbPolicy(Policy):
    family = "learned"
    paper = (
        "Zhang and others, Reactive Video Caching via Long-Short-Term Fusion Approach, arXiv "
        "1905.06650"
    )
    presets: ClassVar = {"paper": {"n0": 0}}

    preset: str = preset("paper is the method as published.")
    tau: int = param(1000, "The sliding window, in requests.", low=1, high=10**8)
    gamma: float = param(0.999, "The discount for each request of age.", low=0, high=1)
    b: float = param(-1.0, "The weight of exploration, B, in units of 1/tau.", high=0)
    n0: float = param(1.0, "Added to N, an object's evictions in the window.", low=0, high=1000)

    def bandit(self, setup: Setup) -> SlidingUcb:
        return SlidingUcb(
            np.zeros(setup.objects, ARM),
            np.zeros(self.tau, np.uint32),
            np.zeros(self.tau, EVICTION),
            self.gamma ** np.arange(self.tau + 1.0),
            scalars(oldest=0, evicted=0),
            self.tau,
            self.b / self.tau,
            max(self.n0, NEARLY_ZERO),
        )


@compiled
class SwUcbState(NamedTuple):
    queue: Queue
    ucb: SlidingUcb

    def on_miss(self, request: Request) -> None:
        self.ucb.observe(request.obj, request.clock)

    def on_hit(self, request: Request) -> None:
        self.on_miss(request)
        self.queue.refresh(request.obj)

    def on_insert(self, request: Request) -> None:
        self.queue.push(request.obj)

    def victim(self, request: Request) -> int:
        ucb, bonus = self.ucb, self.ucb.full_bonus(request.clock)
        victim = obj = self.queue.oldest()
        lowest = np.inf
        # One request alone gives a floor, which only rises towards the newer objects.
        while obj != NONE and ucb.discount_of(obj, request.clock) / ucb.tau + bonus < lowest:
            bound = ucb.bound_of(obj, request.clock, bonus)
            if bound < lowest:
                victim, lowest = obj, bound
            obj = self.queue.newer(obj)
        return victim

    def on_evict(self, obj: int, request: Request) -> None:
        self.queue.remove(obj)
        self.ucb.note_eviction(obj, request.clock)

    def on_remove(self, obj: int, request: Request) -> None:
        self.queue.remove(obj)


class SwUcb(UcbPolicy, name="sw-ucb"):
    """LA-E2 without its LSTM: the sliding-window UCB chooses among all cached objects.

    Wins over LRU on caches much smaller than the window; on larger ones it is LRU, which breaks
    ties. It has no network and ignores sizes. `preset=paper` sets `n0=0`, as in `la-e2`.
    """

    def create(self, setup: Setup) -> SwUcbState:
        return SwUcbState(Queue.empty(setup.objects), self.bandit(setup))
