"""LRU and FIFO at many sizes share a pass, which must count as the loop does."""

from dataclasses import replace

import numpy as np
import pytest

import cachesim
from cachesim.engine.run import Run
from cachesim.sweeps import feeding, local
from tests.helpers import bursty_trace, run
from tests.mixes import as_trace, mix

SIZES = [1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 5000]


def in_the_loop_and_by_shortcut(trace, policy, sizes, monkeypatch, **options):
    adopt, adopted = Run.adopt, []
    monkeypatch.setattr(Run, "adopt", lambda *given: (adopted.append(1), adopt(*given)))
    monkeypatch.setattr(local, "TURN_ROWS", 1)
    quick = cachesim.compare(trace, policy, sizes, jobs=1, **options)
    monkeypatch.setattr(feeding, "SHORTCUTS", {})
    slow = cachesim.compare(trace, policy, sizes, jobs=1, **options)
    assert [replace(r, seconds=0) for r in quick] == [replace(r, seconds=0) for r in slow]
    return len(adopted)


def reads_then_changes(monkeypatch, reads):
    chunk = mix()
    chunk.kind[:reads], chunk.ttl[:reads] = 0, 0
    return as_trace(chunk, monkeypatch, rows=100)


@pytest.mark.parametrize("policy", ["lru", "fifo"])
@pytest.mark.parametrize("options", [{}, {"warmup": 250, "window": 70}, {"warmup": "30%"}])
@pytest.mark.parametrize("reads", [0, 100, 1000, 2500])
def test_equals_the_loop_and_gives_way_at_the_first_change(policy, options, reads, monkeypatch):
    trace = reads_then_changes(monkeypatch, reads)
    adopted = in_the_loop_and_by_shortcut(trace, policy, SIZES, monkeypatch, **options)
    assert adopted == len(SIZES) * reads // 100


@pytest.mark.parametrize("policy", ["lru", "fifo"])
def test_gives_way_before_its_numbers_overflow(policy, monkeypatch):
    monkeypatch.setattr(feeding, "LONGEST", 1001)
    trace = reads_then_changes(monkeypatch, 2500)
    assert in_the_loop_and_by_shortcut(trace, policy, SIZES, monkeypatch) <= 10 * 10


@pytest.mark.parametrize("policy", ["lru", "fifo"])
def test_grows_with_the_objects(policy, monkeypatch):
    ids = np.random.default_rng(0).zipf(1.1, 30_000)
    trace = as_trace(
        replace(mix(rows=30_000, kinds=(1, 0, 0)), ids=first_seen_order(ids), ttl=None),
        monkeypatch,
        rows=1000,
    )
    assert in_the_loop_and_by_shortcut(trace, policy, [10, 1000, 5000], monkeypatch) == 90


def first_seen_order(ids):
    numbers = {}
    return np.array([numbers.setdefault(n, len(numbers)) for n in ids], np.uint32)


@pytest.mark.parametrize(
    ("spec", "sizes", "options"),
    [
        ("lru", ["9B", "90B", "900B"], {}),
        ("lru:admit=second-hit", SIZES, {}),
        ("lru", SIZES, {"ttl": "1m"}),
        ("lru", SIZES, {"latency": "20s"}),
    ],
)
def test_is_not_taken_where_it_would_be_wrong(spec, sizes, options, monkeypatch):
    assert not in_the_loop_and_by_shortcut(bursty_trace(), spec, sizes, monkeypatch, **options)


def test_the_stamps_work_as_plain_python(tmp_path):
    bursty_trace().write_parquet(path := tmp_path / "trace.parquet")
    flags = "--policy", "lru,fifo", "--cache", "3,9,27", "--jobs", 1, "--json"
    printed = run("compare", path, *flags, env={"NUMBA_DISABLE_JIT": "1"}).out
    for result in cachesim.compare(path, "lru,fifo", [3, 9, 27], jobs=6):
        assert f'"hits": {result.hits},' in printed


@pytest.mark.parametrize("policy", ["lru", "fifo"])
@pytest.mark.parametrize("budget", [150_000, 250_000])
def test_gives_way_to_runs_that_must_wait_for_memory(policy, budget, monkeypatch):
    monkeypatch.setattr(local, "budget_for", lambda *_: budget)
    monkeypatch.setattr(local, "room_for", lambda objects: 10 * objects)
    park, parked = Run.park, []
    monkeypatch.setattr(Run, "park", lambda *given: (parked.append(1), park(*given)))
    in_the_loop_and_by_shortcut(reads_then_changes(monkeypatch, 2500), policy, SIZES, monkeypatch)
    assert parked
