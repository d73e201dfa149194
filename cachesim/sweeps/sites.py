"""`--per`: the same runs on one cache for each site, and their totals.

The sites take turns, so memory holds only one's objects at a time.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

from cachesim.core.errors import collecting_warnings
from cachesim.core.progress import Progress, silent
from cachesim.engine.outcomes import Collector
from cachesim.engine.timeline import SharedWindows, Timeline
from cachesim.engine.waiting import Peaks, Waits
from cachesim.sweeps.local import Sweep
from cachesim.sweeps.packs import BySite, Pack, in_packs
from cachesim.sweeps.plan import Job, Settings, build_policy, decoder_for
from cachesim.sweeps.recording import Recording
from cachesim.sweeps.result import Failure, Result, joined
from cachesim.sweeps.task import Task
from cachesim.traces.dense.decoder import Decoder, Objects
from cachesim.traces.dense.sites import Sites
from cachesim.traces.trace import Trace

T = TypeVar("T")


class RunFile(Protocol):
    """A file of what a single job did, such as its misses."""

    def of(self, decoder: Decoder, site: str | None) -> Collector:
        """What is to see the cache that comes next."""

    def write(self) -> None: ...


class Shard(NamedTuple):
    """One of several even shares of the sites. It may be empty, and then gives no result."""

    number: int = 0
    of: int = 1


def run_jobs(
    trace: Trace,
    jobs: Sequence[Job],
    settings: Settings,
    progress: Progress = silent,
    files: Sequence[RunFile] = (),
    shard: Shard = Shard(),  # noqa: B008
) -> Iterator[tuple[Job, Result | Failure]]:
    """Each run as it ends, on one cache or on one for each site. `files` are for a single job."""
    policies = [build_policy(spec) for spec in {job.policy for job in jobs}]
    decoder = decoder_for(trace, policies, progress, keeps_ids=bool(files))
    if trace.options.per is not None:
        return _Fleet(trace, decoder, jobs, settings, files).run(progress, shard)
    sweep = Sweep(trace, decoder, jobs, settings, progress)
    for file in files:
        sweep.tasks[0].guests.append(file.of(decoder, None))
    return iter(sweep)


class _Fleet:
    """Shares, warm-ups and windows are those of the whole trace."""

    def __init__(
        self,
        trace: Trace,
        decoder: Decoder,
        jobs: Sequence[Job],
        settings: Settings,
        files: Sequence[RunFile],
    ) -> None:
        self._decoder, self._settings, self._files = decoder, settings, files
        self._whole = whole = Recording(trace, decoder, settings)
        tasks = [Task(job, settings, trace.options) for job in jobs]
        timed = {task.job for task in tasks if task.capabilities.is_timed}
        has_weights = settings.checkpoint or settings.checkpoints
        keeps_rows = bool(any(settings.spans()) or files or has_weights or timed or settings.price)
        keeps_rows |= any(build_policy(job.policy).has_plugin for job in jobs)  # for its errors
        waits = any(task.needs_recording for task in tasks)
        self._packs = not (keeps_rows or waits or decoder.needs_ids)
        with collecting_warnings(whole.warnings):
            self._sites = Sites(trace, decoder, keeps_rows)
            whole.adopt(self._sites.outline, self._sites.reads)
            whole.warn_if_trained_on(job.policy for job in jobs)
        self._jobs = {job: _resolved(job, decoder.objects) for job in jobs}
        self._shared = {self._jobs[job]: self._shared_collectors(job in timed) for job in jobs}
        self._warnings: dict[Job, list[str]] = {job: [] for job in self._shared}

    def _shared_collectors(self, is_timed: bool) -> list[Collector]:
        """Those of one job whose figures cut across the sites."""
        collectors: list[Collector] = [Waits(), Peaks(is_shared=True)] if is_timed else []
        whole, window = self._whole, self._settings.spans()[1]
        if window is not None:
            span = window.in_requests(whole.reads, up=True)
            windows = SharedWindows(span, whole.warmup, whole.spool)
            collectors.append(Timeline(windows, self._settings.objective.needs_sizes))
        return collectors

    def run(self, progress: Progress, shard: Shard) -> Iterator[tuple[Job, Result | Failure]]:
        sites = dict(sorted(self._sites.by_name.items()))
        shares = evenly({name: site.rows for name, site in sites.items()}, shard.of)
        if shard.number >= len(shares):
            return
        own = {name: sites[name] for name in sorted(shares[shard.number])}
        turns = list(in_packs(own)) if self._packs else []
        packed = {name for names in turns for name in names}
        turns += [[name] for name in own if name not in packed]
        results: dict[Job, list[Result]] = {job: [] for job in self._shared}
        failures: dict[Job, Failure] = {}
        for done, names in enumerate(turns):
            progress("Caches", done, len(turns))
            if not (jobs := [job for job in results if job not in failures]):
                break
            for job, ending in self._run_sites(names, jobs):
                if isinstance(ending, Failure):
                    failures[job] = ending
                else:
                    results[job].append(ending)
        for job, resolved in self._jobs.items():
            yield job, failures.get(resolved) or self._total(job, results[resolved])

    def _run_sites(
        self, names: list[str], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Result | Failure]]:
        """One site, or a pack of them."""
        site, rows = self._sites.by_name[names[0]], self._whole.warmup.rows
        decoder = self._decoder.twin(site)
        settings = replace(self._settings, warmup=None, window=None, price=None, warmup_rows=rows)
        pack = Pack(self._sites, names, self._decoder) if len(names) > 1 else None
        sweep = Sweep(site, pack or decoder, jobs, settings)
        counted = {job: BySite(names) for job in jobs}
        for task in sweep.tasks:
            task.guests = [*self._shared[task.job], counted[task.job]]
            task.guests += [file.of(decoder, names[0]) for file in self._files]
            task.warnings = self._warnings[task.job]
        for job, ending in sweep:
            if isinstance(ending, Result):
                ending = replace(ending, caches=counted[job].caches())
            yield job, ending

    def _total(self, job: Job, results: Sequence[Result]) -> Result:
        shared, warmup = self._shared[self._jobs[job]], self._settings.warmup
        total = self._whole.priced(joined(results))
        return replace(
            total,
            **{key: value for each in shared for key, value in each.figures().items()},
            cache=job.cache,
            warnings=self._whole.warnings + total.warnings,
            warmup=warmup,
            train=warmup if self._settings.trains else None,
            passed=self._decoder.passed,
        )


def _resolved(job: Job, objects: Objects) -> Job:
    capacity = job.capacity
    if not capacity.relative:
        return job
    amount = capacity.resolve(objects.count, objects.bytes)
    return replace(job, cache=f"{amount}B" if capacity.unit == "bytes" else str(amount))


def evenly(costs: Mapping[T, float], groups: int) -> list[list[T]]:
    """At most so many groups. The dearest item left always joins the cheapest group."""
    loads = [(0.0, n) for n in range(max(1, min(groups, len(costs))))]
    members: list[list[T]] = [[] for _ in loads]
    for item in sorted(costs, key=lambda item: -costs[item]):
        load, n = loads[0]
        members[n].append(item)
        heapq.heapreplace(loads, (load + costs[item], n))
    return members
