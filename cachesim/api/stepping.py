"""A cache that Python steps one request at a time, through the loop that `simulate` uses."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cachesim.core.errors import CachesimError
from cachesim.engine.debugging import bad_victim, failure_of
from cachesim.engine.forecasts import Segment
from cachesim.engine.hooks import Setup
from cachesim.engine.loop import replay
from cachesim.engine.outcomes import EVICTED, EXPIRED, STALE, Collector
from cachesim.engine.run import Run
from cachesim.engine.warmup import Warmup
from cachesim.sweeps.plan import Settings, plan_one_job
from cachesim.sweeps.task import Task
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.options import ReadOptions


class Answer(NamedTuple):
    hit: bool
    evicted: list[Hashable]
    expired: list[Hashable]


class Cache:
    """`objects` is the `setup.objects` of a plain Python state, which cannot grow."""

    def __init__(
        self, policy: str, cache: str | int, *, seed: int = 0, objects: int = 2**20
    ) -> None:
        (job,) = plan_one_job(policy, cache, seed, Settings())
        self._task = task = Task(job, Settings(), ReadOptions())
        if job.capacity.relative:
            raise CachesimError(f"{cache} is a share of a whole trace. Give a size such as 1000.")
        if task.needs_recording:
            raise CachesimError(
                f"{policy} works on a whole trace, as oracles, learned policies and prefetchers "
                "do, so it cannot take one request at a time. Use simulate, with events=."
            )
        setup = Setup(job.capacity.resolve(), task.by_bytes, objects if task.is_plain else 0, seed)
        reader = Collector()
        reader.needs_events = True
        self._run = Run(task.policy.wrapped_state, setup, task.capabilities, Warmup(None), [reader])
        self._numbers: dict[Hashable, int] = {}
        self._ids: list[Hashable] = []
        self._requests, self._room, self._has_time = 0, 0, False
        # The one row that the loop serves.
        self._obj, self._size = np.zeros(1, np.uint32), np.zeros(1, np.int64)
        self._time, self._code = np.full(1, -np.inf), np.zeros(1, np.uint8)

    @property
    def state(self) -> Any:
        """What the policy's `create` gave. A compiled state is replaced as more objects appear."""
        return self._task.policy.own_state(self._run.held.policy)

    def __contains__(self, id: Hashable) -> bool:
        return id in self._numbers and bool(self._run.held.cache.resident[self._numbers[id]])

    def request(self, id: Hashable, size: int | None = None, time: float | None = None) -> Answer:
        """One read. `size` is in bytes, and `time` in seconds."""
        if self._task.by_bytes and (size is None or size < 1):
            raise CachesimError(
                f"The capacity is in bytes, so give size= of 1 or more, not {size}."
            )
        if self._requests and (time is not None) != self._has_time:
            raise CachesimError("Give time= with every request, or with none.")
        obj = self._obj[0] = self._numbers.get(id, len(self._ids))
        self._size[0] = size or 0
        if time is not None and time > self._time[0]:  # as in a trace, the clock never steps back
            self._time[0] = time
        if obj >= self._room:
            self._prepare(time is not None)
        if obj == len(self._ids):
            self._numbers[id] = obj
            self._ids.append(id)
        if self._run.columns:
            self._run.columns.fetches[0] = 0
        try:
            self._serve(*self._arguments)
        except Exception as error:
            raise failure_of(self._run.held.policy, error, self._requests, repr(id)) from None
        if self._totals["bad_victims"]:
            raise bad_victim(self._totals["bad_victim"], self._requests, repr(id))
        self._requests += 1
        answer = Answer(self._code.item() <= STALE, [], [])
        for n in range(self._logged.item()):
            if (kind := self._kinds.item(n)) in (EVICTED, EXPIRED):
                left = answer.evicted if kind == EVICTED else answer.expired
                left.append(self._ids[self._objects.item(n)])
        self._logged[0] = 0
        return answer

    def _prepare(self, has_time: bool) -> None:
        """Makes room for more objects, and binds the loop to the new arrays."""
        task, run = self._task, self._run
        if not has_time and (task.options.default_ttl() or task.capabilities.is_timed):
            raise CachesimError("A TTL or a latency needs times. Give time= with each request.")
        chunk = Chunk(self._obj, self._time, self._size, objects=len(self._ids) + 1)
        run.prepare(chunk := chunk if has_time else replace(chunk, time=None))
        self._arguments = run.arguments_for(chunk, Segment(0, 1), self._code)
        self._serve = replay.specialised(self._arguments)
        self._room, self._has_time = run.setup.objects, has_time
        self._totals, self._logged = run.held.cache.totals[0], run.log.totals["length"]
        self._kinds, self._objects = run.log.entries["kind"], run.log.entries["obj"]
