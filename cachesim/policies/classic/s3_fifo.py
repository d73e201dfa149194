from typing import NamedTuple

from cachesim.core.arrays import Array, scalars
from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.segments import Segments

SMALL, MAIN, GHOST, WINDOW = range(4)
"""WINDOW is the head of the small queue, where hits do not count."""
MAX_HITS = 3
GHOST_HIT = MAX_HITS + 1


@compiled
class S3FifoState(NamedTuple):
    queues: Segments
    """An object's mark counts its hits, and in units of GHOST_HIT its returns from the ghosts."""
    small: int
    ghost: int
    window: int
    threshold: int
    ghost_threshold: int
    most_hits: int
    totals: Array
    """`filling`: whether what overflows the small queue enters the main one, until an eviction."""

    def on_hit(self, request: Request) -> None:
        mark = self.queues.mark_of(request.obj)
        counts = self.queues.segment_of(request.obj) != WINDOW
        self.queues.set_mark(request.obj, mark + (counts & (mark & MAX_HITS < self.most_hits)))

    def victim(self, request: Request) -> int:
        queues = self.queues
        if queues.loads[SMALL] + queues.loads[WINDOW] >= self.small or queues.loads[MAIN] == 0:
            while queues.loads[SMALL] > 0:
                obj = queues.oldest(SMALL)
                if queues.mark_of(obj) & MAX_HITS < self.threshold:
                    return obj
                queues.set_mark(obj, 0)
                queues.move(MAIN, obj)
            if queues.loads[MAIN] == 0 or queues.loads[WINDOW] >= self.small:
                return queues.oldest(WINDOW)
        while True:
            obj = queues.oldest(MAIN)
            if queues.mark_of(obj) == 0:
                return obj
            queues.set_mark(obj, queues.mark_of(obj) - 1)
            queues.refresh(obj)

    def on_evict(self, obj: int, request: Request) -> None:
        self.totals[0]["filling"] = 0
        if self.queues.segment_of(obj) == MAIN:
            self.queues.remove(obj)
        else:
            self.queues.move(GHOST, obj)

    def on_remove(self, obj: int, request: Request) -> None:
        self.queues.remove(obj)

    def on_resize(self, request: Request, before: int) -> None:
        self.queues.resize(request.obj, request.size)

    def on_insert(self, request: Request) -> None:
        queues, obj = self.queues, request.obj
        returns = queues.mark_of(obj) // GHOST_HIT + 1 if queues.discard(obj) else 0
        is_proven = returns >= self.ghost_threshold
        if self.totals[0]["filling"]:
            is_proven = queues.loads[SMALL] + queues.loads[WINDOW] >= self.small
        queues.add(MAIN if is_proven else WINDOW if self.window else SMALL, obj, request.size)
        queues.set_mark(obj, 0 if is_proven else returns * GHOST_HIT)
        while queues.loads[WINDOW] > self.window:
            queues.move(SMALL, queues.oldest(WINDOW))
        queues.trim(GHOST, self.ghost)


class S3Fifo(Policy, name="s3-fifo"):
    """A small FIFO sifts new objects; those hit there, or soon after, enter a main CLOCK.

    Wins on web, CDN and key-value traffic, where most objects are requested once. The first
    policy to try. With sizes, the three queues are measured in bytes. `skip` and `ghost_threshold`
    are S4-FIFO's additions, and by default change nothing.
    """

    paper = "Yang and others, FIFO Queues Are All You Need for Cache Eviction, SOSP 2023"

    small: float = param(0.1, "The small queue's share of the capacity.", low=0, high=1)
    ghost: float = param(0.9, "The ghost queue's size, as a share of the capacity.", low=0, high=4)
    threshold: int = param(2, "Hits in the small queue that earn promotion.", low=1, high=MAX_HITS)
    skip: float = param(
        0.0, "The share at the small queue's head where hits do not count.", low=0, high=1
    )
    ghost_threshold: int = param(
        1, "Hits in the ghost queue that earn entry to the main one.", low=1, high=60
    )

    def create(self, setup: Setup) -> S3FifoState:
        return S3FifoState(
            Segments.empty(setup.objects, setup.by_bytes),
            setup.share(self.small),
            setup.share(self.ghost),
            int(setup.share(self.small) * self.skip),
            self.threshold,
            self.ghost_threshold,
            MAX_HITS,
            scalars(filling=0),
        )
