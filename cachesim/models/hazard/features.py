"""Describes each request from the past alone, and keeps some as samples to train on."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from cachesim.core.arrays import Array, aligned_zeros, record, scalars
from cachesim.core.intrinsics import prefetch
from cachesim.core.jit import float_inline, float_kernel, inline, int64
from cachesim.models.hazard.bins import TILE
from cachesim.structures.queue import Queue
from cachesim.structures.random import Random

INPUTS = 32
GROUPS = {
    "gaps": (1, 2, 3, 4, 5),
    "counts": (6, 7, 8, 9, 10, 11, 12, 13),
    "context": (14, 15, 16, 17, 18),
    "neighbours": (19, 20, 21, 22, 23),
    "visits": (24, 27, 28, 29),
    "size": (25,),
    "clock": (26,),
    "catalog": (30, 31),
}
"""The inputs that each name in `features=` turns on. Input 0 is the constant 1."""
HALF_LIVES = 2.0 ** np.array([5, 8, 11, 14, 17, 20])
_GAPS = 2 ** ((np.arange(8 * 64) + 0.5) / 8)
DECAYS = (0.5 ** (_GAPS[:, None] / HALF_LIVES)).astype(np.float32)
NO_GAP = float32(24)  # the logarithm that stands for a gap never seen
OBJECT = record(
    last=np.int64,
    wall=np.float64,
    sample=np.int32,
    before=np.uint32,
    after=np.uint32,
    total=float32,
    born=float32,
    gaps=(float32, 4),
    counts=(float32, 6),
    visits=(float32, 4),
)
WAIT = record(clock=np.int64, wait=np.int64)
"""A sample's `wait` is 0 until its object returns, and negative if it was forgotten by then."""
RECENT, LASTING = 1 << 15, 1 << 17
"""How many samples are kept of the latest requests, and of the whole past."""
RECENT_SPAN = 1 << 17


@inline
def _log2(value: Any) -> Any:
    """Exact at powers of two and linear between, which is all that a network needs."""
    return float32(float32(value).view(np.int32) - np.int32(127 << 23)) * float32(2.0**-23)


@inline
def _scaled(logarithm: Any) -> Any:
    return logarithm * float32(0.2) - float32(2)


class Past(NamedTuple):
    objects: Array
    samples: Array
    waits: Array
    remembered: Queue
    """The objects with a history, if `limit` is not 0."""
    catalog: Array
    means: Array
    totals: Array
    random: Random
    limit: int

    @classmethod
    def empty(cls, objects: int, limit: int, catalog: Array, seed: int) -> "Past":
        return cls(
            np.zeros(objects + 1, OBJECT),
            aligned_zeros((RECENT + LASTING, INPUTS), np.float32),
            np.zeros(RECENT + LASTING, WAIT),
            Queue.empty(objects if limit else 0),
            catalog,
            np.zeros(8, np.float32),
            scalars(clock=0, previous=0, remembered=0, recent=0, lasting=0),
            Random.seeded(seed, stream=2),
            limit,
        )


