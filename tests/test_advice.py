import json
import shlex
from dataclasses import astuple, replace

import numpy as np
import polars as pl
import pytest

import cachesim
from cachesim.analysis.advice import advisor
from cachesim.analysis.advice.search import rounded, search, typed
from cachesim.core.units import Capacity
from tests.cli.test_commands import invoke
from tests.helpers import ROOT, bursty_trace

pytestmark = pytest.mark.xdist_group("advise")
LOG = ROOT / "traces" / "access.log"
TRACE = bursty_trace(20_000, 900).with_columns(size=pl.col("id") % 7 * 3000 + 100)


def trace_of(ids, sizes):
    return {"time": np.arange(len(ids)) / 100, "id": ids, "size": np.broadcast_to(sizes, len(ids))}


def words_of(advice):
    return " ".join(str(advice).split())


def check_sizes(trace, advice, **options):
    """Each recommended size reaches the aim, and one a tenth smaller does not."""
    key = "byte_hit_ratio" if advice.metric == "bytes" else "hit_ratio"
    for run in (advice.recommendation, advice.lru):
        smaller = f"{int(run.capacity * 0.9)}{'B' * (advice.unit == 'bytes')}"
        short, enough = cachesim.compare(trace, run.policy, [smaller, run.cache], **options)
        assert getattr(short, key) < advice.aim <= getattr(enough, key) == run.ratio
        assert not run.estimate


@pytest.mark.parametrize("metric", ["hits", "bytes"])
def test_the_recommended_size_is_enough_and_a_tenth_less_is_not(metric):
    advice = cachesim.advise(TRACE, target="80%", metric=metric)
    assert (advice.reached, advice.aim, advice.unit) == (True, 0.8, "bytes")
    assert advice.recommendation.capacity < advice.lru.capacity
    check_sizes(TRACE, advice)


def test_hazard_is_told_to_save_bytes_when_bytes_are_the_metric():
    learned = cachesim.advise(LOG, metric="bytes", cache="1MiB").contest.learned
    for_hits, for_bytes = cachesim.compare(LOG, ["hazard", "hazard:objective=bytes"], "1MiB")
    assert learned.ratio == for_bytes.byte_hit_ratio != for_hits.byte_hit_ratio


def test_learning_pays_where_only_a_model_can_see_the_pattern():
    """Each large object returns once, 200 requests later. Small ones never do."""
    turns = np.arange(4000)
    ids = np.column_stack([2 * turns + 100, 2 * turns + 1, 2 * turns + 10_001, 2 * turns]).ravel()
    advice = cachesim.advise(trace_of(ids, np.where(ids % 2, 1000, 2000)), cache="120KB")
    assert advice.contest.learning_pays
    assert "At that size it pays: hazard is" in words_of(advice)


def test_a_few_large_responses_make_a_byte_hit_ratio_noisy():
    """Twenty responses hold nearly all the bytes, so they count as twenty draws, and not 2,000."""
    ids = np.random.default_rng(0).integers(10, 60, 2000)
    ids[::100] = np.arange(20) // 2
    trace = trace_of(ids, np.where(ids < 10, 100_000, 1))
    for metric, draws in (("hits", 2000), ("bytes", 20)):
        contest = cachesim.advise(trace, metric=metric, cache="150KB").contest
        error = np.sqrt(contest.lru.ratio * (1 - contest.lru.ratio) / draws)
        assert contest.noise == pytest.approx(2 * error, rel=0.01)
        assert contest.noise > 0


def test_the_curve_flattens_once_the_cache_holds_a_loop():
    """Between two requests for one of 50 objects come the other 49, and 50 that never return."""
    ids = np.column_stack([np.arange(2000) % 50, 50 + np.arange(2000)]).ravel()
    advice = cachesim.advise(trace_of(ids, 1024))
    assert advice.flattens.cache == "128KiB"
    assert "LRU's curve flattens at 128 KiB" in words_of(advice)


