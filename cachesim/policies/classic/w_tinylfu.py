from typing import NamedTuple

from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.admission.tinylfu import AgedCounts
from cachesim.policies.policy import Policy
from cachesim.structures.queue import NONE
from cachesim.structures.segments import Segments

PROBATION, PROTECTED, WINDOW = range(3)


@compiled
class WTinyLfuState(NamedTuple):
    areas: Segments
    counts: AgedCounts
    window: int
    main: int
    protected: int

    def on_miss(self, request: Request) -> None:
        self.counts.increment(request.obj, min(request.size, self.window + self.main))

    def on_hit(self, request: Request) -> None:
        areas = self.areas
        self.counts.increment(request.obj, request.size)
        areas.move(WINDOW if areas.segment_of(request.obj) == WINDOW else PROTECTED, request.obj)
        while areas.loads[PROTECTED] > self.protected:
            areas.move(PROBATION, areas.oldest(PROTECTED))

    def victim(self, request: Request) -> int:
        coming = request.size if self.areas.segment_of(request.obj) == NONE else 0
        self.drain_window(self.window - coming)
        candidate, victim = self.areas.oldest(WINDOW), self.areas.first_oldest()
        if candidate == NONE or self.areas.loads[WINDOW] + coming <= self.window:
            return victim
        return (
            victim if self.counts.count_of(candidate) > self.counts.count_of(victim) else candidate
        )

    def on_evict(self, obj: int, request: Request) -> None:
        self.areas.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.areas.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        self.drain_window(self.window - request.size)
        self.areas.add(WINDOW, request.obj, request.size)

    def drain_window(self, limit: int) -> None:
        """Moves the window's overflow to the main area for as long as that has room."""
        areas, loads = self.areas, self.areas.loads
        while loads[WINDOW] > max(0, limit):
            obj = areas.oldest(WINDOW)
            if loads[PROBATION] + loads[PROTECTED] + areas.size_of(obj) > self.main:
                return
            areas.move(PROBATION, obj)


class WTinyLfu(Policy, name="w-tinylfu"):
    """A small LRU window before an SLRU that admits only objects more frequent than its victim.

    Wins when frequency predicts well; bursts need a larger window. Counts are exact, where the
    paper uses a sketch. With sizes, a candidate faces each victim in turn, and the counts age by
    bytes requested.
    """

    paper = (
        "Einziger, Friedman and Manes, TinyLFU: A Highly Efficient Cache Admission Policy, ACM TOS"
        " 2017"
    )

    window: float = param(0.01, "The window's share of the capacity.", low=0, high=1)
    protected: float = param(0.8, "The protected share of the main area.", low=0, high=1)
    sample: float = param(10.0, "Requests counted before halving, in capacities.", low=1)

    def create(self, setup: Setup) -> WTinyLfuState:
        areas = Segments.empty(setup.objects, setup.by_bytes)
        counts = AgedCounts.empty(setup.objects, self.sample * setup.capacity)
        window = setup.share(self.window)
        main = setup.capacity - window
        return WTinyLfuState(areas, counts, window, main, int(main * self.protected))
