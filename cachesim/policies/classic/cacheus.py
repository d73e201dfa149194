from typing import NamedTuple

from cachesim.core.arrays import Array, scalars
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.classic.lecar import BY_FREQUENCY, BY_RECENCY, Experts
from cachesim.policies.policy import Policy
from cachesim.structures.frequency_order import FrequencyOrder
from cachesim.structures.queue import NONE
from cachesim.structures.segments import Segments

TRIAL, REUSED = range(2)
PLAIN, NEW, DEMOTED = range(3)


@compiled
class CacheusState(NamedTuple):
    recency: Segments
    """Scan-resistant LRU. An object's mark, which outlives it, says how it came to be on trial."""
    frequency: FrequencyOrder
    experts: Experts
    totals: Array
    capacity: int

    def on_hit(self, request: Request) -> None:
        obj, totals = request.obj, self.totals[0]
        self.tune(request, 1)
        if self.recency.mark_of(obj) == DEMOTED:
            self.resize_trial(-max(1.0, totals["new_ghosts"] / totals["demoted"]) * request.size)
            totals["demoted"] -= 1
        self.recency.move(REUSED, obj)
        self.recency.set_mark(obj, PLAIN)
        self.frequency.increment(obj, request.clock)
        self.demote_overflow()

    def on_miss(self, request: Request) -> None:
        self.tune(request, 0)

    def admit(self, request: Request) -> bool:
        totals = self.totals[0]
        expert = self.experts.histories.segment_of(request.obj)
        if expert != NONE:
            self.experts.penalise(expert, totals["rate"])
            if expert == BY_RECENCY and self.recency.mark_of(request.obj) == NEW:
                self.resize_trial(max(1.0, totals["demoted"] / totals["new_ghosts"]) * request.size)
        return True

    def victim(self, request: Request) -> int:
        return self.experts.choose(self.recency.first_oldest(), self.frequency.lowest())

    def on_evict(self, obj: int, request: Request) -> None:
        mark, totals = self.recency.mark_of(obj), self.totals[0]
        # A victim that both experts chose is remembered too, or the trial list could never grow.
        self.experts.remember(obj, self.recency.size_of(obj), BY_RECENCY)
        totals["new_ghosts"] += mark == NEW and self.experts.histories.segment_of(obj) == BY_RECENCY
        self.on_remove(obj, request)

    def on_remove(self, obj: int, request: Request) -> None:
        self.totals[0]["demoted"] -= self.recency.mark_of(obj) == DEMOTED
        self.recency.remove(obj)
        self.frequency.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.recency.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        obj, histories = request.obj, self.experts.histories
        returned = histories.segment_of(obj) != NONE
        if returned:
            self.forget(obj)
        self.frequency.add(obj, self.frequency.count_of(obj) * returned + 1, request.clock)
        # While the cache first fills, nothing is known against an object.
        loads, limit = self.recency.loads, self.capacity - self.totals[0]["trial"]
        is_kept = returned or (loads[TRIAL] == 0 and loads[REUSED] + request.size <= limit)
        self.recency.add(REUSED if is_kept else TRIAL, obj, request.size)
        self.recency.set_mark(obj, PLAIN if is_kept else NEW)
        self.demote_overflow()
        while histories.loads[BY_RECENCY] > self.experts.history_limit:
            self.forget(histories.oldest(BY_RECENCY))
        histories.trim(BY_FREQUENCY, self.experts.history_limit)

    def forget(self, obj: int) -> None:
        by_recency = self.experts.histories.segment_of(obj) == BY_RECENCY
        self.totals[0]["new_ghosts"] -= by_recency and self.recency.mark_of(obj) == NEW
        self.experts.histories.remove(obj)

    def resize_trial(self, change: float) -> None:
        self.totals[0]["trial"] = max(
            1.0, min(self.capacity - 1.0, self.totals[0]["trial"] + change)
        )

    def demote_overflow(self) -> None:
        while self.recency.loads[REUSED] > max(0.0, self.capacity - self.totals[0]["trial"]):
            obj = self.recency.oldest(REUSED)
            self.recency.move(TRIAL, obj)
            self.recency.set_mark(obj, DEMOTED)
            self.totals[0]["demoted"] += 1

    def tune(self, request: Request, hit: int) -> None:
        """After each capacity's worth of requests, moves the learning rate the way that helped."""
        totals = self.totals[0]
        totals["requests"] += 1
        totals["hits"] += hit
        totals["seen"] += min(request.size, self.capacity)
        if totals["seen"] < self.capacity:
            return
        ratio, rate = totals["hits"] / totals["requests"], totals["rate"]
        gain, change = ratio - totals["last_ratio"], rate - totals["last_rate"]
        totals["last_ratio"], totals["last_rate"] = ratio, rate
        totals["requests"] = totals["hits"] = totals["seen"] = 0
        if change != 0:
            rate += abs(rate * change) * (1 if gain * change > 0 else -1)
            totals["setbacks"] = 0
        elif ratio == 0 or gain <= 0:
            totals["setbacks"] += 1
            if totals["setbacks"] >= 10:
                rate, totals["setbacks"] = self.experts.random.uniform(), 0
        totals["rate"] = max(0.001, min(1.0, rate))


class Cacheus(Policy, name="cacheus"):
    """LeCaR with a scan-resistant LRU, a churn-resistant LFU and a self-tuning learning rate.

    Wins on storage traffic that mixes scans, churn and steady favourites. With sizes, the lists
    and the tuning period are measured in bytes.
    """

    paper = "Rodriguez and others, Learning Cache Replacement with CACHEUS, FAST 2021"

    def create(self, setup: Setup) -> CacheusState:
        counts = dict.fromkeys(("demoted", "new_ghosts", "requests", "hits", "seen", "setbacks"), 0)
        trial = float(setup.share(0.01))
        return CacheusState(
            Segments.empty(setup.objects, setup.by_bytes),
            FrequencyOrder.empty(setup.objects, setup.residents, newest_first=True),
            Experts.empty(setup),
            scalars(trial=trial, rate=0.45, last_rate=0.0, last_ratio=0.0, **counts),
            setup.capacity,
        )
