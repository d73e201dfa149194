from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, scalars
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.segments import Segments

COLD, HOT, GHOST = range(3)


@compiled
class ClockProState(NamedTuple):
    """The paper's one ring is kept as three queues, so that no hand walks past others' pages."""

    pages: Segments
    """An object's mark is its reference bit."""
    stamps: PerObject
    """When each object last moved to the ring's head. It is in test until the hot hand passes."""
    totals: Array
    least_cold: int
    capacity: int

    def on_hit(self, request: Request) -> None:
        self.pages.set_mark(request.obj, 1)

    def victim(self, request: Request) -> int:
        pages = self.pages
        while True:
            if pages.loads[COLD] == 0:
                self.demote()
            obj = pages.oldest(COLD)
            if not pages.mark_of(obj):
                return obj
            if self.in_test(obj):
                self.promote(obj)
            else:
                self.move_to_head(COLD, obj)

    def on_evict(self, obj: int, request: Request) -> None:
        self.totals[0]["has_evicted"] = 1
        if self.in_test(obj):
            self.pages.move(GHOST, obj)
        else:
            self.pages.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.pages.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.pages.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        pages = self.pages
        returned = pages.discard(request.obj)
        pages.add(COLD, request.obj, request.size)
        if returned:
            self.promote(request.obj)
        else:  # while the cache first fills, nothing is known against an object
            free = self.capacity - self.totals[0]["cold_target"] - pages.loads[HOT]
            is_filling = not self.totals[0]["has_evicted"] and request.size <= free
            self.move_to_head(HOT if is_filling else COLD, request.obj)
        while pages.loads[GHOST] > 0:
            obj = pages.oldest(GHOST)
            if self.in_test(obj) and pages.loads[GHOST] <= self.capacity:
                break
            self.adapt(-pages.size_of(obj))
            pages.remove(obj)

    def in_test(self, obj: int) -> bool:
        return self.stamps[obj] > self.totals[0]["hot_hand"]

    def move_to_head(self, kind: int, obj: int) -> None:
        self.pages.move(kind, obj)
        self.pages.set_mark(obj, 0)
        self.totals[0]["head"] += 1
        self.stamps[obj] = self.totals[0]["head"]

    def adapt(self, change: int) -> None:
        target = self.totals[0]["cold_target"] + change
        self.totals[0]["cold_target"] = max(self.least_cold, min(self.capacity, target))

    def promote(self, obj: int) -> None:
        self.adapt(self.pages.size_of(obj))
        self.move_to_head(HOT, obj)
        while self.pages.loads[HOT] > self.capacity - self.totals[0]["cold_target"]:
            self.demote()

    def demote(self) -> None:
        while self.pages.mark_of(self.pages.oldest(HOT)):
            self.move_to_head(HOT, self.pages.oldest(HOT))
        obj = self.pages.oldest(HOT)
        self.totals[0]["hot_hand"] = self.stamps[obj]
        self.pages.move(COLD, obj)


class ClockPro(Policy, name="clock-pro"):
    """LIRS in CLOCK's form: cold objects turn hot if requested again within a test period.

    Wins on scans and loops, and adapts the cold share by itself. With sizes, that share is in
    bytes and moves by the object's size.
    """

    paper = (
        "Jiang, Chen and Zhang, CLOCK-Pro: An Effective Improvement of the CLOCK Replacement, "
        "USENIX ATC 2005"
    )

    def create(self, setup: Setup) -> ClockProState:
        least = setup.share(0.01)
        return ClockProState(
            Segments.empty(setup.objects, setup.by_bytes),
            np.zeros(setup.objects, np.int64),
            scalars(head=0, hot_hand=0, cold_target=least, has_evicted=0),
            least,
            setup.capacity,
        )
