"""Many runs over one trace, decoded once, on this machine's cores.

Runs that need nothing but the next request go while the trace is read. The rest replay a recording
of it afterwards.
"""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from cachesim.core.arrays import room_for
from cachesim.core.errors import collecting_warnings
from cachesim.core.progress import Progress, silent
from cachesim.core.threads import ahead, thread_pool
from cachesim.engine.forecasts import Segment
from cachesim.sweeps.feeding import Compilations, Feeder
from cachesim.sweeps.memory import budget_for
from cachesim.sweeps.passes import Passes
from cachesim.sweeps.plan import Job, Settings
from cachesim.sweeps.recording import Decoded, Recording
from cachesim.sweeps.result import Failure, Result
from cachesim.sweeps.task import Task
from cachesim.traces.batch import regrouped
from cachesim.traces.dense.chunk import Chunk, join_chunks
from cachesim.traces.dense.spool import Store
from cachesim.traces.trace import Trace

TURN_ROWS = 1 << 22  # when many runs take turns, each must first refill the processor's cache
NO_SIZES = (
    "The capacity is in bytes, but the trace has no sizes. Give a number of objects "
    "(--cache 1000 or 1%), or name the size's column with --columns."
)


class Sweep:
    """Iterate once, for each run as it ends. A fault of the trace itself is raised."""

    def __init__(
        self,
        trace: Trace,
        decoder: Decoded,
        jobs: Sequence[Job],
        settings: Settings,
        progress: Progress = silent,
    ) -> None:
        self.tasks = [Task(job, settings, trace.options) for job in jobs]
        self._settings, self._progress = settings, progress
        by_time = any(span and span.unit == "seconds" for span in settings.spans())
        keeps_times = by_time or bool(settings.price) or any(task.uses_time for task in self.tasks)
        self.recording = Recording(trace, decoder, settings, keeps_times)

    def __iter__(self) -> Iterator[tuple[Job, Result | Failure]]:
        recording = self.recording
        with thread_pool(self._settings.cores) as pool, collecting_warnings() as recording.warnings:
            streamed = self._read(pool)
            waiting = [task for task in self.tasks if task not in streamed]
            if self._settings.warmup_rows is None:
                recording.warn_if_trained_on(task.job.policy for task in waiting)
        yield from ((task.job, task.finish(recording)) for task in streamed)
        if waiting:
            yield from Passes(recording, waiting, self._progress)

    def _read(self, pool: ThreadPoolExecutor) -> list[Task]:
        """Reads the trace, and returns the tasks that kept up with it to the end."""
        live = [task for task in self.tasks if task.streams]
        parking, budget = Store(memory=0), budget_for(self._settings.memory, len(self.tasks))
        for task in live:
            with task.guarded():
                task.begin(self.recording)
        compilations = Compilations(self.tasks, self._progress)
        feeder = Feeder(pool, live, compilations, len(live) <= self._settings.cores)
        chunks: Iterable[Chunk] = self.recording
        if len(live) > 2 * self._settings.cores:
            chunks = map(self.recording.spool.lightened, chunks)
            chunks = ahead(regrouped(chunks, TURN_ROWS, join_chunks), depth=1)
        for chunk in chunks:
            rows = room_for(chunk.objects)
            while len(live) > 1 and rows * sum(task.bytes_per_object for task in live) > budget:
                feeder.end_shortcuts()
                if run := live.pop().run:
                    run.park(parking)
            if len(live) < len(self.tasks):
                self.recording.spool.append(chunk)
            if chunk.size is None:
                for task in self.tasks:
                    task.error = task.error or (NO_SIZES if task.by_bytes else None)
            feeder.feed(live, chunk, [Segment(0, len(chunk))])
            if all(task.error for task in self.tasks):
                return self.tasks
        self.recording.finish()
        return live
