from typing import NamedTuple

from cachesim.core.definitions import param
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.queue import NONE, Queue
from cachesim.structures.segments import Segments

LIR, HIR, GHOST = range(3)


@compiled
class LirsState(NamedTuple):
    stack: Queue
    """Recent objects, cached or not, down to the oldest LIR one."""
    kinds: Segments
    """An object's mark says whether it is in the stack."""
    lir_limit: int
    ghost_limit: int

    def on_hit(self, request: Request) -> None:
        obj, kinds = request.obj, self.kinds
        if kinds.segment_of(obj) == HIR:
            kinds.move(LIR if kinds.mark_of(obj) else HIR, obj)
        self.raise_in_stack(obj)

    def on_insert(self, request: Request) -> None:
        kinds = self.kinds
        is_lir = kinds.discard(request.obj) or kinds.loads[LIR] + request.size <= self.lir_limit
        kinds.add(LIR if is_lir else HIR, request.obj, request.size)
        self.raise_in_stack(request.obj)
        while kinds.loads[GHOST] > self.ghost_limit:
            self.unstack(kinds.oldest(GHOST))

    def victim(self, request: Request) -> int:
        return self.kinds.oldest(HIR) if self.kinds.loads[HIR] else self.stack.oldest()

    def on_evict(self, obj: int, request: Request) -> None:
        if self.kinds.mark_of(obj):
            self.kinds.move(GHOST, obj)
            self.prune()
        else:
            self.kinds.remove(obj)

    def on_remove(self, obj: int, request: Request) -> None:
        if self.kinds.mark_of(obj):
            self.unstack(obj)
        self.kinds.remove(obj)
        self.prune()

    def on_resize(self, request: Request, before: int) -> None:
        self.kinds.resize(request.obj, request.size)

    def raise_in_stack(self, obj: int) -> None:
        if self.kinds.mark_of(obj):
            self.stack.remove(obj)
        self.stack.push(obj)
        self.kinds.set_mark(obj, 1)
        self.prune()

    def prune(self) -> None:
        """Leaves an LIR object at the bottom, demoting the oldest while there are too many."""
        while self.stack.oldest() != NONE:
            obj = self.stack.oldest()
            if self.kinds.segment_of(obj) == LIR:
                if self.kinds.loads[LIR] <= self.lir_limit:
                    return
                self.kinds.move(HIR, obj)
            self.unstack(obj)

    def unstack(self, obj: int) -> None:
        self.stack.remove(obj)
        self.kinds.set_mark(obj, 0)
        if self.kinds.segment_of(obj) == GHOST:
            self.kinds.remove(obj)


class Lirs(Policy, name="lirs"):
    """Keeps the objects whose last two requests were closest, and a few others on trial.

    Wins on loops and scans in storage traffic; slow to follow bursts. With sizes, both sets are
    measured in bytes, and the oldest kept object goes when none is on trial.
    """

    paper = (
        "Jiang and Zhang, LIRS: An Efficient Low Inter-reference Recency Set Replacement Policy to"
        " Improve Buffer Cache Performance, SIGMETRICS 2002"
    )

    hir: float = param(0.01, "The share of the capacity for objects on trial.", low=0, high=1)
    ghost: float = param(1.0, "Evicted objects remembered, in capacities.", low=0, high=4)

    def create(self, setup: Setup) -> LirsState:
        return LirsState(
            Queue.empty(setup.objects),
            Segments.empty(setup.objects, setup.by_bytes),
            setup.capacity - setup.share(self.hir),
            setup.share(self.ghost),
        )
