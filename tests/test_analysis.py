import numpy as np
import pytest

import cachesim
from cachesim.analysis.curves import Curve
from cachesim.sweeps.plan import Settings
from tests.helpers import bursty_trace, public_trace, run, run_json

TRACE = cachesim.read_trace(bursty_trace(20_000, 120))


def curve(trace=TRACE, policy="lru", by_bytes=False, sample=1.0, warmup=None):
    return Curve(trace, policy, by_bytes, sample, 0, Settings(warmup))


@pytest.mark.parametrize("warmup", [None, "30%", "2h"])
def test_the_one_pass_curve_equals_simulation_at_every_size(warmup):
    lru = curve(warmup=warmup)
    sizes = lru.grid(every_size=True)
    simulated = cachesim.compare(TRACE, "lru", sizes, warmup=warmup)
    assert [(p["hits"], p["requests"]) for p in lru.points(sizes)] == [
        (r.hits, r.requests) for r in simulated
    ]


@pytest.mark.parametrize(("policy", "unit"), [("lru", ""), ("lru", "B"), ("belady", "")])
def test_the_smallest_cache_for_a_target(policy, unit):
    sized = curve(policy=policy, by_bytes=bool(unit))
    size = sized.smallest_for(0.7)["capacity"]
    below, enough = cachesim.compare(TRACE, policy, [f"{size - 1}{unit}", f"{size}{unit}"])
    assert below.hit_ratio < 0.7 <= enough.hit_ratio
    assert not sized.smallest_for(0.999)["reached"]


@pytest.mark.parametrize("name", ["orm-busy.txt.xz", "scarab-recs.txt.xz"])
@pytest.mark.parametrize("policy", ["lru", "s3-fifo"])
def test_a_sampled_curve_is_close(shared, name, policy):
    exact = cachesim.compare(public_trace(shared, name), policy, "1%,3%,10%,30%")
    estimated = curve(public_trace(shared, name), policy, sample=0.1).points(
        [r.capacity for r in exact]
    )
    assert [p["hit_ratio"] for p in estimated] == pytest.approx(
        [r.hit_ratio for r in exact], abs=0.02
    )
    assert all(point["estimate"] for point in estimated)


def test_mrc_says_when_no_cache_is_enough():
    assert (
        "no cache reaches a hit ratio of 0.9. The most is 0.5000"
        in run("mrc", "-", "--target", 0.9, stdin="a\nb\na\nb\n").out
    )


def test_inspect():
    (figures,) = run_json(
        "inspect", "-", stdin="time,id,size\n0,a,1\n2,b,10\n4,c,100\n6,a,1\n10,a,1\n"
    )
    expected = {
        "requests": 5,
        "objects": 3,
        "bytes_requested": 113,
        "object_bytes": 111,
        "span_seconds": 10,
    }
    expected |= {"requests_per_second": 0.5, "one_hit_share": 2 / 3, "max_hit_ratio": 0.4}
    assert {key: figures[key] for key in expected} == pytest.approx(expected)
    assert figures["size_quantiles"]["p50"] == 10
    assert (figures["reuse_quantiles"]["min"], figures["reuse_quantiles"]["max"]) == (0, 2)


def test_timelines_start_after_the_warm_up():
    trace = {"time": np.array([100.0, 105, 110, 111, 135]), "id": np.array([1, 2, 1, 3, 2])}
    result = cachesim.simulate(trace, "lru", 2, warmup="10s", window="10s")
    assert [tuple(window.values()) for window in result.timeline] == [
        (110, 2, 1),
        (120, 0, 0),
        (130, 1, 0),
    ]
    assert result.evictions == 2
    result = cachesim.simulate(trace, "lru", 3, warmup=1, window=3)
    assert [tuple(window.values()) for window in result.timeline] == [(1, 3, 1), (4, 1, 1)]
