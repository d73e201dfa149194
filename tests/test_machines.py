"""Other people's machines: their limits, their libraries, and their compiled code."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import cachesim
from cachesim.api import caller
from cachesim.core import machine
from cachesim.engine.loop import replay
from cachesim.jit import compiled_cache, kernels
from cachesim.jit.kernels import Kernel
from tests.helpers import COMMAND, ENVIRONMENT, ROOT, bursty_trace, quick, run
from tests.sweeps.plugins import wait_for

SAMPLE = ROOT / "traces" / "sample.csv"
COMPARE = ["compare", SAMPLE, "--policy", "lru", "--cache", "9"]


def doubled(value):
    return 2 * value


def checked(values, place):
    if place >= len(values):
        raise IndexError("past the end")
    return values[place]


@pytest.fixture
def code_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert Kernel(doubled)(2) == 4
    return next(tmp_path.iterdir())


def test_stored_code_is_told_apart_by_its_arguments_and_can_raise(code_folder, monkeypatch):
    values = np.arange(6)
    arrays = [values, values[::2], values.astype(np.uint8), values / 2]
    for _ in range(2):
        assert [Kernel(checked)(array, 1) for array in arrays] == [1, 2, 1, 0.5]
        with pytest.raises(IndexError, match="past the end"):
            Kernel(checked)(values, 9)
        monkeypatch.setattr("cachesim.jit.compiler.compile_for", None)


def test_code_that_imports_an_unknown_symbol_is_compiled_again(code_folder):
    name = next(code_folder.iterdir()).name.partition(".")[0]
    compiled_cache.save(name, compiled_cache.load(name)._replace(binary=b"", imports=["absent"]))
    assert Kernel(doubled)(3) == 6


def test_a_folder_that_cannot_be_written_costs_a_warning(tmp_path, monkeypatch, notices):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert Kernel(doubled)(2) == 4
    assert "No writable folder" in notices.text


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[:-9], lambda b: b[:999] + b"?" + b[1000:]]
)
def test_damaged_compiled_code_is_compiled_again(code_folder, damage):
    (path,) = code_folder.iterdir()
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert Kernel(doubled)(3) == 6
    assert path.read_bytes() != damaged


def test_each_processor_has_its_own_file_and_idle_ones_go(code_folder, monkeypatch):
    (own,) = code_folder.iterdir()
    (idle := code_folder / "old.nbc").touch()
    os.utime(idle, (0, 0))
    monkeypatch.setattr("cachesim.jit.internals.platform", lambda: "another processor")
    assert Kernel(doubled)(3) == 6
    assert len({*code_folder.iterdir()} - {own, idle}) == 1
    assert (own.exists(), idle.exists()) == (True, False)


def python(script, *arguments, cwd, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(
        command, env=ENVIRONMENT | environment, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def compared_after(prelude, *arguments, cwd, **environment):
    """The counts and the notices of a command whose process first runs some code."""
    script = f"{prelude}\nfrom cachesim.cli.main import main; main()"
    done = python(script, *COMPARE, *arguments, "--json", cwd=cwd, **environment)
    runs = map(json.loads, done.stdout.splitlines())
    return [(r["policy"], r["hits"], r["evictions"]) for r in runs], done.stderr


def test_a_numba_with_other_internals_gives_the_same_counts(tmp_path):
    policy = ["--policy", "lru:admit=tinylfu"]
    expected, notices = compared_after("", *policy, cwd=tmp_path)
    assert "plain njit" not in notices
    breakage = "import numba.core.environment as m; del m.lookup_environment"
    counts, notices = compared_after(breakage, *policy, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert counts == expected
    assert notices.count("plain njit") == 1
    assert not list(tmp_path.iterdir())


SMALL_PROGRAM = """
from typing import NamedTuple
from cachesim.jit.kernels import compiled, kernel

@compiled
class Box(NamedTuple):
    size: int

@compiled
class Pair(NamedTuple):
    box: Box
    def size(self, copies=2):
        return copies * self.box.size

def total(pair):
    return pair.size() + pair.size(10)

