from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import PerObject
from cachesim.core.definitions import param
from cachesim.core.errors import CachesimError
from cachesim.engine.forecasts import ForecasterSpec
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.models.common.windows import span_text
from cachesim.models.popcaching.forecaster import AXES, CellForecast, Cells
from cachesim.policies.policy import Policy
from cachesim.structures.heap import Heap


@compiled
class PopCachingState(NamedTuple):
    heap: Heap
    sizes: PerObject

    def on_forecast(self, forecast: CellForecast) -> None:
        for entry in self.heap.entries[1 : self.heap.length[0] + 1]:
            entry["key"] = forecast.objects[entry["obj"]] / self.sizes[entry["obj"]]
        self.heap.restore()

    def priority(self, request: Request) -> float:
        return request.forecast.requested[request.row] / request.size

    def on_insert(self, request: Request) -> None:
        self.sizes[request.obj] = request.size
        self.heap.put(request.obj, self.priority(request), request.clock)

    def on_hit(self, request: Request) -> None:
        self.on_insert(request)

    def victim(self, request: Request) -> int:
        lowest = self.heap.lowest()
        key = self.heap.key_of(lowest)
        # Before anything is learnt all priorities are 0, and a strict rule would freeze the cache.
        return lowest if self.priority(request) > key or key == 0 else request.obj

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)


def _windows(text: str) -> str:
    if len([span_text(window) for window in text.split("+")]) != AXES:
        raise CachesimError(f"Bad windows '{text}'. Give {AXES} of them, such as 5h+30h+5d+10d.")
    return text.lower()


class PopCaching(Policy, name="popcaching"):
    """Forecasts popularity from similar histories. An object enters if it beats a cached one.

    Wins in small caches, when request counts predict well. It loses to LRU where requests come in
    short bursts, and often in large caches.

    A history is an object's counts in four windows before the request, scaled into the unit cube,
    whose cells halve as they fill. It is LRU until the first popularity is revealed. With sizes it
    ranks per byte. It keeps the requests of its longest window in memory.

    The default spans are numbers of requests, so their length in time follows the trace's rate: at
    300 requests an hour, `reveal` is about three hours. Durations work too, and
    `windows=5h+30h+5d+10d:reveal=1000s:refresh=10000` is the usual setting for dense traffic.
    """

    family = "learned"
    paper = "Li and others, Popularity-Driven Content Caching, INFOCOM 2016"

    windows: str = param("250+1000+6000+48000", "The four windows of a history.", parse=_windows)
    reveal: str = param(
        "1000", "A request's popularity is its repeats within this span.", parse=span_text
    )
    refresh: int = param(
        250, "Requests between refreshes of priorities; at least 1/16 of the objects seen.", low=1
    )
    z1: float = param(2.0, "A cell splits at z1 * 2^(z2 * level) samples.", low=1)
    z2: float = param(0.5, "See z1.", low=0, high=16)

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return Cells(tuple(self.windows.split("+")), self.reveal, self.refresh, self.z1, self.z2)

    def create(self, setup: Setup) -> PopCachingState:
        return PopCachingState(
            Heap.empty(setup.objects, setup.residents), np.zeros(setup.objects, np.int64)
        )
