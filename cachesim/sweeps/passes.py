"""Replays a recorded trace on all cores, in groups of runs that share a forecaster."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from typing import Any

from cachesim.core.errors import collecting_warnings, explain
from cachesim.core.progress import Progress
from cachesim.core.threads import thread_pool
from cachesim.engine.forecasts import Context, Segment
from cachesim.sweeps.feeding import Compilations, Feeder, shortcut_of
from cachesim.sweeps.forecasting import Forecasting, Usage
from cachesim.sweeps.memory import Gate, budget_for
from cachesim.sweeps.plan import Job, checkpoint_for, model_of
from cachesim.sweeps.recording import Recording
from cachesim.sweeps.result import Failure, Result
from cachesim.sweeps.task import Task
from cachesim.traces.dense.chunk import Chunk


class Passes:
    """Iterate once, for each run as it ends."""

    def __init__(self, recording: Recording, tasks: Sequence[Task], progress: Progress) -> None:
        self._recording, self._tasks, self._progress = recording, tasks, progress
        self._budget = budget_for(recording.settings.memory, len(tasks))
        self._compilations = Compilations(tasks, progress)
        self._stopped, self._served = threading.Event(), 0

    def __iter__(self) -> Iterator[tuple[Job, Result | Failure]]:
        cores, gate = self._recording.settings.cores, Gate(self._budget)
        try:
            with thread_pool(cores) as replaying, thread_pool(cores) as leading:
                passes = [leading.submit(self._pass, g, replaying, gate) for g in self._groups()]
                for finished in as_completed(passes):
                    yield from finished.result()
        finally:
            self._stopped.set()

    def _groups(self) -> Iterator[list[Task]]:
        """Tasks that share a forecaster or a shortcut, and fit in memory. Slow kinds come first."""
        sharing: dict[Any, list[Task]] = defaultdict(list)
        for task in sorted(self._tasks, key=lambda task: task.policy.family != "learned"):
            sharing[shortcut_of(task) or task.forecast_key].append(task)
        for members in sharing.values():
            group: list[Task] = []
            for task in members:
                if group and self._memory_of([*group, task]) > self._budget:
                    yield group
                    group = []
                group.append(task)
            yield group

    def _memory_of(self, tasks: Sequence[Task]) -> int:
        return int(self._recording.objects.count * sum(task.bytes_per_object for task in tasks))

    def _pass(
        self, tasks: list[Task], pool: ThreadPoolExecutor, gate: Gate
    ) -> list[tuple[Job, Result | Failure]]:
        with gate.holding(self._memory_of(tasks)):
            try:
                if sound := [task for task in tasks if not task.error]:
                    self._replay(sound, pool)
            except Exception as error:
                for task in tasks:
                    task.error = task.error or explain(error)
            return [(task.job, task.finish(self._recording)) for task in tasks]

    def _replay(self, tasks: list[Task], pool: ThreadPoolExecutor) -> None:
        recording, context = self._recording, self._context_for(tasks[0])
        for task in tasks:
            with task.guarded():
                task.begin(recording)
                if task.run:
                    own = replace(context, learners=task.learners)
                    task.run.training_callback = task.policy.training_callback(own)
        if tasks[0].forecaster is None or not recording.has_uses:
            self._feed(tasks, ((c, [Segment(0, len(c))]) for c in recording.spool), pool)
            return
        usage = Usage(context, recording.warmup) if tasks[0].policy.family == "learned" else None
        forecasting = Forecasting(tasks[0].forecaster, context, pool, usage)
        with collecting_warnings() as warnings:
            self._feed(
                tasks, forecasting.rounds(recording.spool, recording.settings.cores > 1), pool
            )
        for task in tasks:
            task.warnings += warnings
            task.forecast_seconds = forecasting.seconds
            task.forecast_figures = usage.figures() if usage else {}
            task.learners += context.learners

    def _feed(
        self,
        tasks: list[Task],
        rounds: Iterable[tuple[Chunk, list[Segment]]],
        pool: ThreadPoolExecutor,
    ) -> None:
        work = len(self._tasks) * self._recording.spool.requests
        has_idle_cores = len(self._tasks) <= self._recording.settings.cores
        feeder = Feeder(pool, tasks, self._compilations, has_idle_cores)
        for chunk, segments in rounds:
            feeder.feed(tasks, chunk, segments)
            self._served += len(tasks) * (segments[-1].stop - segments[0].start)
            self._progress("Simulating", self._served, work)
            if self._stopped.is_set() or not any(task.run for task in tasks):
                return

    def _context_for(self, task: Task) -> Context:
        recording, settings = self._recording, self._recording.settings
        context = Context(recording.objects, recording.has_time, task.job.seed, settings.device)
        context.checkpoint = checkpoint_for(model_of(task.policy), task.checkpoint)
        if settings.warmup_rows is None:
            context.requests = recording.uses
        if settings.trains:
            parts = (chunk.part(0, recording.warmup.rows_in(chunk)) for chunk in recording.spool)
            context.training_requests = sum(part.uses for part in parts)
        if task.policy.family == "oracle":
            context.future = recording.spool
        return context
