"""Gives each chunk to many runs on all cores, and lets those share a pass that can."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import cast

from cachesim.core.progress import Progress
from cachesim.engine.forecasts import Segment
from cachesim.engine.run import Run
from cachesim.engine.shortcuts import LONGEST, FifoStamps, LruStack, Shortcut
from cachesim.jit.intrinsics import STAMPS
from cachesim.jit.kernels import before_compiling, work_seconds
from cachesim.sweeps.task import Task
from cachesim.traces.dense.chunk import Chunk

FEWEST_IN_A_PASS = 3
SHORTCUTS: dict[str, tuple[Callable[[list[int]], Shortcut], int]] = {
    "lru": (LruStack, LONGEST),
    "fifo": (FifoStamps, STAMPS),
}
"""By policy: its shortcut, and the most runs that one serves."""


def shortcut_of(task: Task) -> str | None:
    policy, capabilities = task.policy, task.capabilities
    is_bare = policy.admit.name == "none" and not (policy.has_plugin or capabilities.prefetches)
    needs_events = any(guest.needs_events for guest in task.guests)
    is_plain = is_bare and not (task.by_bytes or task.uses_time or needs_events)
    return policy.name if is_plain and policy.name in SHORTCUTS else None


class Compilations:
    """Shows which policy is being compiled, and how many of these tasks' may follow."""

    def __init__(self, tasks: Iterable[Task], progress: Progress) -> None:
        self._left = {task.job.policy for task in tasks}
        self._total, self._progress = len(self._left), progress

    def feed(self, task: Task, chunk: Chunk, segments: Sequence[Segment]) -> None:
        before_compiling.set(lambda: self._show(task.job.policy))  # in this pool task's context
        task.feed(chunk, segments)
        self._left.discard(task.job.policy)

    def _show(self, spec: str) -> None:
        self._left.discard(spec)
        more = f", and up to {len(self._left)} more" if self._left else ""
        self._progress(f"Compiling {spec}{more}", self._total - len(self._left) - 1, self._total)


class Feeder:
    """For tasks that have begun. `has_idle_cores` if each could have a core to itself."""

    def __init__(
        self,
        pool: ThreadPoolExecutor,
        tasks: Sequence[Task],
        compilations: Compilations,
        has_idle_cores: bool,
    ) -> None:
        self._pool, self._compilations = pool, compilations
        alike: dict[str, list[Task]] = defaultdict(list)
        for task in tasks:
            is_new = task.run and not task.run.position and task.run.setup.capacity < LONGEST
            if is_new and not has_idle_cores and (name := shortcut_of(task)):
                alike[name].append(task)
        self._passes: list[_SharedPass] = []
        for name, members in alike.items():
            create, most = SHORTCUTS[name]
            for first in range(0, len(members) - FEWEST_IN_A_PASS + 1, most):
                self._passes.append(_SharedPass(create, members[first : first + most]))

    def feed(self, tasks: Sequence[Task], chunk: Chunk, segments: Sequence[Segment]) -> None:
        is_plain = chunk.operations is None and chunk.ttl is None and chunk.opens is None
        if not is_plain or chunk.start + len(chunk) >= LONGEST:
            self.end_shortcuts()
        served = {task for each in self._passes for task in each.tasks}
        fed = [self._pool.submit(each.feed, chunk) for each in self._passes]
        for task in tasks:
            if task not in served:
                fed.append(self._pool.submit(self._compilations.feed, task, chunk, segments))
        for each in fed:
            each.result()

    def end_shortcuts(self) -> None:
        """Their runs go on in the loop, from the same contents."""
        while self._passes:
            self._passes.pop().hand_over()


class _SharedPass:
    def __init__(self, create: Callable[[list[int]], Shortcut], tasks: list[Task]) -> None:
        self.tasks, self._runs = tasks, [cast(Run, task.run) for task in tasks]
        self._shortcut = create([run.setup.capacity for run in self._runs])

    def feed(self, chunk: Chunk) -> None:
        began = work_seconds()
        misses = self._shortcut.misses(chunk)
        seconds = (work_seconds() - began) / len(self.tasks)
        for task, run, missed in zip(self.tasks, self._runs, misses, strict=True):
            with task.guarded():
                run.adopt(chunk, missed, seconds)

    def hand_over(self) -> None:
        for run, residents in zip(self._runs, self._shortcut.residents(), strict=True):
            run.refill(residents)
