"""Hit ratio against capacity, and the smallest cache that reaches a target."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cachesim.analysis.replays import Replays
from cachesim.analysis.sampling import Estimates, check_share
from cachesim.core.arrays import Array
from cachesim.core.errors import CachesimError
from cachesim.core.objectives import HITS, Objective
from cachesim.core.progress import Progress, silent
from cachesim.core.units import Capacity, listed
from cachesim.engine.stack import StackDistances
from cachesim.sweeps.local import NO_SIZES
from cachesim.sweeps.plan import Job, Settings, build_policy, plan_jobs
from cachesim.sweeps.task import Task
from cachesim.traces.trace import Trace

GRID_POINTS = 21
TIMED_KEYS = ("latency_mean", "latency_p95")
Point = dict[str, Any]
"""The keys of `mrc --json`."""


def curves_of(
    trace: Trace,
    policies: Any = "lru",
    sizes: Any = None,
    by_bytes: bool = False,
    metric: Objective = HITS,
    sample: float = 1.0,
    seed: int = 0,
    settings: Settings = Settings(),  # noqa: B008
    progress: Progress = silent,
) -> list["Curve"]:
    """One for each policy, from one reading of the trace. `sizes` only decides the unit."""
    unit = _unit_of(sizes, by_bytes)
    plan_jobs(policies, sizes or ("1B" if unit == "bytes" else "1"), [seed], settings)
    check_share(sample)
    specs = listed([policies])
    whole = Replays(trace, replace(settings, objective=metric), seed, specs, progress)
    if not whole.has_sizes and (unit == "bytes" or metric.needs_sizes):
        raise CachesimError(NO_SIZES) if unit == "bytes" else metric.lacking(trace.label)
    replays = Estimates(whole, sample) if sample < 1 else whole
    return [Curve(replays, spec, unit, metric, is_alone=len(specs) == 1) for spec in specs]


class Curve:
    """LRU's hits come from stack distances where those are exact. All else is simulated."""

    def __init__(
        self, replays: Replays, spec: str, unit: str, metric: Objective, is_alone: bool
    ) -> None:
        self._replays, self._spec, self._unit, self._metric = replays, spec, unit, metric
        self._whole = replays.whole if isinstance(replays, Estimates) else replays
        policy = build_policy(spec)
        self._is_oracle = policy.family == "oracle"
        self._hits_by_size: Array | None = None
        is_lru = (policy.name, policy.admit.name, policy.prefetch.name) == ("lru", "none", "none")
        needs = Task(Job(spec, "1", 0), replays.settings, replays.trace.options).capabilities
        ttl, is_timed = needs.default_ttl, needs.is_timed
        is_stack = is_lru and not (replays.expires or ttl or is_timed or self._whole.has_updates)
        if is_stack and unit == "objects" and metric is HITS:
            self._measure_stack(streams=is_alone)
        elif is_stack and unit == "bytes":
            replays.keeps_times = not is_alone
            replays.measure_lru_by_bytes()
        else:
            _ = replays.recording

    def _measure_stack(self, streams: bool) -> None:
        replays, distances = self._replays, StackDistances()
        recording = replays.stream()
        if not streams or recording.warmup.needs_whole_trace:
            recording, streams = replays.recording, False
        for chunk in recording if streams else recording.spool:
            distances.add(chunk, recording.warmup.rows_in(chunk))
        recording.finish()
        self._counted = recording.reads - recording.warmup.reads
        self._hits_by_size = np.cumsum(distances.counts[: replays.objects.count])

    def resolve(self, sizes: Any) -> list[int]:
        objects = self._whole.objects
        return [
            Capacity.parse(size).resolve(objects.count, objects.bytes) for size in listed(sizes)
        ]

    def grid(self, every_size: bool = False) -> list[int]:
        whole = self._whole.working_set(self._unit)
        if every_size and self._replays.expires:
            raise CachesimError(
                "--all needs the one-pass curve, which is wrong where objects expire. "
                "List sizes with --cache, or ignore the TTLs with --ttl none."
            )
        if every_size and self._hits_by_size is None:
            raise CachesimError(
                "--all needs the one-pass curve: plain lru, with sizes in objects, by hits."
            )
        if every_size:
            return list(range(1, whole + 1))
        smallest = min(whole, max(1 / self._replays.share, whole / 10_000))
        return sorted({*map(round, np.geomspace(smallest, whole, GRID_POINTS)[:-1]), whole})

    def points(self, capacities: Sequence[int]) -> list[Point]:
        replays = self._replays
        common: Point = {"trace": replays.trace.title, "policy": self._spec, "unit": self._unit}
        common |= {"oracle": self._is_oracle, "metric": self._metric.name}
        common |= {"estimate": replays.share < 1, "sample": replays.share}
        more: list[Point]
        if self._hits_by_size is not None:
            counts, more = self._from_stack(capacities), [{}] * len(capacities)
        else:
            runs = replays.run((self._spec, size, self._unit) for size in capacities)
            counts = [(r.requests, r.hits, r.byte_hit_ratio, r.origin_bytes) for r in runs]
            keys = [*TIMED_KEYS, self._metric.ratio]
            more = [{k: getattr(r, k) for k in keys if getattr(r, k) is not None} for r in runs]
            if self._metric.ratio not in more[0]:
                raise self._metric.lacking(replays.trace.label)
        return [
            common
            | {"requests": requests, "capacity": size, "hits": hits, "hit_ratio": hits / requests}
            | {"miss_ratio": 1 - hits / requests, "byte_hit_ratio": ratio, "origin_bytes": fetched}
            | rest
            for size, (requests, hits, ratio, fetched), rest in zip(
                capacities, counts, more, strict=True
            )
        ]

    def _from_stack(self, capacities: Sequence[int]) -> list[tuple[int, int, Any, Any]]:
        replays, table = self._replays, self._hits_by_size
        assert table is not None
        if not isinstance(replays, Estimates):
            hits = table[np.minimum(capacities, len(table)) - 1].tolist()
            return [(self._counted, count, None, None) for count in hits]
        requests = self._whole.stats.requests
        hits = [int(table[min(replays.shrunk(size), len(table)) - 1]) for size in capacities]
        misses = [round((self._counted - count) / replays.share) for count in hits]
        return [(requests, max(0, requests - count), None, None) for count in misses]

    def smallest_for(self, target: float) -> Point:
        """By bisection below the first size of the grid that is enough."""
        coarse, ratio = self.points(self.grid()), self._metric.ratio
        answer = next((point for point in coarse if point[ratio] >= target), None)
        if answer is None:
            best = max(coarse, key=lambda point: point[ratio])
            return best | {"capacity": None, "target": target, "reached": False}
        too_small = max(
            (p["capacity"] for p in coarse if p["capacity"] < answer["capacity"]), default=0
        )
        while answer["capacity"] - too_small > 1:
            (middle,) = self.points([(too_small + answer["capacity"]) // 2])
            if middle[ratio] >= target:
                answer = middle
            else:
                too_small = middle["capacity"]
        return answer | {"target": target, "reached": True}


def _unit_of(sizes: Any, by_bytes: bool) -> str:
    units = {Capacity.parse(size).unit for size in listed([] if sizes is None else sizes)}
    if len(units := units | ({"bytes"} if by_bytes else set())) > 1:
        raise CachesimError(
            "A curve has one unit. Give every size in objects, or every size in bytes."
        )
    return "bytes" if "bytes" in units else "objects"
