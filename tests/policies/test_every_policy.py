"""What must hold for any policy. Registering one is enough to have it tested here."""

import functools
import json

import numpy as np
import polars as pl
import pytest

import cachesim
from cachesim.engine.run import Run
from cachesim.policies.admission.filters import ADMISSIONS
from cachesim.policies.policy import POLICIES
from cachesim.sweeps import forecasting
from cachesim.sweeps.task import Analysis
from cachesim.traces.trace import Trace
from tests.helpers import bursty_trace, counts, quick, run

TRACE = bursty_trace()
HALF = len(TRACE) // 2
SPECS = [quick(policy.name) for policy in POLICIES.all() if not issubclass(policy, Analysis)]
SPECS.remove("scores")  # it needs a file for each trace, and has tests of its own
SPECS += [f"arc:admit={gate.name}" for gate in ADMISSIONS.all() if gate.name != "none"]
SPECS += [quick("deepcache") + ":base=s3-fifo", "hazard:history=40", "hazard:steps=0"]
PREFETCHERS = ["lru:prefetch=next:depth=2", "lru:prefetch=learned"]
ONLINE = [spec for spec in SPECS if POLICIES.build(spec).family != "oracle"]


def caches(spec, objects=(1, 5, 30), sizes=("20B", "400B")):
    return [*sizes] if POLICIES.build(spec).admit.needs_bytes else [*objects, *sizes]


@functools.cache
def floor(capacity):
    return cachesim.simulate(TRACE, "belady:bypass=true", capacity).origin_fetches


@pytest.mark.parametrize("spec", SPECS)
def test_stays_within_capacity_and_above_the_floor(spec, monkeypatch):
    feed, checked = Run.feed, []

    def feed_and_weigh(run, chunk, segments):
        feed(run, chunk, segments)
        resident = run.held.cache.resident
        held = run.held.cache.sizes[resident].sum() if run.setup.by_bytes else resident.sum()
        checked.append(
            held <= run.setup.capacity
            and held + run.held.cache.totals[0]["free"] == run.setup.capacity
        )

    monkeypatch.setattr(Run, "feed", feed_and_weigh)
    monkeypatch.setattr(forecasting, "FORECAST_ROWS", 100)
    for result in cachesim.compare(in_pieces(100), spec, caches(spec)):
        assert result.origin_fetches == result.requests - result.hits + result.prefetches
        assert result.requests == len(TRACE)
        assert result.unit == "bytes" or result.origin_fetches >= floor(result.capacity)
        assert result.prefetching or not result.prefetches
    assert checked
    assert all(checked)


@pytest.mark.parametrize("spec", SPECS)
def test_hits_repeats_at_tiny_capacities(spec):
    ids = np.repeat(np.arange(250), 3)
    trace = pl.DataFrame({"id": ids, "size": np.ones_like(ids)})
    for result in cachesim.compare(
        trace, spec, caches(spec, range(1, 10), [f"{n}B" for n in range(1, 10)])
    ):
        assert result.hits > 0, result.cache


@pytest.mark.parametrize("spec", SPECS)
def test_an_oversized_object_evicts_nothing(spec):
    trace = pl.DataFrame({"id": list("abababab"), "size": [4, 100] * 4})
    result = cachesim.simulate(trace, spec, "9B")
    assert (result.evictions, result.bytes_hit) == (0, 4 * result.hits)
    assert result.hits >= 1


def in_pieces(rows):
    return Trace("pieces", tables=lambda: TRACE.to_arrow().to_batches(rows))


@pytest.mark.parametrize("spec", SPECS)
def test_counts_do_not_depend_on_chunks_jobs_or_company(spec, monkeypatch):
    sizes = caches(spec, [30], ["400B"])
    alone = cachesim.compare(TRACE, spec, sizes, jobs=1, warmup=500)
    monkeypatch.setattr(forecasting, "FORECAST_ROWS", 333)
    monkeypatch.setattr("cachesim.engine.run.room_for", lambda objects: objects)
    together = cachesim.compare(in_pieces(137), [spec, "random"], sizes, jobs=3, warmup=500)
    assert [counts(r) for r in together if r.policy == spec] == [counts(r) for r in alone]


def first_half_changes(spec):
    other = bursty_trace(HALF, 900, seed=1).with_columns(
        pl.col("time") * 3 + TRACE["time"][HALF - 1], pl.col("size") * 5
    )
    first, second = (
        [
            r.timeline[:HALF]
            for r in cachesim.compare(trace, spec, caches(spec, [12], ["300B"]), window=1)
        ]
        for trace in (TRACE, pl.concat([TRACE[:HALF], other]))
    )
    return first != second


@pytest.mark.parametrize("spec", ONLINE + PREFETCHERS)
def test_does_not_peek(spec):
    assert not first_half_changes(spec)


def test_the_peeking_test_catches_an_oracle():
    assert first_half_changes("p-optimal-lru:window=400")


@pytest.mark.parametrize("policy", POLICIES.all(), ids=lambda policy: policy.name)
def test_is_described(policy):
    assert (
        policy.family == "oracle"
        if policy.name.startswith(("belady", "bound", "p-optimal"))
        else policy.family != "oracle"
    )
    assert policy.paragraphs()[0].endswith(".")
    assert all(parameter.help for _, parameter, _ in policy().walk())


def printed_counts(specs, path, **environment):
    done = run(
        "compare", path, "--policy", ",".join(specs), "--cache", "300B", "--json", env=environment
    )
    assert done.returncode == 0, done.err
    assert "Compiling" not in done.err
    warnings = [line for line in done.err.splitlines() if "Warning" in line]
    assert all("objects change size" in line or "never used" in line for line in warnings), done.err
    results = map(json.loads, done.out.splitlines())
    return [(r["policy"], r["hits"], r["bytes_hit"]) for r in results]


@pytest.mark.parametrize("is_compiled", [True, False])
def test_a_new_process_agrees_from_the_disk_cache_or_as_plain_python(is_compiled, tmp_path):
    specs = [spec for spec in SPECS if is_compiled or POLICIES.build(spec).family == "classic"]
    TRACE[:1000].write_parquet(path := tmp_path / "trace.parquet")
    expected = [(r.policy, r.hits, r.bytes_hit) for r in cachesim.compare(path, specs, "300B")]
    assert printed_counts(specs, path, NUMBA_DISABLE_JIT=str(int(not is_compiled))) == expected
