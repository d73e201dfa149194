"""cachesim against libCacheSim, on the same files in the same run. Run it on an idle machine."""

import argparse
import os
import statistics
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from examples.benchmarks.measure import CACHESIM, Measured, heading, in_turns, made, measure, row
from examples.benchmarks.peer import CLASSES

PEER = [sys.executable, Path(__file__).with_name("peer.py")]
ZIPF = "gen", "zipf:alpha=0.9:ids=random:rate=1000", "--objects", 10**6, "--requests", 2 * 10**7
SHORT_ZIPF = *ZIPF[:-1], 5 * 10**6
LARGE_ZIPF = "gen", "zipf:ids=random:rate=1000", "--objects", 10**7, "--requests", 5 * 10**7
REPEATS = 3
HAZARDS = ("hazard", "hazard:network=online")
RIVALS = dict.fromkeys(HAZARDS, "3l-cache")
SWEEP, SWEEP_SIZES = "lru,fifo,lfu,arc,sieve,s3-fifo", (1000, 10_000, 100_000, 300_000)
EXACT = ("lru", "fifo", "lfu", "arc", "sieve", "clock", "2q", "belady")
PUBLIC = {"iqiyi-a.csv": 213, "scarab-recs.txt.xz": 2583, "orm-busy.txt.xz": 763}
FLOOR = """
import sys, numpy as np
record = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
cells = np.zeros(1 << 21, np.uint64)
with open(sys.argv[1], "rb") as file:
    while data := file.read(24 << 16):
        cells.take(np.frombuffer(data, record)["id"].view(np.int64) & (len(cells) - 1)).sum()
"""


def joined(values: Iterable[object]) -> str:
    return ",".join(map(str, values))


def fastest_peer(trace: Path, policy: str, capacity: int) -> dict[str, Any]:
    powers = [capacity.bit_length() + more for more in (2, 4, 6)]
    runs = measure([*PEER, trace, policy, joined([capacity] * len(powers)), joined(powers)]).lines
    return min(runs, key=lambda run: run["seconds"])


def check_agreement(ours: Measured, theirs: Measured) -> None:
    expected = {(run["policy"], run["capacity"]): run["hit_ratio"] for run in theirs.lines}
    for run in ours.lines:
        allowed = 1e-7 if run["policy"] in EXACT else 0.01
        if abs(run["hit_ratio"] - expected[run["policy"], run["capacity"]]) > allowed:
            raise SystemExit(f"They disagree on {run['policy']} at {run['capacity']}.")


def comparing(trace: Path, policies: str, sizes: Iterable[int]) -> list[object]:
    return [*CACHESIM, "compare", trace, "--policy", policies, "--cache", joined(sizes), "--json"]


def race(
    name: str, trace: Path, policies: str, sizes: Sequence[int], powers: Sequence[int]
) -> None:
    command, rivals = comparing(trace, policies, sizes), RIVALS.get(policies, policies)
    jobs = [os.cpu_count()] * (len(sizes) > 1)
    seconds = min(measure(command).seconds for _ in range(2))  # the first may compile
    peer = [*PEER, trace, rivals, joined(sizes), joined(powers), *jobs]
    ours, theirs = in_turns([command, peer], REPEATS if seconds > 0.7 else 5 * REPEATS)
    if rivals == policies:
        check_agreement(ours, theirs)
    times = f"{ours.seconds:.2f}", f"{theirs.seconds:.2f}", f"{theirs.seconds / ours.seconds:.1f}"
    row(name, *times, f"{ours.peak_mib:.0f}", f"{theirs.peak_mib:.0f}" + " each" * bool(jobs))


def whole_processes(public: Mapping[Path, int]) -> None:
    binary, start = made("zipf.bin", *ZIPF), made("zipf-5m.bin", *SHORT_ZIPF)
    powers = [fastest_peer(start, "lru", size)["hashpower"] for size in SWEEP_SIZES]
    columns = "cachesim, s", "libCacheSim, s", "Ratio", "cachesim, MiB", "libCacheSim, MiB"
    heading(f"Whole process; hashpower {joined(powers)} at {joined(SWEEP_SIZES)}", "Job", *columns)
    for name, trace in (("oracleGeneral", binary), ("CSV", made("zipf.csv", "convert", binary))):
        race(f"Zipf, LRU at 100,000, {name}", trace, "lru", SWEEP_SIZES[2:3], powers[2:3])
    race("Zipf, 6 policies at 4 sizes", binary, SWEEP, SWEEP_SIZES, powers)
    for trace, size in public.items():
        for policy in ("lru", *HAZARDS):
            power = fastest_peer(trace, RIVALS.get(policy, policy), size)["hashpower"]
            race(f"{trace.stem}, {policy} at {size:,}", trace, policy, [size], [power])
    (floor,) = in_turns([[sys.executable, "-c", FLOOR, binary]], REPEATS)
    print(f"\nThe floor, reading Zipf's ids and touching one cell for each: {floor.seconds:.2f} s")


