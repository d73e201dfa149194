"""The per-request path of every policy."""

from typing import Any, NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, scalars
from cachesim.core.intrinsics import prefetch
from cachesim.core.jit import Kernel, compiled, inline, int64
from cachesim.engine.hooks import Request, Setup

MISSED, HIT, ADMITTED = 0, 1, 2
LOOK_AHEAD = 12  # requests; about one trip to main memory


@compiled
class Cache(NamedTuple):
    resident: PerObject
    sizes: Array
    """Each resident's size when it was admitted. Empty at an object capacity."""
    totals: Array
    capacity: int

    @classmethod
    def empty(cls, setup: Setup) -> "Cache":
        return cls(
            np.zeros(setup.objects, np.bool_),
            np.zeros(setup.objects if setup.by_bytes else 0, np.int64),
            scalars(free=setup.capacity, clock=0, evictions=0, prefetches=0, bad_victims=0),
            setup.capacity,
        )

    def serve(self, policy: Any, obj: int, size: int, row: int, forecast: Any) -> int:
        totals, by_bytes = self.totals[0], len(self.sizes) > 0
        clock = totals["clock"]
        totals["clock"] = clock + 1
        if self.resident[obj]:
            policy.on_hit(Request(obj, self.sizes[obj] if by_bytes else 1, clock, row, forecast))
            return HIT
        request = Request(obj, max(1, size) if by_bytes else 1, clock, row, forecast)
        policy.on_miss(request)
        if request.size > self.capacity or not policy.admit(request):
            return MISSED
        while request.size > totals["free"]:
            victim = int64(policy.victim(request))
            if victim == obj:
                return MISSED
            if not (0 <= victim < len(self.resident) and self.resident[victim]):
                totals["bad_victims"] += 1
                return MISSED
            self.resident[victim] = False
            totals["free"] += self.sizes[victim] if by_bytes else 1
            totals["evictions"] += 1
            policy.on_evict(victim, request)
        self.resident[obj] = True
        totals["free"] -= request.size
        if by_bytes:
            self.sizes[obj] = request.size
        policy.on_insert(request)
        return ADMITTED

    def room_taken(self, obj: int, size: int) -> int:
        return max(1, size, self.sizes[obj]) if len(self.sizes) else 1


@inline
def _serve_fakes(cache: Cache, policy: Any, coming: int, row: int, forecast: Any) -> None:
    while True:
        obj, size = policy.next_fake(coming)
        if obj < 0:
            return
        if cache.serve(policy, obj, size, row, forecast) == ADMITTED:
            cache.totals[0]["prefetches"] += 1


@Kernel
def replay(
    cache: Cache,
    policy: Any,
    ids: Array,
    sizes: Array,
    forecast: Any,
    fresh: bool,
    start: int,
    hits: Array,
) -> None:
    """Serves `ids[start:]`, and writes whether each was a hit."""
    unknown = cache.capacity + 1
    if fresh:
        policy.on_forecast(forecast)
    last = len(ids) - 1
    for row in range(start, len(ids)):
        at = np.uint64(row)  # a signed index is checked for counting from the end
        later = int64(ids[np.uint64(min(row + LOOK_AHEAD, last))])
        prefetch(cache, later)
        prefetch(policy, later)
        obj, size = int64(ids[at]), sizes[at] if len(cache.sizes) else 0
        _serve_fakes(cache, policy, cache.room_taken(obj, size), row, forecast)
        hits[at] = cache.serve(policy, obj, size, row, forecast) == HIT
    _serve_fakes(cache, policy, unknown, last, forecast)
