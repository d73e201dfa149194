import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import cachesim
from cachesim.cli.main import COMMANDS, application
from tests.helpers import COMMAND, ENVIRONMENT, ROOT, bursty_trace, run, run_json

CONTRACT = """trace policy params capacity unit seed requests hits hit_ratio bytes_requested
bytes_hit byte_hit_ratio prefetches origin_fetches evictions seconds"""


def invoke(*arguments):
    """In this process, which is quicker where pipes and signals do not matter."""
    from cachesim.core.errors import log

    handlers = log.handlers
    try:
        return CliRunner().invoke(application(), list(map(str, arguments)), catch_exceptions=False)
    finally:
        log.handlers, log.propagate = handlers, True


@pytest.fixture
def trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bursty_trace().write_csv("trace.csv")
    return "trace.csv"


def test_json_has_the_promised_keys():
    (result,) = run_json(
        "simulate", "-", "--policy", "K-LRU:k=1", "--cache", 2, "--window", 2, stdin="a\nb\na\n"
    )
    assert set(CONTRACT.split()) <= set(result)
    assert (result["policy"], result["params"]["k"], result["unit"]) == ("K-LRU:k=1", 1, "objects")
    assert result["bytes_requested"] is result["bytes_hit"] is result["byte_hit_ratio"] is None
    assert result["timeline"] == [
        {"start": 0, "requests": 2, "hits": 0, "origin_fetches": 2},
        {"start": 2, "requests": 1, "hits": 1, "origin_fetches": 0},
    ]


def test_the_table_shows_the_winner_and_marks_oracles(trace):
    done = run("compare", trace, "--policy", "fifo,lru,p-optimal-lru,belady", "--cache", "10,200B")
    assert re.search(r"10 objects +lru \*", done.out)
    for text in (
        "vs LRU",
        "vs Belady",
        "Origin fetches",
        "p-optimal-lru (oracle)",
        "belady (oracle, heuristic)",
    ):
        assert text in done.out
    assert "\x1b" not in done.out + done.err
    assert "Origin fetches" not in invoke("compare", trace).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate nowhere.csv --policy lru --cache 1", "No such file"),
        ("simulate trace.csv --policy lruu --cache 1", "Did you mean 'lru'"),
        *[
            (f"simulate trace.csv --policy lru --cache={size}", "Bad cache size")
            for size in ("0", "-1", "1.5", "10G", "1,000", "0%", "nan")
        ],
        ("simulate trace.csv --policy lru,fifo --cache 1", "Use compare"),
        ("simulate trace.csv --policy lru --cache 1 --warmup soon", "Bad warm-up"),
        ("simulate trace.csv --policy lru --cache 1 --format cvs", "Did you mean 'csv'"),
        ("simulate trace.csv --policy lru --cache 1 --columns id=9", "no column 9"),
        (
            "simulate trace.csv --policy deepcache --cache 1 --model trace.csv",
            "not a cachesim checkpoint",
        ),
        ("simulate trace.csv --policy lru --cache 1 --plot chart.gif", ".png"),
        ("compare trace.csv -o trace.csv", "would change an input"),
        ("compare trace.csv --html no/where.html", "does not exist"),
        ("compare trace.csv --jobs 0", "1 or more"),
        ("train trace.csv --model average", "no network to train"),
        ("gen zip", "Did you mean 'zipf'"),
        ("convert trace.csv -o out.xyz", "--to"),
        ("mrc trace.csv --target 90", "Bad target"),
    ],
)
def test_a_mistake_gets_one_message(trace, arguments, cause):
    done = invoke(*arguments.split())
    assert (done.exit_code, done.stdout, done.stderr.count("Error:")) == (1, "", 1)
    assert cause in done.stderr


def test_gen_replaces_only_its_own_file(trace, tmp_path):
    assert [invoke("gen", "zipf", "--requests", 9).exit_code for _ in range(2)] == [0, 0]
    invoke("convert", trace, "-o", "trace.parquet")
    before = (tmp_path / "trace.parquet").read_bytes()
    assert "gen did not write it" in invoke("gen", "zipf").stderr
    assert (tmp_path / "trace.parquet").read_bytes() == before


def test_a_pipeline_equals_a_file_in_any_format(trace):
    piped = run("gen", "zipf", "--requests", 5000, "-o", "-").stdout
    expected = [
        r.hits
        for r in cachesim.compare(cachesim.generate("zipf", requests=5000), "hazard,belady", "1%")
    ]
    for data in (piped, run("convert", "-", "-o", "-", "--to", "parquet", stdin=piped).stdout):
        assert [
            r["hits"]
            for r in run_json(
                "compare", "-", "--policy", "hazard,belady", "--cache", "1%", stdin=data
            )
        ] == expected


