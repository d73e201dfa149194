"""What a trace looks like, in one pass."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cachesim.core.arrays import Array, grown, read_only, record
from cachesim.core.progress import Progress, silent
from cachesim.core.threads import ahead
from cachesim.engine.expiry import deadline_of
from cachesim.engine.rows import no_reads
from cachesim.engine.stack import StackDistances
from cachesim.engine.totals import row_counts
from cachesim.jit.intrinsics import preload
from cachesim.jit.kernels import kernel
from cachesim.traces.batch import DELETE, READ, WRITE
from cachesim.traces.dense.chunk import UNCACHED_READ, UPDATE, Chunk
from cachesim.traces.dense.decoder import Decoder
from cachesim.traces.trace import Trace

QUANTILES = {"min": 0.0, "p10": 0.1, "p50": 0.5, "p90": 0.9, "p99": 0.99, "max": 1.0}
OBJECT = record(requests=np.int64, size=np.int64, first=np.float64, last=np.float64)
SIZELESS = -1
"""The size of an object that is used but shows none. 0 is for one that is only deleted."""
LOOK_AHEAD = 16
FEWEST_FOR_A_FIT = 5


@dataclass(frozen=True)
class Profile:
    figures: dict[str, Any]
    """The keys of `inspect --json`."""
    frequencies: Array
    """Reads of each object that has any, the most requested first."""
    life_spans: Array
    """From each object's first request to its last, in seconds, or else in requests."""
    hourly: Array | None
    """Requests by hour of the day, in UTC."""


def profile_trace(trace: Trace, progress: Progress = silent) -> Profile:
    decoder, distances = Decoder(trace, progress=progress), StackDistances()
    seen, hourly = np.zeros(0, OBJECT), np.zeros(24, np.int64)
    counts, start, end = Counter[str](), np.inf, -np.inf
    deadlines, unlimited_hits = np.zeros(0), 0
    for chunk in _measured(decoder, distances):
        seen = grown(seen, chunk.objects)
        kind = np.zeros(len(chunk), np.uint8) if chunk.kind is None else chunk.kind
        times, sizes = chunk.time, chunk.size
        if times is None:
            times = counts["requests"] + np.cumsum(kind == READ, dtype=np.float64)
        sizes = np.zeros(len(chunk), np.int64) if sizes is None else sizes
        resizes = kind == WRITE if chunk.resizes is None else chunk.resizes | (kind == WRITE)
        _note(seen, hourly, *map(read_only, (chunk.ids, kind, resizes, times, sizes)))
        is_simulated = decoder.has_ttls or chunk.if_cached is not None
        if is_simulated:
            deadlines = grown(deadlines, chunk.objects)
            ttls = np.zeros(len(chunk)) if chunk.ttl is None else chunk.ttl
            ttls = np.where(ttls > 0, ttls, trace.options.default_ttl() or np.inf)
            unlimited_hits += _fresh_hits(
                deadlines, *map(read_only, (chunk.ids, chunk.filled_operations(), times, ttls))
            )
        counts.update(row_counts(chunk))
        start, end = min(start, float(times[0])), float(times[-1])
    if not (requests := counts["requests"]):
        raise no_reads(trace.name)
    seen = seen[: chunk.objects]
    has_time, has_size = chunk.time is not None, chunk.size is not None
    requests_of, used = seen["requests"].copy(), seen["size"] != 0
    is_read, sizes = requests_of > 0, np.maximum(0, seen["size"][used])
    frequencies, span = np.sort(requests_of[is_read])[::-1], end - start
    quantiles = np.quantile(sizes, list(QUANTILES.values()), method="inverted_cdf").tolist()
    figures = {
        "trace": trace.title,
        "requests": requests,
        "objects": len(sizes),
        "passed": decoder.passed,
        "writes": counts["writes"],
        "deletes": counts["deletes"],
        "uncacheable": counts["uncacheable"],
        "bytes_requested": counts.get("bytes_requested"),
        "object_bytes": decoder.objects.bytes if has_size else None,
        "start": start if has_time else None,
        "span_seconds": span if has_time else None,
        "requests_per_second": requests / span if has_time and span else None,
        "one_hit_share": float(np.mean(frequencies == 1)),
        "zipf_exponent": zipf_exponent(frequencies),
        "size_quantiles": dict(zip(QUANTILES, quantiles, strict=True)) if has_size else None,
        "reuse_quantiles": _quantiles_of_counts(distances.counts),
        "max_hit_ratio": int(unlimited_hits if is_simulated else distances.counts.sum()) / requests,
        "logged_hit_ratio": counts["logged_hits"] / requests if "logged_hits" in counts else None,
    }
    life_spans = (seen["last"] - seen["first"])[is_read]
    return Profile(figures, frequencies, life_spans, hourly if has_time else None)


def _measured(chunks: Iterable[Chunk], distances: StackDistances) -> Iterator[Chunk]:
    """Measures each chunk on another core."""

    def measure(chunk: Chunk) -> Chunk:
        distances.add(chunk)
        return chunk

    return ahead(map(measure, chunks))


def zipf_exponent(frequencies: Array) -> float | None:
    """The slope of frequency on rank in logarithms, leaving out the tail, which is mostly noise."""
    head = np.count_nonzero(frequencies >= FEWEST_FOR_A_FIT)
    if head < 3:
        return None
    ranks = np.unique(np.geomspace(1, head, 100).round().astype(np.int64))
    return max(0.0, -float(np.polyfit(np.log(ranks), np.log(frequencies[ranks - 1]), 1)[0]))


def _quantiles_of_counts(counts: Array) -> dict[str, int] | None:
    below = np.cumsum(counts)
    if not below[-1]:
        return None
    return {k: int(np.searchsorted(below, max(1, q * below[-1]))) for k, q in QUANTILES.items()}


@kernel
def _note(
    seen: Array, hourly: Array, ids: Array, kind: Array, resizes: Array, times: Array, sizes: Array
) -> None:
    hour, hour_ends = 0, -np.inf
    for row in range(len(ids)):
        preload(seen, ids[min(row + LOOK_AHEAD, len(ids) - 1)])
        entry = seen[ids[row]]
        if kind[row] != DELETE and (entry["size"] <= 0 or (resizes[row] and sizes[row])):
            entry["size"] = sizes[row] or SIZELESS
        if kind[row] == READ:
            entry["first"] = entry["first"] if entry["requests"] else times[row]
            entry["requests"] += 1
            entry["last"] = times[row]
            if times[row] >= hour_ends:  # a chunk's clock never steps back
                hour, hour_ends = int(times[row] // 3600 % 24), (times[row] // 3600 + 1) * 3600
            hourly[hour] += 1


@kernel
def _fresh_hits(deadlines: Array, ids: Array, kind: Array, times: Array, ttls: Array) -> int:
    """Those of an unlimited cache. A deadline of 0 means not cached."""
    hits = 0
    for row in range(len(ids)):
        deadline = deadlines[ids[row]]
        is_cached = deadline != 0 and times[row] < deadline
        if kind[row] == READ and is_cached:
            hits += 1
        elif kind[row] != UNCACHED_READ and (is_cached or kind[row] != UPDATE):
            deadlines[ids[row]] = 0 if kind[row] == DELETE else deadline_of(times[row], ttls[row])
    return hits
