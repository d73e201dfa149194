"""A job on its way to a result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from cachesim.core.arrays import room_for
from cachesim.core.errors import CachesimError, collecting_warnings, explain, warn
from cachesim.core.objectives import LATENCY
from cachesim.engine.forecasts import Context, Segment
from cachesim.engine.hooks import Setup
from cachesim.engine.origin import COPY
from cachesim.engine.outcomes import Collector
from cachesim.engine.prefetches import Prefetches
from cachesim.engine.run import Run
from cachesim.engine.timeline import Timeline, Windows
from cachesim.engine.totals import Totals
from cachesim.engine.waiting import Peaks, Waits
from cachesim.models.prefetch.model import PrefetchModel, ScorerLog
from cachesim.policies.policy import Policy
from cachesim.policies.prefetch.stock import GUESSES
from cachesim.sweeps.fetch_rules import capabilities_of
from cachesim.sweeps.memory import bytes_per_object
from cachesim.sweeps.metrics import with_ratios
from cachesim.sweeps.plan import (
    Job,
    Settings,
    build_policy,
    checkpoint_for,
    options_for,
    split_flags,
    uses_checkpoint,
)
from cachesim.sweeps.recording import Recording
from cachesim.sweeps.result import METRICS, Failure, Result
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.options import ReadOptions

PLAIN_BYTES_PER_OBJECT = 200  # a guess: a few entries of Python dicts


class Analysis(Policy):
    """Is named as a policy is, but works from the whole trace and simulates no cache."""

    def analyse(
        self, recording: Recording, setup: Setup, collectors: Sequence[Collector]
    ) -> dict[str, Any]:
        """Shows the collectors each row's outcome. Returns figures that replace theirs."""
        raise NotImplementedError