@pytest.mark.parametrize(("cache", "warning"), [("200KiB", None), ("600KiB", "takes 60% of its")])
def test_a_cache_that_fills_late_gets_a_warning(cache, warning):
    text = " ".join(cachesim.advise(trace_of(np.arange(2000) // 2, 1024), cache=cache).warnings)
    assert warning in text if warning else "too short" not in text


@pytest.mark.parametrize("name", ["iqiyi-a.csv", "nginx-edge.log.zst"])
def test_real_logs_are_sized(shared, name):
    check_sizes(shared / "traces" / name, cachesim.advise(shared / "traces" / name))


@pytest.mark.parametrize("is_sampled", [False, True])
def test_the_commands_repeat_every_figure(is_sampled, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRACE.write_csv("my log.csv")
    if is_sampled:
        monkeypatch.setattr(advisor, "sample_for", lambda rows, objects: 0.5)
    flags = "--where", "id > 1", "--warmup", "10%", "--seed", 3
    advice = json.loads(invoke("advise", "my log.csv", *flags, "--cache", "2MiB", "--json").stdout)
    repeated = {}
    for command in advice["commands"]:
        for run in map(json.loads, invoke(*shlex.split(command)[1:], "--json").stdout.splitlines()):
            repeated[run["policy"], run["capacity"], run.get("estimate", False)] = run["hit_ratio"]
    contest = advice["contest"]
    runs = [advice[key] for key in ("recommendation", "lru", "flattens", "same_result")]
    runs += [*advice["resizing"], *contest["products"], contest["filtered"][0]]
    for run in [*runs, *(contest[key] for key in ("lru", "best", "learned", "bound"))]:
        assert repeated[run["policy"], run["capacity"], run["estimate"]] == run["ratio"]
    assert advice["ceiling"]["ratio"] in repeated.values()
    assert (contest["best"]["estimate"], advice["lru"]["estimate"]) == (is_sampled, False)


def test_a_sampled_answer_says_so_and_is_confirmed(monkeypatch):
    monkeypatch.setattr(advisor, "sample_for", lambda rows, objects: 0.3)
    advice = cachesim.advise(TRACE, target=0.8)
    check_sizes(TRACE, advice)
    assert "estimated from 30% of the objects" in words_of(advice)
    assert any("may rank the policies wrongly" in warning for warning in advice.warnings)
    estimate = advice.contest.lru
    exact = cachesim.simulate(TRACE, "lru", estimate.cache)
    assert estimate.estimate
    assert estimate.origin_fetches == pytest.approx(exact.origin_fetches, rel=0.25)
    assert estimate.origin_bytes == pytest.approx(exact.origin_bytes, rel=0.25)


def test_only_large_logs_of_many_objects_are_sampled():
    cases = (3_000_000, 10**6), (50_000_000, 10**7), (50_000_000, 5000)
    assert [advisor.sample_for(*case) for case in cases] == [1, 0.02, 1]


def test_an_unreachable_target_gets_the_ceiling_and_its_cause():
    advice = cachesim.advise(LOG, target=0.9)
    assert (advice.reached, advice.aim) == (False, 0.79)
    text = words_of(advice)
    assert "No cache reaches a hit ratio of 90% on this log. The limit is 88.11%" in text
    assert "because 11.9% are for an object not seen before." in text


def test_expiry_lowers_the_ceiling(monkeypatch):
    monkeypatch.setattr(
        advisor, "DEFAULT_TARGET", 0
    )  # which spares compiling every policy for TTLs
    advice = cachesim.advise({"time": np.arange(100.0), "id": np.arange(100) % 10}, ttl="45s")
    assert astuple(advice.ceiling)[:3] == (0.8, 0.1, 0.1)
    assert "10.0% for one that expired or was deleted" in words_of(advice)


def test_the_room_for_learning_ends_at_the_ceiling():
    advice = cachesim.advise(LOG, cache="1MiB")
    best = advice.contest.best.ratio
    lowered = replace(advice, ceiling=replace(advice.ceiling, ratio=best + 0.02))
    assert "could gain more than 2.0 points" in words_of(lowered)


def test_a_log_without_repeats_gets_no_cache():
    advice = cachesim.advise(np.arange(50))
    assert advice.recommendation is None
    assert "No cache helps" in str(advice)


@pytest.mark.parametrize(
    ("cache", "warning"),
    [("1MiB", None), ("100KiB", "is far above"), ("3MiB", "is far below"), ("1GB", "never fills")],
)
def test_warnings_follow_from_the_size(cache, warning):
    text = " ".join(cachesim.advise(LOG, cache=cache).warnings)
    assert warning in text if warning else "own hit ratio" not in text


def test_a_lead_within_noise_is_not_recommended():
    random = np.random.default_rng(0)
    advice = cachesim.advise({"id": random.integers(0, 60, 2000), "size": np.full(2000, 9)})
    assert advice.recommendation.policy == "lru"
    assert any("within noise" in warning for warning in advice.warnings)
    assert not advice.contest.learning_pays


def test_the_page_has_the_answer_and_its_chart(tmp_path):
    pytest.importorskip("altair", reason="needs the plot extra")
    screen = invoke("advise", LOG, "--target", "70%", "--html", tmp_path / "advice.html").stdout
    page = (tmp_path / "advice.html").read_text()
    for text in ("For a hit ratio of 70%", "as clf", "Origin bytes", "cachesim simulate"):
        assert text in page
        assert text in " ".join(screen.split())
    assert '<script class="chart"' in page


@pytest.mark.parametrize("guess", [1, 40, 900, 5000])
def test_the_search_passes_a_dip(guess):
    found = search(lambda size: size >= 300 and not 312 <= size < 340, guess, "objects", 1000, 0.01)
    assert 300 <= found <= 333


@pytest.mark.parametrize("size", [1, 999, 1023, 1024, 123_456_789, 2**40 + 12345, 2**60])
def test_a_size_is_typed_exactly(size):
    for exact in (size, rounded(size, "bytes")):
        assert Capacity.parse(typed(exact, "bytes")).resolve() == exact
    assert size <= rounded(size, "bytes", up=True) <= size * 1.011


def test_more_origin_bytes_come_first_and_only_suitable_products_are_shown():
    advice = cachesim.advise(LOG, cache="3MiB", target="80%", columns="cache_status=none")
    assert words_of(advice).startswith("Answer Beware: gdsf fetches 174% more bytes than LRU")
    assert "give --for" in words_of(advice)
    assert [run.policy for run in advice.contest.products] == ["nginx", "varnish"]
