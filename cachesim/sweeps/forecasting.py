"""Runs a forecaster over a recorded trace, a few segments ahead of the runs that share it."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import numpy as np

from cachesim.core.threads import ahead
from cachesim.engine.forecasts import Context, ForecasterSpec, Segment
from cachesim.engine.rows import over_all_rows, with_uses
from cachesim.engine.warmup import Warmup
from cachesim.jit.kernels import work_seconds
from cachesim.traces.batch import READ
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.dense.spool import Spool

FORECAST_ROWS = 1 << 15
SEGMENTS_PER_ROUND = 16


class Usage:
    """How many of the counted reads had a forecast, and how much of it was the network's."""

    def __init__(self, context: Context, warmup: Warmup) -> None:
        self._learners, self._warmup = context.learners, warmup
        self._reads = self._covered = 0
        self._weight = 0.0

    def noted(self, chunk: Chunk, segment: Segment) -> Segment:
        """Call it as the segment is made. A forecast for only some objects has their `ids`."""
        if segment.forecast is None:
            return segment
        rows = slice(max(segment.start, self._warmup.rows_in(chunk)), segment.stop)
        reads = chunk.ids[rows] if chunk.kind is None else chunk.ids[rows][chunk.kind[rows] == READ]
        ids = getattr(segment.forecast, "ids", None)
        self._reads += len(reads)
        self._covered += len(reads) if ids is None else int(np.isin(reads, ids).sum())
        self._weight += len(reads) * sum(learner.weight for learner in self._learners)
        return segment

    def figures(self) -> dict[str, float]:
        if not self._reads:
            return {}
        weight = {"network_weight": self._weight / self._reads} if self._learners else {}
        return weight | {"forecast_share": self._covered / self._reads}


class Forecasting:
    def __init__(
        self, spec: ForecasterSpec, context: Context, pool: ThreadPoolExecutor, usage: Usage | None
    ) -> None:
        self._spec, self._context, self._pool, self._usage = spec, context, pool, usage
        self._seconds: list[float] = []

    @property
    def seconds(self) -> float:
        """Processor time, on all threads."""
        return sum(self._seconds)

    def rounds(self, spool: Spool, overlaps: bool) -> Iterator[tuple[Chunk, list[Segment]]]:
        """Each chunk with some of its segments, until all are covered."""
        begun = self._begun(spool)
        for chunk, segments in ahead(begun) if overlaps else begun:
            yield chunk, [each.result() if isinstance(each, Future) else each for each in segments]

    def _begun(self, spool: Spool) -> Iterator[tuple[Chunk, list[Segment | Future[Segment]]]]:
        forecaster = self._spec.start(self._context)
        for chunk, uses in with_uses(spool.in_chunks_of(FORECAST_ROWS)):
            segments = over_all_rows(chunk, forecaster.segments(uses))
            if self._usage:
                segments = (self._usage.noted(chunk, each) for each in segments)
            while True:
                began = work_seconds()
                some = list(islice(segments, SEGMENTS_PER_ROUND))
                self._seconds.append(work_seconds() - began)
                if not some:
                    break
                submit = self._pool.submit
                yield (
                    chunk,
                    [submit(self._worked_out, s) if callable(s.forecast) else s for s in some],
                )

    def _worked_out(self, segment: Segment) -> Segment:
        began = work_seconds()
        forecast = segment.forecast()
        self._seconds.append(work_seconds() - began)
        return segment._replace(forecast=forecast)
