"""LRU's curve by bytes comes from one pass where that is exact, and from runs elsewhere."""

import numpy as np
import polars as pl
import pytest

import cachesim
from cachesim.engine.run import Run

KEYS = "capacity", "requests", "hits", "byte_hit_ratio", "origin_bytes"
SIZES = [f"{size}B" for size in (10, 98, 99, 100, 1000, 9000, 30_000, 10**6)]
IS_LATE = pl.col("time") == 29_000


def trace_of(rows=30_000):
    """Long enough for the stack's slots to run out several times. The largest object has 99."""
    random = np.random.default_rng(0)
    ids = random.zipf(1.1, rows) % 1500
    return pl.DataFrame({"time": np.arange(rows), "id": ids, "size": 1 + ids * 7 % 99})


def runs_needed(trace, monkeypatch, **options):
    expected = cachesim.compare(trace, "lru", SIZES, **options)
    begin, begun = Run.__init__, []
    monkeypatch.setattr(Run, "__init__", lambda *given: (begun.append(1), begin(*given))[1])
    points = cachesim.mrc(trace, "lru", SIZES, **options).to_frame().select(KEYS).rows()
    assert points == [tuple(getattr(run, key) for key in KEYS) for run in expected]
    return len(begun)


@pytest.mark.parametrize("warmup", [None, 7000, "40%"])
def test_only_caches_smaller_than_an_object_are_simulated(warmup, monkeypatch):
    assert runs_needed(trace_of(), monkeypatch, warmup=warmup) == 2


def test_partial_and_uncacheable_reads_are_counted(monkeypatch):
    trace = trace_of().with_columns(
        sent=pl.col("size") // (1 + pl.col("time") % 3), uncacheable=pl.col("time") % 11 == 0
    )
    assert cachesim.simulate(trace, "lru", "1KiB").uncacheable
    assert runs_needed(trace, monkeypatch) == 2


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"size": pl.col("size") + IS_LATE}, {}),
        (
            {
                "op": pl.when(pl.col("time") == 29_000)
                .then(pl.lit("delete"))
                .otherwise(pl.lit("get"))
            },
            {},
        ),
        ({"ttl": pl.lit(500)}, {}),
        ({}, {"ttl": "500s"}),
        ({}, {"latency": "9s"}),
    ],
)
def test_anything_else_is_simulated(columns, options, monkeypatch):
    trace = trace_of().with_columns(**columns)
    assert runs_needed(trace, monkeypatch, **options) == len(SIZES)


def test_a_target_is_met_to_the_byte():
    trace = trace_of()
    (size,) = cachesim.mrc(trace, bytes=True, target=0.6).to_frame()["capacity"]
    short, enough = cachesim.compare(trace, "lru", [f"{size - 1}B", f"{size}B"])
    assert short.hit_ratio < 0.6 <= enough.hit_ratio
