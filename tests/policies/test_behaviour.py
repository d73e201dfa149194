"""Policies against theory, and on traffic made for what each claims to do."""

import numpy as np
import polars as pl
import pytest

import cachesim
from cachesim.workloads.draws import zipf_shares
from tests.helpers import bursty_trace, counts, hits_of, quick


def che(hit_chances, capacity):
    low, high = 0.0, 1e9
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if hit_chances(middle).sum() < capacity else (low, middle)
    return hit_chances(low)


@pytest.mark.parametrize("spec", ["lru", "fifo", "random", "k-lru:k=2", "k-lru:k=3"])
def test_che_approximation(spec):
    p = zipf_shares(1000, 0.8)
    chances = che(
        lambda t: p * t / (1 + p * t) if spec in ("fifo", "random") else 1 - np.exp(-p * t), 100
    )
    for _ in range(int(spec[-1]) - 1 if "=" in spec else 0):
        before = chances
        chances = che(lambda t, h=before: (q := 1 - np.exp(-p * t)) * h / (1 - q + q * h), 100)
    trace = cachesim.generate("zipf", objects=1000, requests=400_000)
    assert cachesim.simulate(trace, spec, 100, warmup=20_000).hit_ratio == pytest.approx(
        p @ chances, abs=0.004
    )


def ratios(trace, specs, cache, **options):
    return [result.hit_ratio for result in cachesim.compare(trace, specs, cache, **options)]


@pytest.mark.parametrize("spec", ["lhd", "lecar", "cacheus", "hazard"])
def test_adaptive_policies_keep_favourites_through_scans(spec):
    ids = np.arange(150_000) + 1000
    ids[::3] = np.random.default_rng(0).integers(0, 200, 50_000)
    lru, adaptive = ratios(ids, ["lru", spec], 300)
    assert adaptive > lru + 0.05


@pytest.mark.parametrize(
    "spec", ["random", "lhd", "lecar", "hazard:network=online", "lru:admit=probabilistic"]
)
def test_a_seed_changes_a_random_policy(spec):
    assert len({r.hits for r in cachesim.compare(bursty_trace(), spec, 70, seeds=4)}) > 1


def mixed_sizes():
    ids = np.random.default_rng(0).integers(0, 400, 40_000)
    return pl.DataFrame({"id": ids, "size": np.where(ids % 2, 10, 1000)})


@pytest.mark.parametrize(
    "spec",
    [
        *(
            "gdsf",
            "lhd",
            "hyperbolic",
            "belady-size",
            "hazard",
            "lru:admit=adaptsize",
            "lru:admit=size:max_size=10",
        ),
        *(
            "pa-cache:predictor=average",
            "la-e2:predictor=average",
            "deepcache-lru:predictor=average",
        ),
        *("fnn:predictor=average", quick("popcaching")),
    ],
)
def test_size_aware_policies_prefer_small_objects(spec):
    lru, aware = ratios(mixed_sizes(), ["lru", spec], "10KB")
    assert aware > lru + 0.1


def test_the_guard_saves_hazard_on_a_loop_that_it_cannot_have_learnt():
    lirs, guarded, bare = ratios(np.arange(4000) % 1000, "lirs,hazard,hazard:guard=false", 400)
    assert guarded > lirs - 0.005
    assert guarded > bare + 0.05


def test_the_guard_hands_over_to_hazard_where_it_wins():
    lirs, guarded, bare = ratios(mixed_sizes(), "lirs:ghost=4,hazard,hazard:guard=false", "10KB")
    assert guarded > max(lirs + 0.1, bare - 0.01)


def test_a_scan_that_lirs_happens_to_hold_does_not_turn_the_guard(shared):
    trace = shared / "corpus" / "arc-p3.csv.zst"
    guarded, bare = ratios(trace, "hazard:steps=0,hazard:steps=0:guard=false", "10%")
    assert guarded > bare - 0.005  # 0.026 lower if the lead need not pay for a refill


def test_hazard_can_aim_for_bytes():
    ids = np.random.default_rng(0).choice(400, 40_000, p=np.tile([3, 1], 200) / 800)
    trace = pl.DataFrame({"id": ids, "size": np.where(ids % 2, 300, 1000)})
    hits, volume = cachesim.compare(trace, "hazard,hazard:objective=bytes", "50KB")
    assert volume.byte_hit_ratio > hits.byte_hit_ratio


