"""`explain` with two policies: which reads only one of them hit, and how each chose its victims."""

from typing import Any

import numpy as np

from cachesim.core.arrays import Array
from cachesim.engine.history import NEVER, Events, History, Stays, is_eviction, is_use
from cachesim.engine.outcomes import OUTDATED, PREFETCHED, UNCACHEABLE, Outcomes
from cachesim.engine.stack import NO_DISTANCE, StackDistances
from cachesim.jit.kernels import int64, kernel
from cachesim.structures.heap import Heap
from cachesim.sweeps.recording import Recording
from cachesim.traces.batch import READ
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.dense.spool import STASH_BYTES, Store

EDGES = np.append(0, 4 ** np.arange(31))
"""Where each band of a histogram starts. The last is for values that do not exist."""


class Choices(History):
    def __init__(self, recording: Recording) -> None:
        super().__init__(Store(STASH_BYTES))
        self._warmup, self.hits = recording.warmup, np.zeros(recording.spool.requests, np.bool_)

    def add(self, chunk: Chunk, outcomes: Outcomes) -> None:
        super().add(chunk, outcomes)
        self.hits[chunk.start : chunk.start + len(chunk)] = outcomes.hits

    def judged(self) -> dict[str, Any]:
        stays, cached = Stays(), Heap.empty(self.objects, self.objects)
        by_age, as_belady, unused = np.zeros(len(EDGES), np.int64), 0, 0
        for events, next_uses in self:
            ages, hits, _ = stays.follow(events)
            is_farthest = np.zeros(len(ages), np.bool_)
            _mark_farthest(cached, events, next_uses, is_farthest)
            counted = is_eviction(events.kind) & (events.row >= self._warmup.rows)
            by_age += _histogram(ages[counted])
            as_belady += int(np.count_nonzero(is_farthest & counted))
            unused += int(np.count_nonzero(hits[counted] == 0))
        totals = {"evictions": int(by_age.sum()), "evictions_as_belady": as_belady}
        return totals | {"evictions_unused": unused, "eviction_ages": _bands(evictions=by_age)}


@kernel
def _mark_farthest(cached: Heap, events: Events, next_uses: Array, is_farthest: Array) -> None:
    """For each object that leaves: whether no cached object is next used later than it."""
    for n in range(len(next_uses)):
        kind, obj = events.kind[n], int64(events.obj[n])
        if is_use(kind) or kind == PREFETCHED:
            cached.put(obj, -np.inf if next_uses[n] == NEVER else -next_uses[n], 0)
        elif kind != UNCACHEABLE and kind != OUTDATED and cached.holds(obj):
            is_farthest[n] = cached.key_of(obj) == cached.key_of(cached.lowest())
            cached.remove(obj)


def where_hits_differ(recording: Recording, hits: Array, rival_hits: Array) -> dict[str, Any]:
    """The counted reads by their reuse distance, and by their object's reads in the whole trace."""
    reads, stack = np.zeros(recording.objects.count, np.int64), StackDistances()
    for chunk in recording.spool:
        np.add.at(reads, chunk.ids[chunk.is_kind(READ)], 1)
    sums = np.zeros((2, 3, len(EDGES)), np.int64)
    for chunk in recording.spool:
        distances = stack.add(chunk).astype(np.int64)
        distances[distances == NO_DISTANCE] = EDGES[-1]
        ours, theirs = hits[chunk.rows], rival_hits[chunk.rows]
        counted = chunk.is_kind(READ) & (chunk.rows >= recording.warmup.rows)
        for counts, values in zip(sums, (distances, reads[chunk.ids]), strict=True):
            counts += [
                _histogram(values[counted & rows]) for rows in (True, ours > theirs, ours < theirs)
            ]
    by_distance, by_frequency = (
        _bands(requests=a, only_policy=b, only_rival=c) for a, b, c in sums
    )
    return {"by_distance": by_distance, "by_frequency": by_frequency}


def _histogram(values: Array) -> Array:
    return np.bincount(np.searchsorted(EDGES, values, "right") - 1, minlength=len(EDGES))


def _bands(**counts: Array) -> list[dict[str, int | None]]:
    """Those that hold anything."""
    bounds = [*zip(EDGES[:-1].tolist(), (EDGES[1:] - 1).tolist(), strict=True), (None, None)]
    return [
        {"low": low, "high": high} | {name: int(each[n]) for name, each in counts.items()}
        for n, (low, high) in enumerate(bounds)
        if any(each[n] for each in counts.values())
    ]
