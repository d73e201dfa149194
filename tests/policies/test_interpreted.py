"""A tiny trace is replayed as plain Python, which must leave every byte as machine code does."""

import re

import numpy as np
import pytest

import cachesim
from cachesim.core.arrays import arrays_in
from cachesim.engine.loop import replay
from cachesim.engine.run import Run
from cachesim.policies.policy import POLICIES
from cachesim.sweeps.fetch_rules import capabilities_of
from cachesim.traces.options import ReadOptions
from tests.helpers import bursty_trace, run
from tests.mixes import as_trace, mix
from tests.policies.test_every_policy import PREFETCHERS, SPECS

TRACE = bursty_trace(800)
SAME = [s for s in SPECS if capabilities_of(POLICIES.build(s), ReadOptions()).is_same_in_python]


@pytest.fixture
def both_ways(monkeypatch):
    """Serves each segment as Python and then as machine code, from the same state."""
    serve, compared = Run._call, []

    def serve_twice(self, code, arguments, rows):
        state = [array for array in arrays_in(arguments) if array.flags.writeable]
        before = [array.copy() for array in state]
        with np.errstate(all="ignore"):
            replay.as_python(*arguments)
        interpreted = [array.copy() for array in state]
        for array, saved in zip(state, before, strict=True):
            array[...] = saved
        reached = serve(self, code, arguments, rows)
        for array, expected in zip(state, interpreted, strict=True):
            for field in array.dtype.names or [...]:
                np.testing.assert_array_equal(array[field], expected[field], str(field))
        compared.append(rows)
        return reached

    monkeypatch.setattr(Run, "_call", serve_twice)
    return compared


@pytest.mark.parametrize("spec", SAME + PREFETCHERS)
def test_python_leaves_the_same_state(spec, both_ways):
    cachesim.simulate(TRACE, spec, "400B")
    assert sum(both_ways) == len(TRACE)


@pytest.mark.parametrize("spec", [s for s in SAME if not re.search("admit=(?!tinylfu)", s)])
def test_also_with_writes_deletes_and_ttls(spec, both_ways, monkeypatch):
    cachesim.simulate(as_trace(mix(rows=1500), monkeypatch), spec, "400B")
    assert sum(both_ways) == 1500


@pytest.mark.parametrize("spec", ["lru", "nginx", "varnish", "lru:prefetch=learned"])
def test_also_when_fetches_take_time(spec, both_ways):
    cachesim.simulate(TRACE, spec, "1MiB", latency="20s", ttl="5m", stale="1m")
    assert sum(both_ways) == len(TRACE)


@pytest.mark.parametrize(("rows", "is_compiled"), [(1200, False), (3000, True)])
def test_only_a_tiny_trace_skips_the_compiler(rows, is_compiled, tmp_path):
    bursty_trace(rows).write_parquet(path := tmp_path / "trace.parquet")
    flags = "--policy", "sieve", "--cache", 30, "--json"
    done = run("simulate", path, *flags, env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert f'"hits": {cachesim.simulate(path, "sieve", 30).hits},' in done.out
    assert any(tmp_path.rglob("replay_*")) == is_compiled
