"""The steps of `advise`. A sample ranks and guesses; exact runs settle the sizes."""

import math
from dataclasses import replace

import numpy as np

from cachesim.analysis.advice.caveats import add_caveats
from cachesim.analysis.advice.commands import commands_for
from cachesim.analysis.advice.cures import add_cures
from cachesim.analysis.advice.findings import Findings, Run, UnlimitedCache
from cachesim.analysis.advice.products import ANY_LRU
from cachesim.analysis.advice.proposal import propose
from cachesim.analysis.advice.question import Question
from cachesim.analysis.advice.ranking import PREFETCHING, ranking_at
from cachesim.analysis.advice.rereading import preview, rereadable
from cachesim.analysis.advice.runner import Runner
from cachesim.analysis.advice.search import CLEARLY_SMALLER, rounded, search, typed, where_flat
from cachesim.analysis.advice.trials import Trials
from cachesim.analysis.replays import Replays
from cachesim.analysis.sampling import Estimates
from cachesim.core.errors import CachesimError
from cachesim.core.objectives import Objective
from cachesim.core.progress import Progress, silent
from cachesim.core.units import MAX_CAPACITY
from cachesim.sweeps.local import NO_SIZES
from cachesim.sweeps.plan import Settings
from cachesim.traces.trace import Trace

DEFAULT_TARGET = 0.9  # of an unlimited cache's ratio
SAMPLED_ROWS, FEWEST_SAMPLED_OBJECTS, LARGEST_SAMPLE = 1_000_000, 10_000, 0.25
DOUBLINGS = 13
SLACK = 0.01
SAFETY = 1.03  # on a size that a sample gives
STEPS = 5


def findings_of(
    trace: Trace, question: Question, settings: Settings, seed: int = 0, progress: Progress = silent
) -> Findings:
    metric, size, product = question.metric, question.cache, question.product
    proposes = product is not ANY_LRU or question.prices is not None
    with rereadable(trace) as source:
        family, has_latencies, key_size = preview(
            source, product.is_proxy and trace.options.latency is None
        )
        if has_latencies:
            source = replace(source, options=replace(source.options, latency="log"))
        if key_size and not (product.is_proxy or product is ANY_LRU):
            question = question._replace(today={"key_size": str(key_size)} | question.today)
        needs = [] if proposes else ["hazard", PREFETCHING]
        whole = Replays(source, replace(settings, objective=metric), seed, needs, progress, True)
        if not whole.has_sizes and proposes:
            raise CachesimError(
                f"--for and --price need sizes, and {trace.label} has none. Name their column "
                "with --columns size=NAME, or give one for all with --object-size."
            )
        if not whole.has_sizes and metric.needs_sizes:
            raise metric.lacking(trace.label)
        if not whole.has_sizes and size and size.unit == "bytes":
            raise CachesimError(NO_SIZES)
        unit = size.unit if size else "bytes" if whole.has_sizes else "objects"
        advisor = _Advisor(whole, metric, unit, family)
        found = advisor.outline(question.target)
        found.trace = trace.title
        given = size.resolve(whole.objects.count, whole.objects.bytes) if size else None
        trials = Trials(whole, question, unit, trace)
        if proposes:
            propose(found, trials, given)
        else:
            if found.aim:
                advisor.complete(found, given)
            if found.aim and found.sample == 1:
                found.causes = trials.causes([], found.resizing[1].capacity)
                add_cures(found, trials, [], found.resizing[1].capacity)
            found.commands = commands_for(found, trace, whole) + found.commands
        add_caveats(found, whole, given is not None)
    return found


def sample_for(rows: int, objects: int) -> float:
    share = float(f"{max(SAMPLED_ROWS / rows, FEWEST_SAMPLED_OBJECTS / objects):.1g}")
    return share if share <= LARGEST_SAMPLE else 1.0