print(kernel(total)(Pair(Box(3))), kernel(total)(Pair(Box(0.5))))
"""


@pytest.mark.parametrize(
    ("breakage", "is_stored"),
    [
        ("import numba.core.codegen as m; del m.CodeLibrary._get_compiled_object", False),
        ("import llvmlite.binding as m; del m.ExecutionEngine.add_object_file", True),
    ],
)
def test_a_missing_attribute_or_a_failed_link_costs_one_warning(tmp_path, breakage, is_stored):
    (tmp_path / "program.py").write_text(SMALL_PROGRAM)
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    if is_stored:
        assert not python("import program", cwd=tmp_path, **folder).stderr
    done = python(f"{breakage}; import program", cwd=tmp_path, **folder)
    assert done.stdout.split() == ["36", "6.0"]
    assert done.stderr.count("plain njit") == 1


def test_numbas_configuration_file_can_disable_compiling(tmp_path):
    pytest.importorskip("yaml", reason="Numba reads its file only with PyYAML")
    expected, _ = compared_after("", cwd=tmp_path)
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: true\n")
    without_compilers = "import sys; sys.modules['numba'] = sys.modules['llvmlite'] = None"
    assert compared_after(without_compilers, cwd=tmp_path)[0] == expected


def test_the_environment_overrides_numbas_file_and_a_bad_file_is_named(tmp_path, monkeypatch):
    pytest.importorskip("yaml", reason="Numba reads its file only with PyYAML")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "0")
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1\n")
    assert Kernel(doubled).specialised((2,)) is not doubled
    (tmp_path / ".numba_config.yaml").write_text("disable_jit\n")
    with pytest.raises(cachesim.CachesimError, match=r"\.numba_config\.yaml\. Write one a line"):
        Kernel(doubled)(2)


@pytest.mark.parametrize(
    ("membership", "mount", "limits"),
    [
        (
            "0::/job/step",
            "/ {} rw - cgroup2 cgroup2 rw",
            {"job/memory.max": "5000", "job/step/memory.max": "max", "job/step/cpu.max": "50 100"},
        ),
        (
            "3:cpu,memory:/pod/job",
            "/pod {} rw shared:1 - cgroup cgroup rw,cpu,memory",
            {
                "job/memory.limit_in_bytes": "5000",
                "job/cpu.cfs_quota_us": "100",
                "job/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_the_processs_own_control_group(tmp_path, monkeypatch, membership, mount, limits):
    files = {"cgroup": membership, "mountinfo": "1 1 0:1 " + mount.format(tmp_path), **limits}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    monkeypatch.setattr(machine, "_quota_cores", machine._quota_cores.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.available_memory(), machine.available_cores()) == (5000, 1)


def test_classic_policies_need_no_torch(tmp_path):
    without_torch = (
        "import sys, importlib.metadata as m; sys.modules['torch'] = None; real = m.version; "
        "m.version = lambda name: real(name.replace('torch', 'absent')); "
        "from cachesim.cli.main import main; main()"
    )
    command = [sys.executable, "-c", without_torch, *COMPARE, "--policy", "fnn", "-o", "runs.csv"]
    done = subprocess.run(command, env=ENVIRONMENT, cwd=tmp_path, capture_output=True, text=True)
    assert "fnn at 9 on" in done.stderr
    assert "pip install torch" in done.stderr
    assert ",lru," in (tmp_path / "runs.csv").read_text()


def test_the_callers_torch_keeps_its_threads():
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(3)
    cachesim.train(np.arange(500) % 9, "deepcache:window=50:encoder=4:decoder=4", steps=1)
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert after == 3


def test_the_seed_reaches_a_gpus_generator(monkeypatch):
    import torch

    from cachesim.models.common.learner import seeded

    calls = []
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: "theirs")
    monkeypatch.setattr(torch.cuda, "manual_seed", calls.append)
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: calls.append(state))
    with seeded(7, torch.device("cuda")):
        assert calls == [7]
    assert calls == [7, "theirs"]


@pytest.mark.parametrize("policy", ["deepcache", "pa-cache", "la-e2", "na-caching"])
def test_a_network_on_a_gpu_runs_only_in_its_turn(monkeypatch, policy):
    import torch

    from cachesim.models.common import learner

    held = []
    monkeypatch.setattr(learner, "choose_device", lambda _: torch.device("cpu:0"))  # as a GPU
    hook = torch.nn.modules.module.register_module_forward_pre_hook
    with hook(lambda *_: held.append(learner._gpu._is_owned())):
        cachesim.simulate(bursty_trace(3000), quick(policy), 20)
    assert set(held) == {True}


def test_a_copied_gru_is_flattened(monkeypatch):
    from cachesim.models.na_caching.network import RecurrentQ

    network, flattened = RecurrentQ(4), []
    monkeypatch.setattr("torch.nn.GRU.flatten_parameters", lambda gru: flattened.append(gru))
    twin = network.copied()
    assert flattened[-2:] == [twin.stream, twin.cache]


def in_shell(script, *arguments, cwd):
    command = ["bash", "-c", script, "-", *COMMAND, *map(str, arguments)]
    done = subprocess.run(command, env=ENVIRONMENT, cwd=cwd, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.parametrize("redirection", [">&-", ">/dev/full"])
def test_results_are_saved_though_they_cannot_be_printed(tmp_path, redirection):
    done = in_shell(f'"$@" {redirection}', *COMPARE, "-o", "runs.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("Error:")) == (1, 1)
    assert "Error: Cannot write to standard output" in done.stderr
    assert ",lru," in (tmp_path / "runs.csv").read_text()


def test_a_command_that_prints_nothing_needs_no_streams(tmp_path):
    done = in_shell('"$@" <&- >&- 2>&-', "convert", SAMPLE, "-o", "out.csv", cwd=tmp_path)
    assert done.returncode == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 121


def test_a_chart_that_cannot_be_drawn_costs_no_result(tmp_path):
    pytest.importorskip("altair", reason="needs the plot extra")
    run(*COMPARE)  # compiles
    done = in_shell('ulimit -v 4000000; "$@"', *COMPARE, "--plot", "chart.png", cwd=tmp_path)
    assert "Hit ratio" in done.stdout
    assert done.stderr.splitlines()[-1].startswith("Error: The chart could not be drawn")


def test_a_signal_does_not_wait_for_a_call_into_c(tmp_path):
    """The call would take hours, as a compressor's may take seconds."""
    script = (
        "import hashlib; from cachesim.cli.process import stop_on_signals; "
        "from cachesim.core.files import open_output; stop_on_signals()\n"
        "with open_output('out'): hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1, 9999)"
    )
    with subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT, cwd=tmp_path) as process:
        try:
            wait_for(lambda: list(tmp_path.iterdir()))
            time.sleep(0.3)
            process.terminate()
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


def test_compiling_names_each_policy_and_how_many_may_follow(monkeypatch):
    monkeypatch.setattr(replay, "_code", {})
    monkeypatch.setattr(replay, "_stored", lambda loaded: None)
    monkeypatch.setattr(replay, "_compiled", lambda *_: replay.as_python)
    stages = []
    with caller.being("", lambda stage, done, total: stages.append(stage)):
        cachesim.compare(np.array([1, 2, 1]), "lru,arc,sieve", [1, 2], jobs=1)
    assert [stage for stage in stages if stage.startswith("Compiling")] == [
        "Compiling lru, and up to 2 more",
        "Compiling arc, and up to 1 more",
        "Compiling sieve",
    ]


def test_compiling_is_no_part_of_a_runs_seconds():
    def slow_to_compile(arguments, loaded):
        end = time.thread_time() + 0.2
        while time.thread_time() < end:
            pass
        return abs

    kernel = kernels.Kernel(abs)
    kernel._loaded = kernel._stored = lambda _: None
    kernel._compiled = slow_to_compile
    began, working = time.thread_time(), kernels.work_seconds()
    assert kernel(-1) == 1
    assert time.thread_time() - began > kernels.work_seconds() - working + 0.19
