import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import Array, read_only
from cachesim.core.definitions import param
from cachesim.core.errors import CachesimError, excerpt, warn
from cachesim.engine.forecasts import Context, Forecaster, ForecasterSpec, Segment
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.policy import Policy
from cachesim.structures.heap import Heap
from cachesim.traces.dense.chunk import Chunk


@compiled
class ScoresState(NamedTuple):
    heap: Heap

    def on_insert(self, request: Request) -> None:
        self.heap.put(request.obj, request.forecast[request.row], request.clock)

    def on_hit(self, request: Request) -> None:
        self.on_insert(request)

    def victim(self, request: Request) -> int:
        return self.heap.lowest()

    def on_evict(self, obj: int, request: Request) -> None:
        self.heap.remove(obj)


@dataclass(frozen=True)
class ScoresFile:
    path: str
    uses_time = False

    def start(self, context: Context) -> Forecaster:
        if context.requests is None:
            raise CachesimError(
                "scores needs the whole trace in one cache. Drop --per or --sample, or select one "
                "site with --where and score that."
            )
        if len(scores := self._read()) != context.requests:
            raise CachesimError(
                f"{self.path} has {len(scores):,} scores for {context.requests:,} reads and "
                "writes. Give one for each row of cachesim.dataset, read with the same options."
            )
        warn(f"cachesim cannot know whether the scores in {self.path} saw the future.")
        return _Slices(scores)

    def _read(self) -> Array:
        import polars as pl

        try:
            with open(self.path, "rb") as file:
                is_parquet = file.read(4) == b"PAR1"
            if is_parquet:
                table = pl.scan_parquet(self.path, glob=False)
            else:
                table = pl.scan_csv(self.path, infer_schema=False, glob=False)
            frame = table.select("score", "^row$").cast(pl.Float64).collect()
        except (OSError, pl.exceptions.PolarsError) as error:
            raise CachesimError(
                f"Cannot read scores from {self.path} ({excerpt(str(error))}). Give a Parquet or "
                "CSV file with a column of numbers named score."
            ) from error
        scores = frame["score"].to_numpy()
        if np.isnan(scores).any():
            raise CachesimError(
                f"{self.path} has a null or NaN score in row {np.isnan(scores).argmax():,}. Give "
                "every row a number; -inf is evicted first."
            )
        if "row" in frame and not frame["row"].is_sorted():
            raise CachesimError(f"{self.path} is out of order. Sort it by its column row.")
        return read_only(scores)


@dataclass
class _Slices:
    scores: Array

    def segments(self, chunk: Chunk) -> Iterator[Segment]:
        yield Segment(0, len(chunk), self.scores[chunk.start : chunk.start + len(chunk)])


class Scores(Policy, name="scores"):
    """Admits every object, and evicts the one whose latest score in a file is lowest.

    It judges a model that was trained elsewhere. Among equals the least recent goes, and sizes are
    ignored. Every run warns that the scores may have seen the future.
    """

    family = "learned"

    file: str = param("", "Parquet or CSV, with a `score` for each row of `cachesim.dataset`.")

    def check(self, by_bytes: bool) -> None:
        super().check(by_bytes)
        if not os.path.isfile(self.file):
            raise CachesimError(f"No scores at '{self.file}'. Name their file: scores:file=FILE.")

    def forecast(self, by_bytes: bool) -> ForecasterSpec:
        return ScoresFile(self.file)

    def create(self, setup: Setup) -> ScoresState:
        return ScoresState(Heap.empty(setup.objects, setup.residents))