class _Advisor:
    def __init__(self, whole: Replays, metric: Objective, unit: str, family: str) -> None:
        self._whole, self._metric, self._unit, self._family = whole, metric, unit, family
        self._working_set = rounded(whole.stats.working_set(unit), unit, up=True)
        self._quick = self._exact = Runner(whole, metric, unit)
        if (share := sample_for(whole.spool.requests, whole.objects.count)) < 1:
            self._quick = Runner(Estimates(whole, share), metric, unit)

    def outline(self, target: float | None) -> Findings:
        """What the log holds, and what ratio is within reach."""
        whole, metric, stats = self._whole, self._metric, self._whole.stats
        self._step(0)
        if self._unit == "bytes" and self._quick is not self._exact:
            whole.measure_lru_by_bytes()
        (unlimited,) = whole.run([("lru", self._working_set, self._unit)])
        most = max(0.0, getattr(unlimited, metric.ratio))
        compulsory = stats.compulsory_misses / unlimited.requests
        if metric.needs_sizes:
            compulsory = stats.compulsory_bytes / (unlimited.bytes_requested or 1)
        lost = max(0.0, round(1 - most - compulsory, 9)) if most or compulsory else 0.0
        reached = None if target is None else target <= most
        default = math.floor(100 * DEFAULT_TARGET * most) / 100 or DEFAULT_TARGET * most
        return Findings(
            trace=whole.trace.title,
            reading=list(whole.trace.notices),
            metric=metric.name,
            unit=self._unit,
            requests=unlimited.requests,
            objects=whole.objects.count,
            object_bytes=stats.working_set("bytes") if whole.has_sizes else None,
            span_seconds=stats.span_seconds,
            warmup=whole.settings.warmup,
            logged_hit_ratio=unlimited.logged_hit_ratio,
            sample=self._quick.replays.share,
            ceiling=UnlimitedCache(most, compulsory, lost, typed(self._working_set, self._unit)),
            target=target,
            reached=reached,
            aim=target if target and reached else default,
        )

    def complete(self, found: Findings, given: int | None) -> None:
        """Sizes LRU, ranks the policies, and then sizes the best of them."""
        self._step(1)
        powers = range((self._working_set - 1).bit_length())[-DOUBLINGS:]
        grid = [*(1 << power for power in powers), self._working_set]
        found.curves = self._quick.runs(["lru"], grid)
        ratios = np.maximum.accumulate([run.ratio for run in found.curves])
        guess = round(math.exp(np.interp(found.aim, ratios, np.log(grid))))
        found.recommendation = found.lru = self._smallest("lru", found.aim, guess, self._exact)
        assert found.lru is not None  # an unlimited LRU reaches the target
        self._step(2)
        size = given or found.lru.capacity
        found.contest = ranking = ranking_at(size, self._quick, self._exact, self._family)
        if ranking.prefetching_pays:
            found.warnings += self._whole.run([(PREFETCHING, size, self._unit)])[0].warnings
        self._step(3)
        near = [max(1, size // 2), size, min(MAX_CAPACITY, 2 * size)]
        sizes = [n if n == size else rounded(n, self._unit) for n in near]
        sizes.append(where_flat(found.curves))
        *found.resizing, found.flattens = self._exact.runs(["lru"], sizes)
        self._step(4)
        if not ranking.leads_clearly:
            return
        best = ranking.best.policy
        smallest = self._smallest(best, found.aim, found.lru.capacity, self._exact)
        if smallest and smallest.capacity < found.lru.capacity:
            found.recommendation = smallest
        if given is not None:
            same = self._smallest(best, ranking.lru.ratio, size, self._quick)
            found.same_result = same if same and same.capacity < size else None
        found.curves += self._quick.runs([best], grid)

    def _smallest(self, policy: str, target: float, guess: int, runner: Runner) -> Run | None:
        """Exact runs of a large log are dear, so two try to settle the sample's answer at once."""
        unit, top = self._unit, self._working_set
        size = search(lambda n: self._quick.run(policy, n).ratio >= target, guess, unit, top, SLACK)
        if runner is not self._quick:
            size = min(top, rounded((size or top) * SAFETY, unit, up=True))
            enough, short = runner.runs(
                [policy], [size, max(1, math.floor(size * CLEARLY_SMALLER))]
            )
            if not short.ratio < target <= enough.ratio:
                size = search(
                    lambda n: runner.run(policy, n).ratio >= target, size, unit, top, SAFETY - 1
                )
        return runner.run(policy, size) if size else None

    def _step(self, done: int) -> None:
        self._whole.progress("Advising", done, STEPS)
