"""A real scheduler and two workers on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from cachesim.sweeps.results_file import read_records
from tests.helpers import COMMAND, ENVIRONMENT, bursty_trace, run, run_json
from tests.sweeps.plugins import PLUGIN, saved_rows, wait_for

pytest.importorskip("distributed", reason="needs the cluster extra")
KEYS = ("trace", "policy", "capacity", "hits", "evictions")


def start(stack, command, **options):
    process = stack.enter_context(
        subprocess.Popen(
            list(map(str, command)), env=ENVIRONMENT, stderr=subprocess.DEVNULL, **options
        )
    )
    stack.callback(process.kill)
    return process


@pytest.fixture
def scheduler(tmp_path):
    dask, about = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        about,
    ]
    with ExitStack() as stack:
        start(stack, [*dask, "scheduler", *local, "--port", 0])
        for _ in range(2):
            start(
                stack,
                [
                    *dask,
                    "worker",
                    *local,
                    "--no-nanny",
                    "--nthreads",
                    1,
                    "--local-directory",
                    tmp_path,
                ],
            )
        yield json.loads(wait_for(lambda: about.exists() and about.read_text()))["address"]


@pytest.fixture
def sweep(tmp_path, write):
    """Run from `tmp_path`, which is not the workers' directory."""
    for seed in range(3):
        bursty_trace(seed=seed).write_csv(tmp_path / f"{seed}.csv")
    write(PLUGIN, "mine.py")
    policies = f"lru,waiting:gate={tmp_path / 'gate'},belady"
    return [
        "compare",
        "0.csv",
        "1.csv",
        "2.csv",
        "--plugin",
        "mine.py",
        "--policy",
        policies,
        "--cache",
        "5,10%",
    ]


def essentials(results):
    return [[result[key] for key in KEYS] for result in results]


def test_survives_a_workers_death(scheduler, sweep, tmp_path):
    with ExitStack() as stack:
        client = start(
            stack,
            [*COMMAND, *sweep, "--scheduler", scheduler, "--json"],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
        )
        wait_for(lambda: len(list(tmp_path.glob("gate.*"))) == 2)
        os.kill(int(next(tmp_path.glob("gate.*")).suffix[1:]), signal.SIGKILL)
        (tmp_path / "gate").touch()
        printed, _ = client.communicate(timeout=120)
    assert client.returncode == 0
    assert essentials(map(json.loads, printed.splitlines())) == essentials(
        run_json(*sweep, cwd=tmp_path)
    )


def test_resumes_after_the_clients_death(scheduler, sweep, tmp_path):
    command = [*sweep, "--scheduler", scheduler, "-o", "runs.parquet"]
    with ExitStack() as stack:
        start(stack, [*COMMAND, *command], cwd=tmp_path)
        wait_for(lambda: saved_rows(tmp_path / "runs.parquet"))
    saved = {record.result.seconds for record in read_records(tmp_path / "runs.parquet")}
    (tmp_path / "gate").touch()
    resumed = run_json(*command, cwd=tmp_path)
    assert saved < {result["seconds"] for result in resumed}
    assert essentials(resumed) == essentials(run_json(*sweep, cwd=tmp_path))


def test_an_unreachable_scheduler(sweep, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = run(
            *sweep, "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}", cwd=tmp_path
        )
    assert done.returncode == 1
    assert "Cannot reach a Dask scheduler" in done.err
