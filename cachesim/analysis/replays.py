"""A trace read once, for questions whose next run depends on the last."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

from cachesim.analysis.byte_curve import ByteCurve
from cachesim.analysis.stats import TraceStats
from cachesim.core.errors import CachesimError
from cachesim.core.progress import Progress, silent
from cachesim.sweeps.passes import Passes
from cachesim.sweeps.plan import Job, Settings, build_policy, decoder_for
from cachesim.sweeps.recording import Decoded, Recording
from cachesim.sweeps.result import Failure, Result
from cachesim.sweeps.task import Task
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.dense.decoder import Decoder, Objects
from cachesim.traces.dense.spool import Spool
from cachesim.traces.trace import Trace

Run = tuple[str, int, str]
"""A policy's spec, a capacity and its unit."""


class Replays:
    """It keeps what `policies` need to know of each object."""

    share = 1.0
    """Of the objects. Below 1, results are estimates."""
    keeps_times = True
    """Whether its recording will."""
    _byte_curve: ByteCurve | None = None

    def __init__(
        self,
        trace: Trace,
        settings: Settings,
        seed: int = 0,
        policies: Iterable[str] = (),
        progress: Progress = silent,
        keeps_ids: bool = False,
    ) -> None:
        if trace.options.per is not None:
            raise CachesimError("This sizes one cache, so drop per. Choose a place with where.")
        self.trace, self.settings, self.seed, self.progress = trace, settings, seed, progress
        decoder = decoder_for(trace, [build_policy(spec) for spec in policies], progress, keeps_ids)
        self._decoded: Decoded = _Begun(decoder)
        first = self._decoded.first
        self.expires, self.has_sizes = decoder.has_ttls, first.size is not None
        self.has_updates = first.if_cached is not None
        self._results: dict[Run, Result] = {}

    @property
    def objects(self) -> Objects:
        """Whole once the trace has been read."""
        return self._decoded.objects

    @property
    def passed(self) -> int:
        return self._decoded.passed

    def stream(self) -> Recording:
        """For a single pass, in place of all other use: nothing is kept."""
        return Recording(self.trace, self._decoded, self.settings, self.keeps_times)

    @cached_property
    def recording(self) -> Recording:
        return self.stream().kept()

    @property
    def spool(self) -> Spool:
        return self.recording.spool

    @cached_property
    def stats(self) -> TraceStats:
        return TraceStats.of(self.spool, self.recording.warmup)

    def measure_lru_by_bytes(self) -> None:
        """One pass, which then stands for each run of `lru` for which it is exact."""
        task = Task(Job("lru", "1B", self.seed), self.settings, self.trace.options)
        if not (task.uses_time or self.settings.price):
            self._byte_curve = ByteCurve.of(self.recording)

    def working_set(self, unit: str) -> int:
        """The size of a cache that holds every object."""
        if unit == "objects":
            return self.objects.count
        return self.objects.bytes if self._byte_curve else self.stats.working_set(unit)

    def run(self, runs: Iterable[Run]) -> list[Result]:
        """Each at most once, on all cores."""
        wanted = list(runs)
        if curve := self._byte_curve:
            new = set(wanted) - self._results.keys()
            sizes = [n for spec, n, unit in new if (spec, unit) == ("lru", "bytes")]
            if sizes := [size for size in sizes if size >= curve.largest]:
                results = curve.results(sizes, self.seed)
                self._results |= {("lru", each.capacity, "bytes"): each for each in results}
        jobs = {
            Job(spec, f"{capacity}{'B' * (unit == 'bytes')}", self.seed): (spec, capacity, unit)
            for spec, capacity, unit in wanted
            if (spec, capacity, unit) not in self._results
        }
        tasks = [Task(job, self.settings, self.trace.options) for job in jobs]
        for job, ending in Passes(self.recording, tasks, self.progress):
            if isinstance(ending, Failure):
                raise CachesimError(ending.message)
            self._results[jobs[job]] = ending
        return [self._results[run] for run in wanted]


class _Begun:
    """A decoder that has read its first chunk, and so knows of sizes and expiry."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder, self.objects, self._rest = decoder, decoder.objects, iter(decoder)
        self.first = next(self._rest)

    @property
    def passed(self) -> int:
        return self._decoder.passed

    @property
    def original_ids(self) -> Any:
        return self._decoder.original_ids

    def __iter__(self) -> Iterator[Chunk]:
        return chain([self.first], self._rest)