def test_hazard_forgets_past_its_history():
    trace = cachesim.generate("zipf", objects=3000, requests=40_000)
    everything, ample, little = ratios(
        trace, [f"hazard:guard=false:history={n}" for n in (0, 3000, 20)], 100
    )
    assert everything == ample > little + 0.02


def test_admission_probability():
    trace = np.arange(20_000)
    assert cachesim.simulate(
        trace, "lru:admit=probabilistic:probability=0.25", 1
    ).evictions == pytest.approx(5000, rel=0.05)


@pytest.mark.parametrize("base", ["lru", "k-lru", "k-lru:k=3"])
@pytest.mark.parametrize("settings", ["", ":share=0.5", ":top=12"])
@pytest.mark.parametrize("cache", [12, 40, "150B", "700B"])
def test_put_off_rounds_equal_a_round_after_every_request(base, settings, cache):
    """A filter that admits everything turns the shortcut off."""
    spec = f"p-optimal:window=150:every=1:base={base}{settings}"
    quickly, literally = cachesim.compare(
        bursty_trace(), [spec, f"{spec}:admit=probabilistic:probability=1"], cache, window=1
    )
    assert quickly.prefetches > 0
    assert (counts(quickly), quickly.timeline) == (counts(literally), literally.timeline)


@pytest.mark.parametrize("every", [1, 7])
def test_fake_requests_equal_a_merged_trace(every):
    ids, window, top = bursty_trace()["id"].to_numpy(), 150, 6
    appearance = {obj: n for n, obj in enumerate(dict.fromkeys(ids))}
    merged, is_real = [], []
    for start in range(0, len(ids), window):
        real = ids[start : start + window].tolist()
        fakes = sorted(set(real), key=lambda obj: (-real.count(obj), appearance[obj]))[:top][::-1]
        for n, requests in enumerate([[], *([obj] for obj in real)]):
            due = fakes * (n % every == 0)
            merged += requests + due
            is_real += [True] * len(requests) + [False] * len(due)
    hits, is_real = np.array(hits_of(np.array(merged), "lru", 10)), np.array(is_real)
    result = cachesim.simulate(
        ids, f"p-optimal-lru:window={window}:top={top}:horizons=1:every={every}", 10
    )
    assert (result.hits, result.prefetches) == (hits[is_real].sum(), (~hits[~is_real]).sum())


@pytest.mark.parametrize("spec", ["deepcache-lru:window=500", "lstm-evict:memory=0", "na-caching"])
def test_acts_as_lru_until_it_has_learnt(spec):
    ids = bursty_trace(450)["id"].to_numpy()
    assert hits_of(ids, spec, 9) == hits_of(ids, "lru", 9)


def test_fake_requests_close_the_gap_on_medisyn():
    specs = "lru,deepcache-lru:predictor=average,p-optimal-lru"
    lru, average, perfect = ratios(cachesim.generate("medisyn"), specs, 150)
    assert average - lru > 0.3 * (perfect - lru)


@pytest.mark.parametrize("spec", ["deepcache-lru", "fnn", "la-e2", "pa-cache"])
def test_the_long_memory_takes_the_papers_past_s3_fifo_on_iqiyi(shared, spec):
    specs = [f"{spec}:predictor=none:memory=0", "s3-fifo", f"{spec}:predictor=none"]
    results = cachesim.compare(shared / "traces" / "iqiyi-b.csv", specs, "1%", train="50%")
    without, s3_fifo, remembering = (result.hit_ratio for result in results)
    assert without < s3_fifo + 0.005 < remembering


def test_names_match_loosely_and_mistakes_get_a_suggestion():
    assert cachesim.simulate(np.arange(3), "S3FIFO", 1).name == "s3-fifo"
    for spec, message in {
        "lur": "Did you mean 'lru'",
        "la-e2:tao=3": "Did you mean 'tau'",
        "k-lru:k=0": "from 1 to 16",
        "k-lru:k": "name:key=value",
        "lru:admit=size": "capacity in bytes",
        "deepcache:base=belady": "cannot take fake requests",
        "deepcache:predictor=fnn": "does not forecast popularity",
    }.items():
        with pytest.raises(cachesim.CachesimError, match=message):
            cachesim.simulate(np.arange(3), spec, 1)
