"""When each cached object expires.

Objects with one TTL expire in the order they entered, so each TTL's timers form a chain, and a heap
orders the heads of the chains. A timer costs O(1) amortised with a few TTLs, and O(log n) with any.

An eviction stops no timer, as that would wait for main memory. A timer is stale once its object
has left or been stored again, and stale ones are skipped or squeezed out.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from cachesim.core.arrays import Array, PerObject, record, scalars
from cachesim.engine.hooks import Setup
from cachesim.jit.intrinsics import preload
from cachesim.jit.kernels import compiled, inline, int64
from cachesim.structures.heap import Heap
from cachesim.structures.queue import NONE

TIMER = record(deadline=np.float64, obj=np.uint32, next=np.uint32, chain=np.uint32)
CHAINS = 4093  # TTLs that share a remainder only make for shorter chains
SLACK = 4  # logged timers for each running one, before the log is squeezed
SHORTEST, LONGEST = 256, 2**32 - 64
LOOK_AHEAD = 48


@inline
def deadline_of(start: float, seconds: float) -> float:
    """The float just below their sum, since 0.14 + 1 comes out above 1.14."""
    return start + seconds - abs(start + seconds) * 2.0**-53 if seconds < np.inf else np.inf


@compiled
class Timers(NamedTuple):
    log: Array
    """In order of starting. Its first entry is not used, so that a slot of 0 means none."""
    slots: PerObject
    """Each object's latest timer. Empty for a trace without TTLs."""
    heads: Heap
    """Slots, by deadline and then by slot."""
    tails: Array
    totals: Array
    """`due` is the first deadline."""

    @classmethod
    def empty(cls, objects: int, residents: int) -> "Timers":
        rows = min(LONGEST, min(SLACK * residents, objects + objects // 4) + SHORTEST) + LOOK_AHEAD
        slots, tails = np.zeros(objects, np.uint32), np.zeros(CHAINS * (objects > 0), np.uint32)
        totals = scalars(due=np.inf, next=1, limit=SHORTEST)
        return cls(np.zeros(rows, TIMER), slots, Heap.empty(rows, rows), tails, totals)

    def start(self, obj: int, now: float, ttl: float, resident: Array) -> None:
        totals = self.totals[0]
        slot, timer = totals["next"], self.log[uint64(totals["next"])]
        timer["deadline"], timer["obj"] = deadline_of(now, ttl), obj
        timer["chain"] = uint64(int64(min(ttl, 1e12) * 1000)) % uint64(CHAINS)
        self.slots[uint64(obj)], totals["next"] = slot, slot + 1
        if slot + 1 >= totals["limit"]:
            self.squeeze(resident)
            for unlinked in range(1, totals["next"]):
                self.link(unlinked)
        else:
            self.link(slot)

    def stop(self, obj: int) -> None:
        if len(self.slots):
            self.slots[uint64(obj)] = 0

    def first_due(self, now: float, resident: Array) -> int:
        """A cached object whose time has come, or NONE."""
        totals, heads = self.totals[0], self.heads
        while now >= totals["due"]:
            slot = heads.lowest()
            timer = self.log[uint64(slot)]
            if timer["next"]:
                following = self.log[timer["next"]]
                preload(self.log, following["next"])
                preload(self.slots, following["obj"])
                preload(resident, following["obj"])
                heads.replace_lowest(int64(timer["next"]), following["deadline"], timer["next"])
            else:
                heads.remove(slot)
                if self.tails[timer["chain"]] == slot:
                    self.tails[timer["chain"]] = 0
            totals["due"] = heads.entries[1]["key"] if heads.length[0] else np.inf
            if resident[timer["obj"]] & (self.slots[timer["obj"]] == slot):
                return int64(timer["obj"])
        return NONE

    def link(self, slot: int) -> None:
        timer = self.log[uint64(slot)]
        tail = self.tails[timer["chain"]]
        self.tails[timer["chain"]], timer["next"] = slot, 0
        if tail and self.log[tail]["deadline"] <= timer["deadline"]:
            self.log[tail]["next"] = slot
        else:
            self.heads.put(slot, timer["deadline"], slot)
            self.totals[0]["due"] = self.heads.entries[1]["key"]

    def squeeze(self, resident: Array) -> None:
        """Keeps the running timers, and leaves them unlinked."""
        totals, log, kept = self.totals[0], self.log, uint64(1)
        for slot in range(uint64(1), uint64(totals["next"])):
            preload(self.slots, log[slot + uint64(LOOK_AHEAD)]["obj"])
            preload(resident, log[slot + uint64(LOOK_AHEAD)]["obj"])
            obj, deadline, chain = log[slot]["obj"], log[slot]["deadline"], log[slot]["chain"]
            is_running = resident[obj] & (self.slots[obj] == slot)
            log[kept]["obj"], log[kept]["deadline"], log[kept]["chain"] = obj, deadline, chain
            self.slots[obj], self.tails[chain] = kept if is_running else self.slots[obj], 0
            kept += uint64(is_running)
        self.heads.clear()
        totals["next"] = kept
        totals["limit"] = min(len(log) - LOOK_AHEAD, SLACK * int64(kept) + SHORTEST)


@compiled
class Expiry(NamedTuple):
    """A run's clock, and its objects' TTLs."""

    timers: Timers
    ttls: Array
    """Each object's last known TTL, for a policy that prefetches. Otherwise empty."""
    totals: Array
    default_ttl: float

    @classmethod
    def empty(cls, setup: Setup, has_ttls: bool, default_ttl: float, prefetches: bool) -> "Expiry":
        if not has_ttls:
            return cls(Timers.empty(0, 0), np.zeros(0), scalars(now=np.nan), 0.0)
        timers, ttls = Timers.empty(setup.objects, setup.residents), setup.objects * prefetches
        return cls(timers, np.zeros(ttls), scalars(now=np.nan), float(default_ttl))

    def start(self, obj: int, ttl: float, resident: Array) -> None:
        """The object has just been stored, or stored again."""
        if (ttl or self.default_ttl) > 0:
            self.timers.start(obj, self.totals[0]["now"], ttl or self.default_ttl, resident)
        else:
            self.timers.stop(obj)

    def hold_for(self, obj: int, seconds: float, resident: Array) -> None:
        if seconds < np.inf:
            self.timers.start(obj, self.totals[0]["now"], max(0.0, seconds), resident)
        else:
            self.timers.stop(obj)

    def last_ttl(self, obj: int) -> float:
        return self.ttls[obj] if len(self.ttls) else 0.0