def each_policy(trace: Path, size: int) -> None:
    """Each side's best of three runs."""
    columns = "cachesim, M/s", "libCacheSim, M/s", "Ratio", "At 10 times the size, M/s"
    heading(f"Replay alone, {trace.stem} at {size:,} objects", "Policy", *columns)
    for policy in (name for name in CLASSES if name not in RIVALS.values()):
        command = [*comparing(trace, policy, [size, 10 * size]), "--jobs", 1]
        rounds = [measure(command).lines for _ in range(3)]
        millions = rounds[0][0]["requests"] / 1e6
        ours, larger = (millions / min(runs[n]["seconds"] for runs in rounds) for n in (0, 1))
        theirs = millions / fastest_peer(trace, policy, size)["seconds"]
        row(f"`{policy}`", *(f"{value:.1f}" for value in (ours, theirs, ours / theirs, larger)))


def start_up() -> None:
    small = [*CACHESIM, "simulate", "traces/sample.csv", "--policy", "lru", "--cache", 10]
    advise = [*CACHESIM, "advise", "traces/access.log"]
    imports = [sys.executable, "-c", "import numpy, numba, polars, pyarrow"]
    jobs: dict[str, Sequence[object]] = {
        "Importing NumPy, Numba, polars and PyArrow": imports,
        "`--help`": [*CACHESIM, "--help"],
        "A small run": small,
        "`advise` on traces/access.log": advise,
    }
    rounds = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as empty:
            firsts = [measure(c, NUMBA_CACHE_DIR=f"{empty}/{c[3]}") for c in (small, advise)]
            later = in_turns([*jobs.values()], 3, NUMBA_CACHE_DIR=f"{empty}/advise")
        rounds.append([run.seconds for run in later + firsts])
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    heading("Start-up", "Job", "Seconds", "In imports")
    for name, seconds in zip([*jobs, "The first run", "The first `advise`"], medians, strict=True):
        row(name, f"{seconds:.2f}", f"{seconds / medians[0]:.1f}")


def questions(data: Path | None) -> None:
    trace = made("zipf-50m.parquet", *LARGE_ZIPF)
    jobs: dict[str, list[object]] = {
        "LRU at 1,000,000": ["simulate", "--policy", "lru", "--cache", 10**6],
        "`mrc`, exact": ["mrc"],
        "`mrc --bytes`, exact": ["mrc", "--bytes"],
        "`inspect`": ["inspect"],
        "`advise`": ["advise"],
    }
    commands = [[*CACHESIM, verb, trace, *flags, "--json"] for verb, *flags in jobs.values()]
    for command in commands:
        measure([*command, "--limit", 5 * 10**6])  # compiles
    heading("50 M requests over 10 M objects, Parquet", "Job", "Seconds", "In LRU runs", "Peak MiB")
    runs = in_turns(commands, REPEATS)
    for name, run in zip(jobs, runs, strict=True):
        row(
            name,
            f"{run.seconds:.1f}",
            f"{run.seconds / runs[0].seconds:.1f}",
            f"{run.peak_mib:,.0f}",
        )
    if data and (data / "iqiyi-a.csv").exists():
        (run,) = in_turns([[*CACHESIM, "advise", data / "iqiyi-a.csv"]], REPEATS)
        print(f"\n`advise` on iqiyi-a: {run.seconds:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with the public traces")
    parser.add_argument("--only", choices=("processes", "policies", "start-up", "questions"))
    arguments = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # so that both sides start from bytecode
    present = {
        n: size for n, size in PUBLIC.items() if arguments.data and (arguments.data / n).exists()
    }
    public = {
        made(f"{n.partition('.')[0]}.bin", "convert", arguments.data / n): size
        for n, size in present.items()
    }
    if arguments.only in (None, "start-up"):
        start_up()
    if arguments.only in (None, "processes"):
        whole_processes(public)
    if arguments.only in (None, "questions"):
        questions(arguments.data)
    if arguments.only in (None, "policies"):
        traces = public or {made("zipf-5m.bin", *SHORT_ZIPF): 10_000}
        each_policy(*[*traces.items()][-1])


if __name__ == "__main__":
    main()