class Task:
    def __init__(self, job: Job, settings: Settings, reading: ReadOptions) -> None:
        self.policy = settings.policy_of(job.policy)
        self.checkpoint = settings.checkpoint_of(job.policy)
        self.job, self._settings = job, replace(settings, checkpoint=self.checkpoint)
        self.by_bytes = job.capacity.unit == "bytes"
        self.forecaster = self.policy.forecast(self.by_bytes)
        self.options = options_for(job.policy, reading)
        self.capabilities = capabilities_of(self.policy, self.options)
        self._collectors: list[Collector] = [Totals()]
        if self.capabilities.is_timed:
            self._collectors += [Waits(), Peaks()]
        elif settings.objective is LATENCY:
            raise LATENCY.lacking("")
        if self.capabilities.prefetches:
            self._collectors.append(Prefetches())
        self._scorer_log: ScorerLog | None = None
        self.guests: list[Collector] = []
        """Collectors that see this run too, but whose figures are someone else's to ask for."""
        self.run: Run | None = None
        self.error: str | None = None
        self.warnings: list[str] = []
        self.learners: list[Any] = []
        self.forecast_seconds = 0.0
        self.forecast_figures: dict[str, float] = {}

    @property
    def streams(self) -> bool:
        """Whether it can run while the trace is read, knowing nothing of the whole."""
        shares = any(span and span.unit == "share" for span in self._settings.spans())
        # A plain state cannot grow, so it must first be told how many objects there are.
        waits = shares or self.job.capacity.relative or self.is_plain or self._settings.price
        return not (self.needs_recording or waits)

    @property
    def needs_recording(self) -> bool:
        sees_all = self.forecaster is not None or isinstance(self.policy, Analysis)
        return sees_all or self.policy.has_prefetcher

    @property
    def uses_time(self) -> bool:
        forecasts_by_time = getattr(self.forecaster, "uses_time", self.forecaster is not None)
        uses_time, _, ttl, rules, is_timed, _ = self.capabilities
        return uses_time or ttl > 0 or rules.holds_expired or is_timed or forecasts_by_time

    @property
    def forecast_key(self) -> Any:
        """Equal for tasks that can share a forecaster."""
        if self.forecaster is None:
            return self
        weights = self.checkpoint.path if self.checkpoint else None
        return self.forecaster, self.job.seed, self.policy.family, weights

    @cached_property
    def is_plain(self) -> bool:
        setup = Setup(self.job.capacity.resolve(), self.by_bytes, room_for(0), self.job.seed)
        with suppress(Exception):  # the run itself will report it
            return self.policy.is_plain(setup)
        return False

    @cached_property
    def bytes_per_object(self) -> float:
        if self.is_plain:
            return PLAIN_BYTES_PER_OBJECT
        if not isinstance(self.policy, Analysis):
            with self.guarded():
                origin = COPY.itemsize if self.capabilities.is_timed else 0
                return bytes_per_object(self.policy, self.by_bytes) + origin
        return 0

    def begin(self, recording: Recording) -> None:
        """A run that was parked has begun already, and goes on where it stopped."""
        if self.run is not None:
            return
        if isinstance(self.policy, Analysis) and any(each.needs_events for each in self.guests):
            raise CachesimError(
                f"{self.policy.name} runs no cache, so it has no events. Try belady."
            )
        if window := self._settings.spans()[1]:
            # Rounded down, a window would leave a last one of a few requests.
            windows = Windows(window.in_requests(recording.reads, up=True), recording.warmup)
            self._collectors.append(Timeline(windows, self._settings.objective.needs_sizes))
        if not isinstance(self.policy, Analysis):
            # With no use there is no forecast, and every policy does the same.
            policy = (
                self.policy if recording.has_uses or not self.forecaster else build_policy("lru")
            )
            create, setup = policy.wrapped_state, self._setup(recording)
            if self.policy.has_prefetcher:
                setup = replace(
                    setup, objects=setup.objects + GUESSES, numbering=recording.numbering
                )
            collectors = self._collectors + self.guests
            self.run = Run(create, setup, self.capabilities, recording.warmup, collectors)
            if policy.has_prefetcher:
                self._begin_prefetcher(recording, self.run)

    def _begin_prefetcher(self, recording: Recording, run: Run) -> None:
        if recording.numbering.counts_up and recording.reads > recording.objects.count:
            warn(
                f"{recording.trace.label}: each new object has the next number. If the trace was "
                "renumbered, that order flatters a prefetcher: use the original ids."
            )
        model = self.policy.prefetch.model
        if isinstance(model, PrefetchModel) and model.learns:
            checkpoint = checkpoint_for(model, self._settings.checkpoint)
            context = Context(recording.objects, recording.has_time, checkpoint=checkpoint)
            self._scorer_log = ScorerLog(model, context, run.held.policy.source.scorer)

    def feed(self, chunk: Chunk, segments: Sequence[Segment]) -> None:
        if self.run and not self.error and self.run.position < chunk.start + len(chunk):
            with self.guarded():
                self.run.feed(chunk, segments)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """One run's failure, such as a plugin's bug, must not stop the others."""
        try:
            with collecting_warnings(self.warnings):
                yield
        except Exception as error:
            self.error, self.run = explain(error), None

    def finish(self, recording: Recording) -> Result | Failure:
        if not self.error:
            with self.guarded():
                return recording.priced(self._result(recording))
        run = f"{self.job.policy} at {self.job.cache}"
        return Failure(recording.trace.title, run, self.error or "")

    def _flags_in_spec(self) -> dict[str, Any]:
        """Durations are in seconds, as a policy's own are."""
        flags = split_flags(self.job.policy)[1]
        return {
            key: value if key == "bandwidth" or value == "log" else self.options.seconds(key)
            for key, value in flags.items()
        }

    def _check_options(self, recording: Recording) -> None:
        """Refuses those that this trace gave nothing to work on."""
        options, has_ttl = self.options, recording.has_ttls or self.capabilities.default_ttl
        if options.default_ttl() and not recording.has_time:
            raise CachesimError("A TTL needs times. Name their column with --columns time=NAME.")
        if options.bandwidth is not None and not recording.has_sizes:
            raise CachesimError(
                "--bandwidth needs sizes. Name their column with --columns size=NAME."
            )
        if (options.stale or options.keep) and not (has_ttl and recording.has_time):
            raise CachesimError(
                "--stale and --keep are for copies that expire, and none does here. Give --ttl."
            )

    def _setup(self, recording: Recording) -> Setup:
        objects = recording.objects
        capacity = self.job.capacity.resolve(objects.count, objects.bytes)
        return Setup(capacity, self.by_bytes, objects.count, self.job.seed)

    def _figures(self, recording: Recording) -> dict[str, Any]:
        run, self.run = self.run, None  # which frees its state
        if isinstance(self.policy, Analysis):
            collectors = self._collectors + self.guests
            own = self.policy.analyse(recording, self._setup(recording), collectors)
        else:
            assert run is not None
            own = {"seconds": run.seconds + self.forecast_seconds}
            if recording.has_uses or not self.forecaster:
                own["counters"] = self.policy.counted(run.held.policy)
            if self._scorer_log:
                self._scorer_log.close(run.held.policy.source.scorer)
                self.learners.append(self._scorer_log)
        figures = {key: value for each in self._collectors for key, value in each.figures().items()}
        if self.learners:
            own["training_steps"] = sum(learner.steps for learner in self.learners)
        figures |= self.forecast_figures | own | {"passed": recording.decoded.passed}
        return figures | with_ratios(METRICS, figures)

    def _result(self, recording: Recording) -> Result:
        job, policy, settings = self.job, self.policy, self._settings
        checkpoint = settings.checkpoint
        if settings.warmup_rows is None:
            self._check_options(recording)
        return Result(
            **self._figures(recording),
            trace=recording.trace.title,
            policy=job.policy,
            params=policy.resolved() | self._flags_in_spec(),
            capacity=self._setup(recording).capacity,
            unit=job.capacity.unit,
            seed=job.seed,
            name=policy.name,
            family=policy.family,
            oracle=policy.family == "oracle",
            prefetching=self.capabilities.prefetches,
            cache=job.cache,
            warmup=settings.warmup,
            train=settings.warmup if settings.trains else None,
            model=checkpoint.path if checkpoint and uses_checkpoint(policy, checkpoint) else None,
            warnings=recording.warnings + self.warnings,
            training=self.learners[0].curve() if self.learners else None,
        )
