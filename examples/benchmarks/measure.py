"""Timing whole processes, and printing the figures as Markdown."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

CACHESIM = [sys.executable, "-m", "cachesim"]
WORK = Path("out/bench")


class Measured(NamedTuple):
    seconds: float
    peak_mib: float
    lines: list[dict[str, Any]]
    """The process's output, read as JSON Lines."""


def measure(command: Sequence[object], stdin: Any = None, **environment: str) -> Measured:
    began = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)),
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
    )
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.wait()
    if status:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{output}")
    lines = [json.loads(line) for line in output.splitlines() if line.startswith('{"')]
    return Measured(
        seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), lines
    )


def in_turns(
    commands: Sequence[Sequence[object]], repeats: int, **environment: str
) -> list[Measured]:
    """Each command's median run. They take turns, so that a noisy minute hits all alike."""
    rounds = [
        [measure(command, None, **environment) for command in commands] for _ in range(repeats)
    ]
    return [statistics.median_low(runs) for runs in zip(*rounds, strict=True)]


def made(name: str, *command: object) -> Path:
    """A trace in the work folder, made by a cachesim command unless it is already there."""
    WORK.mkdir(parents=True, exist_ok=True)
    if not (WORK / name).exists():
        measure([*CACHESIM, *command, "-o", WORK / name])
    return WORK / name


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
