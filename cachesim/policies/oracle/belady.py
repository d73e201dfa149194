from typing import NamedTuple

from cachesim.core.definitions import param
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.models.common.oracles import NextRequests
from cachesim.policies.policy import Policy
from cachesim.structures.heap import Heap


@compiled
class BeladyState(NamedTuple):
    heap: Heap
    """Keyed by minus the next request's number, so that the farthest is lowest."""
    bypass: bool

    def on_insert(self, request: Request) -> None:
        self.heap.put(request.obj, -request.forecast[request.row], 0)

    def on_hit(self, request: Request) -> None:
        self.on_insert(request)

    def victim(self, request: Request) -> int:
        farthest = self.heap.lowest()
        if self.bypass and -request.forecast[request.row] <= self.heap.key_of(farthest):
            return request.obj
        return farthest

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)


class Belady(Policy, name="belady"):
    """Evicts the object whose next request is farthest away.

    At a capacity in objects, no policy that admits every object has more hits; with `bypass=true`,
    no policy at all has fewer origin fetches. At a capacity in bytes it is only a heuristic.
    """

    family = "oracle"
    paper = "Belady, A Study of Replacement Algorithms for a Virtual-Storage Computer, 1966"

    bypass: bool = param(False, "Turn an object away if it is needed later than all cached ones.")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return NextRequests()

    def create(self, setup: Setup) -> BeladyState:
        return BeladyState(Heap.empty(setup.objects, setup.residents), self.bypass)
