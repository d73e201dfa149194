"""Small sites share a chunk under `--per`, and must count as if each ran alone."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cachesim
from cachesim.policies.policy import POLICIES
from cachesim.sweeps import packs
from cachesim.traces.dense import sites
from tests.helpers import bursty_trace, quick
from tests.policies.test_every_policy import SPECS

RANDOM = np.random.default_rng(0)
READS = bursty_trace().with_columns(pop=RANDOM.zipf(1.3, 3000) % 40)
CHANGES = READS.with_columns(
    time=pl.col("time") + RANDOM.uniform(0, 400, 3000),  # so that it steps back
    op=RANDOM.choice(["get", "set", "delete"], 3000, p=[0.8, 0.1, 0.1]),
    ttl=RANDOM.choice([0, 300, 3000], 3000),
)


@pytest.mark.parametrize(
    ("spec", "trace"),
    [
        ("lru", READS),
        ("random", READS),
        ("lru", CHANGES),
        (quick("redis-lfu"), CHANGES),
        ("varnish:overhead=0", CHANGES),
    ],
    ids=["lru", "random", "lru-changes", "redis", "varnish"],
)
def test_equals_one_site_at_a_time(spec, trace, monkeypatch):
    def runs():
        results = cachesim.compare(trace, spec, ["60B", "200B", "900B"], per="pop")
        return [replace(run, seconds=0) for run in results]

    made, make = [], packs.Pack.__init__
    monkeypatch.setattr(packs.Pack, "__init__", lambda *given: made.append(make(*given)))
    monkeypatch.setattr(packs, "LARGEST_SITE", 200)
    monkeypatch.setattr(packs, "PACK_ROWS", 500)
    monkeypatch.setattr(sites, "SORTED_ROWS", 1)
    monkeypatch.setattr(sites, "PIECE_ROWS", 100)
    packed = runs()
    monkeypatch.setattr(packs, "LARGEST_SITE", 0)
    assert len(made) > 2
    assert packed == runs()
    assert len(packed[0].caches) == 40


@pytest.mark.parametrize("spec", [s for s in SPECS if POLICIES.build(s).forecast(True) is None])
def test_every_policy_starts_afresh(spec):
    once = READS[:300].drop("pop")
    twice = pl.concat([once.with_columns(pop=n) for n in range(2)]).sort(
        "time", maintain_order=True
    )
    caches = cachesim.simulate(twice, spec, "200B", per="pop").caches
    assert [cache["hits"] for cache in caches] == [cachesim.simulate(once, spec, "200B").hits] * 2
