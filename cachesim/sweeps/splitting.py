"""Splits a study into tasks for a cluster. Each reads its trace, so they should be few and even."""

import math
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from cachesim.core.errors import CachesimError
from cachesim.sweeps.plan import Job, Settings
from cachesim.sweeps.sites import Shard, evenly
from cachesim.sweeps.task import Task
from cachesim.traces.io.folders import parts_of
from cachesim.traces.trace import Trace

# Costs are in runs of LRU, roughly as the benchmarks have them.
RUN_COSTS = {
    **dict.fromkeys(("lru", "fifo", "sieve", "clock", "random", "mru"), 1),
    **dict.fromkeys(("gdsf", "hyperbolic", "lhd", "lru-k", "lecar", "cacheus", "hazard"), 8),
    **dict.fromkeys(("fnn", "la-e2"), 100),
    **dict.fromkeys(("lrb", "na-caching"), 1500),
}
USUAL_RUN_COSTS = {"oracle": 4, "learned": 10}
FORECAST_COSTS = {"hazard": 40, "popcaching": 100}
LARGEST_COST = 80
"""Of a task, if there are few traces. Workers that join later then find some left."""


class Assignment(NamedTuple):
    trace_index: int
    jobs: list[Job]
    shard: Shard


def assignments(
    work: Mapping[int, tuple[Trace, Sequence[Job]]], settings: Settings, workers: int
) -> list[Assignment]:
    """The heaviest traces first. Sites are shared out only where the runs are too few."""
    units = {index: _units(trace, jobs, settings) for index, (trace, jobs) in work.items()}
    weights = {index: _bytes_of(work[index][0]) * sum(units[index].values()) for index in work}
    whole, tasks = sum(weights.values()), []
    for index in sorted(work, key=lambda index: -weights[index]):
        wanted = math.ceil(workers * weights[index] / whole - 1e-9)
        spare = math.ceil(sum(units[index].values()) / LARGEST_COST / len(work))
        groups = evenly(units[index], max(wanted, spare))
        shards = math.ceil(wanted / len(groups)) if _can_shard(*work[index], settings) else 1
        tasks += [
            Assignment(index, [job for unit in group for job in unit], Shard(shard, shards))
            for group in groups
            for shard in range(shards)
        ]
    return tasks


def _can_shard(trace: Trace, jobs: Sequence[Job], settings: Settings) -> bool:
    """Percentiles and peaks do not add up, so the sites of a timed run stay together."""
    tasks = (Task(job, settings, trace.options) for job in jobs)
    return trace.options.per is not None and not any(t.capabilities.is_timed for t in tasks)


def _units(trace: Trace, jobs: Sequence[Job], settings: Settings) -> dict[tuple[Job, ...], float]:
    """The jobs that must stay together, as they share a forecast, and their cost."""
    sharing: dict[Hashable, list[Task]] = defaultdict(list)
    for job in jobs:
        task = Task(job, settings, trace.options)
        sharing[task.forecast_key].append(task)
    units = {}
    for tasks in sharing.values():
        name, family = tasks[0].policy.name, tasks[0].policy.family
        cost = FORECAST_COSTS.get(name, 1000 if family == "learned" else 4) * bool(
            tasks[0].forecaster
        )
        cost += sum(RUN_COSTS.get(t.policy.name, USUAL_RUN_COSTS.get(family, 2)) for t in tasks)
        units[tuple(task.job for task in tasks)] = float(cost)
    return units


def _bytes_of(trace: Trace) -> int:
    with suppress(OSError, CachesimError):  # a worker will say what is wrong
        return max(1, sum(map(os.path.getsize, parts_of(trace.name))))
    return 1
