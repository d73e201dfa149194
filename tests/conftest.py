import csv
import gc
import logging
import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle ones spin on the other worker's core
gc.set_threshold(200_000, 20, 100)  # as the command does: compiling makes many lasting objects


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keeps each policy's tests in one process, so that it is compiled only once."""
    for item in items:
        given = getattr(getattr(item, "callspec", None), "params", {})
        spec = given.get("spec") or given.get("policy")
        if isinstance(spec, str) and item.config.pluginmanager.hasplugin("xdist"):
            item.add_marker(pytest.mark.xdist_group(re.split("[:-]", spec)[0]))


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `traces/` and `reference/`."""
    folder = os.environ.get("CACHESIM_TEST_DATA")
    if not folder:
        pytest.skip("set CACHESIM_TEST_DATA to the folder with the public traces")
    return Path(folder).parent if Path(folder).name == "traces" else Path(folder)


@pytest.fixture(scope="session")
def peer_hits(shared):
    """libCacheSim's hits by trace, then capacity as typed, then policy."""
    hits = {}
    with open(shared / "reference" / "libcachesim.csv") as file:
        for row in csv.DictReader(file):
            cache = row["capacity"] + "B" * (row["unit"] == "bytes")
            hits.setdefault(row["trace"], {}).setdefault(cache, {})[row["policy"]] = int(
                row["hits"]
            )
    return hits


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="trace"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture(autouse=True)
def compiled_loop(monkeypatch):
    """Most test traces are tiny, and would otherwise never show that their policy compiles."""
    monkeypatch.setattr("cachesim.engine.run.INTERPRETED_ROWS", 0)


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level(logging.INFO, "cachesim")
    return caplog