@float_kernel
def describe(past: Past, ids: Array, times: Array, sizes: Array, inputs: Array) -> None:
    totals = past.totals[0]
    for row in range(len(ids)):
        prefetch(past.objects, ids[min(row + 8, len(ids) - 1)])
        obj, x = int64(ids[row]), inputs[row // TILE, :, row % TILE]
        totals["clock"] += 1
        if past.limit:
            _remember(past, obj)
        seen = past.objects[obj]
        _label(past, seen, totals["clock"] - seen["last"])
        x[0] = 1
        x[25] = _scaled(_log2(sizes[row] + 1)) - float32(1) if len(sizes) else float32(0)
        _describe_time(past, obj, len(times) > 0, times[row] if len(times) else 0.0, x)
        _describe_neighbours(past, obj, x)
        _describe_history(past, seen, x)
        seen["sample"] = _keep_sample(past, x)
        totals["previous"] = obj


@float_inline
def _describe_history(past: Past, seen: Any, x: Array) -> None:
    clock, means, is_new = past.totals[0]["clock"], past.means, seen["last"] == 0
    gaps, counts = seen["gaps"], seen["counts"]
    gap = NO_GAP if is_new else _log2(clock - seen["last"])
    if is_new:
        seen["total"], seen["born"] = 0, clock
    for n in range(3, 0, -1):
        gaps[n] = NO_GAP if is_new else gaps[n - 1]
    gaps[0] = gap
    x[1] = is_new
    for n in range(4):
        x[2 + n] = _scaled(gaps[n])
    step = np.uint32(gap * float32(8))
    for n in range(6):
        counts[n] = (float32(0) if is_new else counts[n] * DECAYS[step, n]) + float32(1)
        x[6 + n] = _log2(counts[n]) * float32(0.4)
    visits = seen["visits"]
    # A request counts only as far as it comes after a pause: a burst is one visit.
    for n in range(3):
        pause = float32(1) - DECAYS[step, n + 1]
        visits[n] = (float32(0) if is_new else visits[n] * DECAYS[step, n + 3]) + pause
        x[27 + n] = _log2(visits[n] + float32(0.25)) * float32(0.5)
    visits[3] = (
        gap
        if seen["total"] < 2
        else visits[3] + (gap - visits[3]) * max(float32(1 / 16), float32(1) / seen["total"])
    )
    x[24] = _scaled(visits[3])
    seen["total"] += float32(1)
    seen["last"] = clock
    x[12] = _log2(seen["total"]) * float32(0.3)
    x[13] = _scaled(_log2(max(float32(1), float32(clock) - seen["born"])))
    means[0] += (x[2] - means[0]) * float32(1 / 3)
    means[1] += (x[2] - means[1]) * float32(1 / 16)
    means[2] += (x[2] - means[2]) * float32(1 / 256)
    means[3] += (x[12] - means[3]) * float32(1 / 8)
    x[14], x[15], x[16], x[17], x[18] = means[0], means[1], means[2], means[3], means[4]
    means[4] = x[2]


@float_inline
def _describe_neighbours(past: Past, obj: int, x: Array) -> None:
    """Objects that came first, or last, beside this one. Runs of them tend to recur together."""
    totals, objects, means = past.totals[0], past.objects, past.means
    seen, previous = objects[obj], totals["previous"]
    is_new = seen["last"] == 0
    repeats = float32((not is_new) & (seen["before"] == previous))
    means[5] += (repeats - means[5]) * float32(1 / 8) + float32(1e-20)  # no denormals
    x[19], x[20] = repeats, means[5] * float32(2)
    x[21] = _age(objects[max(0, obj - 1)], totals["clock"])
    x[22] = _age(objects[obj + 1], totals["clock"])
    x[23] = _scaled(NO_GAP) if is_new else _age(objects[seen["after"]], totals["clock"])
    seen["before"], objects[previous]["after"] = previous, obj


@float_inline
def _age(seen: Any, clock: int) -> Any:
    return _scaled(_log2(clock - seen["last"]) if seen["last"] else NO_GAP)


@float_inline
def _describe_time(past: Past, obj: int, has_time: bool, now: float, x: Array) -> None:
    seen = past.objects[obj]
    if has_time:
        x[26] = _scaled(_log2(min(now - seen["wall"], 1e9) + 1) if seen["last"] else NO_GAP)
        seen["wall"] = now
    if len(past.catalog):
        days = now / 86400 - past.catalog[obj, 0]
        x[30] = past.catalog[obj, 1]
        x[31] = _log2(min(max(0.0, days), 1e5) * 24 + 1) * float32(0.2) if has_time else float32(0)


@inline
def _label(past: Past, seen: Any, wait: int) -> None:
    if seen["last"] and seen["sample"] >= 0:
        sample = past.waits[seen["sample"]]
        if sample["clock"] == seen["last"]:  # or else a later request has taken its place
            sample["wait"] = wait


@inline
def _keep_sample(past: Past, x: Array) -> int:
    """Returns the sample's place, or -1. The chance falls, so that old samples last."""
    totals, lot = past.totals[0], past.random.uniform()
    if lot < min(0.5, 2.0 * LASTING / totals["clock"]):
        place = RECENT + (
            totals["lasting"] if totals["lasting"] < LASTING else past.random.below(LASTING)
        )
        totals["lasting"] += 1
    elif lot >= 1 - min(0.5, RECENT / min(RECENT_SPAN, totals["clock"])):
        place = totals["recent"] % RECENT
        totals["recent"] += 1
    else:
        return -1
    sample = past.waits[place]
    sample["clock"], sample["wait"] = totals["clock"], 0
    for n in range(INPUTS):
        past.samples[place, n] = x[n]
    return place


@inline
def _remember(past: Past, obj: int) -> None:
    totals = past.totals[0]
    if past.objects[obj]["last"]:
        past.remembered.remove(obj)
    elif totals["remembered"] < past.limit:
        totals["remembered"] += 1
    else:
        oldest = past.remembered.oldest()
        past.remembered.remove(oldest)
        _label(past, past.objects[oldest], past.objects[oldest]["last"] - totals["clock"])
        past.objects[oldest]["last"] = 0
    past.remembered.push(obj)
