"""DeepCache's merge: rounds of fake requests for the predicted favourites, over a base policy."""

from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, PerObject, record, scalars
from cachesim.core.definitions import param, part
from cachesim.core.errors import CachesimError
from cachesim.engine.hooks import Request, Setup, State, delegating
from cachesim.jit.kernels import compiled
from cachesim.models.common.popularity import Popularity, horizons_text
from cachesim.policies.classic.k_lru import KLru
from cachesim.policies.classic.lru import Lru
from cachesim.policies.policy import POLICIES, Policy
from cachesim.structures.queue import NONE

FAKE = record(obj=np.int64, size=np.int64)
NEVER = 2**62
FAKES_PER_REQUEST = 8  # what every=auto allows a base that has no shortcut


@compiled
@delegating("base")
class FakeRequestState(NamedTuple):
    """With LRU beneath, most rounds only repeat hits, so they are put off.

    After `settling` rounds of nothing but hits, the favourites are the newest objects of every
    stage. None can be evicted until other requests have used up the remaining space, and one round
    before that restores the very order that a round after each request would have kept.
    """

    base: State
    fakes: Array
    """The most popular first. A round goes backwards, so that it ends the most recent."""
    is_favourite: PerObject
    new_sizes: Array
    """Where not 0, a size that overrides the forecast's. Empty at a capacity in objects."""
    totals: Array
    every: int
    """Real requests between rounds; 0 to go by the number of favourites."""
    settling: int
    favourites_size: int
    top: int
    capacity: int

    def on_forecast(self, forecast: Popularity) -> None:
        self.choose_favourites(forecast.ids, forecast.sizes)

    def choose_favourites(self, ids: Array, sizes: Array) -> None:
        totals = self.totals[0]
        for n in range(totals["favourites"]):
            self.is_favourite[self.fakes[n]["obj"]] = False
        count, free = 0, self.favourites_size
        for n in range(len(ids)):
            if count == self.top or free == 0:
                break
            size = max(1, sizes[n]) if totals["by_bytes"] else 1
            if size <= free:
                fake = self.fakes[count]
                fake["obj"], fake["size"] = ids[n], sizes[n]
                self.is_favourite[ids[n]] = True
                count, free = count + 1, free - size
        totals["favourites"], totals["calm_rounds"], totals["waited"] = count, 0, NEVER

    def next_fake(self, coming: int) -> tuple[int, int]:
        totals = self.totals[0]
        if totals["left"] == 0:
            totals["in_round"] = 0
            every = self.every or max(1, totals["favourites"] // FAKES_PER_REQUEST)
            settled = totals["calm_rounds"] >= self.settling
            fits = totals["taken"] + coming <= self.capacity
            if totals["waited"] < every or totals["favourites"] == 0 or (settled and fits):
                return NONE, 0
            totals["calm_rounds"] = totals["calm_rounds"] * (totals["taken"] <= self.capacity) + 1
            totals["left"], totals["in_round"] = totals["favourites"], 1
            totals["waited"] = totals["taken"] = 0
        totals["left"] -= 1
        fake = self.fakes[totals["left"]]
        new_size = self.new_sizes[fake["obj"]] if totals["by_bytes"] else 0
        return fake["obj"], new_size or fake["size"]

    def observe(self, request: Request, is_hit: bool) -> None:
        totals, is_favourite = self.totals[0], self.is_favourite[request.obj]
        totals["waited"] += 1 - totals["in_round"]
        if totals["in_round"] or not is_favourite:
            totals["taken"] = min(NEVER, totals["taken"] + min(request.size, self.capacity + 1))
        if is_favourite and not is_hit:
            totals["calm_rounds"] = 0

    def on_hit(self, request: Request) -> None:
        self.observe(request, True)
        self.base.on_hit(request)

    def on_miss(self, request: Request) -> None:
        self.observe(request, False)
        self.base.on_miss(request)

    def on_evict(self, obj: int, request: Request) -> None:
        if self.is_favourite[obj]:
            self.totals[0]["calm_rounds"] = 0
        self.base.on_evict(obj, request)

    def on_remove(self, obj: int, request: Request) -> None:
        if self.is_favourite[obj]:
            self.totals[0]["waited"] += 1  # the same round follows, whether or not one was put off
            self.totals[0]["calm_rounds"] = 0
        self.base.on_remove(obj, request)

    def on_resize(self, request: Request, before: int) -> None:
        if self.is_favourite[request.obj]:
            self.totals[0]["calm_rounds"] = 0
        self.base.on_resize(request, before)

    def note_size(self, obj: int, size: int) -> None:
        self.new_sizes[obj] = size
        self.base.note_size(obj, size)


def _every(text: str) -> str | int:
    if text.lower() in ("auto", "window"):
        return text.lower()
    if not (text.isascii() and text.isdigit() and int(text[:18]) >= 1):
        raise CachesimError(f"Bad value '{text}' for every. Give a number, window or auto.")
    return int(text[:18])


class FakeRequests(Policy):
    prefetches = True
    paper = (
        "Narayanan and others, Making Content Caching Policies 'Smart' Using the DeepCache "
        "Framework, SIGCOMM CCR 2018"
    )

    base: Policy = part(POLICIES, "lru", "The classic policy that gets the fake requests.")
    horizons: str = param(
        "1-3+12-14+24-26", "Windows ahead that count, each weighted 1/h.", parse=horizons_text
    )
    share: float = param(0.8, "The share of the cache that favourites may fill.", low=0, high=1)
    top: int = param(0, "Favourites in a round, in place of share; 0 to use share.", low=0)
    every: str | int = param(
        "auto",
        "Requests between rounds, or window. auto is 1 over lru and k-lru, and an eighth of the "
        "favourites over others.",
        parse=_every,
    )

    def check(self, by_bytes: bool) -> None:
        super().check(by_bytes)
        self.base.check(by_bytes)
        if self.base.has_prefetcher:
            raise CachesimError("A base takes no prefetcher. Write prefetch= without base.")
        if (
            self.base.family != "classic"
            or self.base.uses_time
            or self.base.forecast(by_bytes) is not None
        ):
            raise CachesimError(
                f"{self.base.name} cannot take fake requests. Choose a base such as lru or arc."
            )

    def create(self, setup: Setup) -> FakeRequestState:
        base, settling = self.base, NEVER
        every = self.every if isinstance(self.every, int) else NEVER * (self.every == "window")
        unfiltered = self.admit.name == base.admit.name == "none"
        if type(base) in (Lru, KLru) and unfiltered and every <= 1:
            every, settling = 1, getattr(base, "k", 1)
        counters = ("favourites", "left", "in_round", "waited", "taken", "calm_rounds")
        return FakeRequestState(
            base.filtered_state(setup),
            np.zeros(setup.residents, FAKE),
            np.zeros(setup.objects, np.bool_),
            np.zeros(setup.objects * setup.by_bytes, np.int64),
            scalars(**dict.fromkeys(counters, 0), by_bytes=int(setup.by_bytes)),
            every,
            settling,
            setup.capacity if self.top else int(setup.capacity * self.share),
            self.top or NEVER,
            setup.capacity,
        )