def test_a_closed_pipe_ends_quietly():
    command = [*COMMAND, "gen", "zipf", "--requests", "99999999", "-o", "-"]
    with subprocess.Popen(
        command, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"time,id,size\n"
        process.stdout.close()
        assert re.sub(rb"Compiling.*\n", b"", process.stderr.read()) == b""
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        ("--help", "numpy"),
        ("simulate trace.csv --policy lru --cache 9", "numba"),
        ("simulate trace.csv --policy lru --cache 9", "pydantic"),
        ("compare trace.csv --policy lru,hazard,belady", "torch"),
    ],
)
def test_heavy_imports_wait(trace, arguments, absent):
    run(*arguments.split())  # which may have to compile
    imported = run(*arguments.split(), env={"PYTHONPROFILEIMPORTTIME": "1"}).err
    assert re.search(r"\| +typer$", imported, re.MULTILINE)
    assert not re.search(rf"\| +{absent}$", imported, re.MULTILINE)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert re.search(rf"Examples?:\n +cachesim {command}", invoke(command, "--help").stdout)


def test_version_and_completion():
    assert run("--version").out == f"cachesim {cachesim.__version__}\n"
    completing = {
        "_CACHESIM_COMPLETE": "complete_bash",
        "COMP_WORDS": "cachesim sim",
        "COMP_CWORD": "1",
    }
    assert run(env=completing).out.split() == ["simulate"]


def test_policies_lists_families_and_parameters():
    listed = {about["name"]: about for about in run_json("policies")}
    assert [listed[name]["family"] for name in ("lru", "la-e2", "belady")] == [
        "classic",
        "learned",
        "oracle",
    ]
    assert listed["la-e2"]["params"]["k"] == 10
    assert "Candidates for eviction" in invoke("policies", "la-e2").stdout


def test_the_example_policy(trace):
    plugin = ROOT / "examples" / "plugins" / "my_policy.py"
    specs = "lru,lazy-lru:delay=0,fifo,lazy-lru:delay=9999"
    hits = [
        r["hits"]
        for r in run_json("compare", trace, "--plugin", plugin, "--policy", specs, "--cache", 9)
    ]
    assert hits[0] == hits[1] != hits[2] == hits[3]


def test_the_example_predictor_trains_and_drives_both_kinds_of_policy(trace):
    plugin = "--plugin", ROOT / "examples" / "plugins" / "my_model.py"
    (report,) = run_json(
        "train", trace, *plugin, "--model", "mlp:window=100:units=5", "--steps", 100
    )
    assert report["mse"] > 0
    specs = "deepcache:predictor=mlp,pa-cache:predictor=mlp,lru"
    fakes, evicts, lru = run_json(
        "compare", trace, *plugin, "--model", "mlp.safetensors", "--policy", specs, "--cache", 9
    )
    assert fakes["params"]["units"] == evicts["params"]["units"] == 5
    assert fakes["prefetches"] > 0 == evicts["prefetches"]
    assert evicts["hits"] != lru["hits"]


def test_a_plugin_from_an_entry_point(write, tmp_path):
    write("Metadata-Version: 2.1\nName: mine\nVersion: 1\n", "mine-1.dist-info/METADATA")
    write("[cachesim.plugins]\nmine = my_policy\n", "mine-1.dist-info/entry_points.txt")
    path = f"{ROOT}:{tmp_path}:{ROOT / 'examples' / 'plugins'}"
    assert "lazy-lru" in [about["name"] for about in run_json("policies", env={"PYTHONPATH": path})]


def test_an_edited_plugin_never_runs_its_old_code(trace, write):
    source, hits = (ROOT / "examples" / "plugins" / "my_policy.py").read_text(), []
    for text in (source, source.replace("queue.oldest()", "queue.newest()")):
        hits += [
            r["hits"]
            for r in run_json(
                "simulate",
                trace,
                "--plugin",
                write(text, "p.py"),
                "--policy",
                "lazy-lru",
                "--cache",
                9,
            )
        ]
    assert hits[0] > hits[1]


def test_processes_that_start_together_share_the_compiled_code(trace, tmp_path):
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    commands = [
        [*COMMAND, "simulate", trace, "--policy", policy, "--cache", "9"]
        for policy in ("lru", "lru", "fifo")
    ]
    processes = [
        subprocess.Popen(c, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        for c in commands
    ]
    assert any([b"Compiling" in process.communicate()[1] for process in processes])  # noqa: C419
    assert [process.returncode for process in processes] == [0, 0, 0]
    done = run("compare", trace, "--policy", "lru,fifo", "--cache", 9, env=environment)
    assert "Compiling" not in done.err
    assert f"{cachesim.simulate(trace, 'fifo', 9).hit_ratio:.4f}" in done.out


@pytest.mark.parametrize(
    ("flag", "module", "extra"),
    [
        ("--html=r.html", "altair", "plot"),
        ("--scheduler=tcp://127.0.0.1:1", "distributed", "cluster"),
    ],
)
def test_a_missing_extra_names_its_cure(trace, monkeypatch, flag, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in invoke("compare", trace, flag).stderr


def test_help_puts_the_question_before_the_reading_options():
    text = run("simulate", "--help").out
    marks = "Options:", "--policy SPEC", "Expiry and fetches:", "--ttl", "Reading the trace:"
    positions = [text.index(mark) for mark in (*marks, "--columns")]
    assert positions == sorted(positions)


@pytest.mark.parametrize("flags", [["--policy", "scores:file={}"], ["-o", "{}.csv"]])
def test_a_name_too_long_for_a_file_is_one_message(flags):
    done = run("compare", "traces/sample.csv", *(f.format("9" * 300) for f in flags), cwd=ROOT)
    assert done.returncode == 1
    assert re.search("No scores at|too long for a file", done.err)
