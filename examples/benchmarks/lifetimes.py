"""What expiry and latency cost the loop, and the time and memory of a cache for each site."""

import subprocess
import sys
from pathlib import Path

from examples.benchmarks.measure import CACHESIM, WORK, heading, in_turns, made, row

ZIPF = "gen", "zipf:alpha=0.9:rate=1000", "--objects", 10**6, "--requests", 10**7
TTLS = {
    "No TTLs": None,
    "One TTL, 10 minutes": "600",
    "Five, up to a day": "pl.lit(pl.Series([60, 300, 600, 3600, 86400])).gather(id % 5)",
    "A thousand, up to 50 minutes": "3 + id % 1000 * 3",
}


def with_column(name: str, column: str, expression: str) -> Path:
    """Written by a process of its own, as a child's peak memory counts that of its parent."""
    source, path = made("zipf-10m.parquet", *ZIPF), WORK / name
    code = (
        f"import polars as pl; id = pl.col('id'); frame = pl.read_parquet('{source}'); "
        f"frame.with_columns({column}={expression}).write_parquet('{path}')"
    )
    if not path.exists():
        subprocess.run([sys.executable, "-c", code], check=True)
    return path


def simulating(trace: Path, cache: int, *flags: str) -> list[object]:
    return [*CACHESIM, "simulate", trace, "--policy", "lru", "--cache", cache, "--json", *flags]


def expiry() -> None:
    traces = [
        with_column(f"ttl-{n}.parquet", "ttl", ttl) if ttl else made("zipf-10m.parquet", *ZIPF)
        for n, ttl in enumerate(TTLS.values())
    ]
    commands = [simulating(trace, 100_000) for trace in traces]
    commands.append(simulating(traces[0], 100_000, "--latency", "300ms"))
    rounds = [[run.lines[0] for run in in_turns(commands, 1)] for _ in range(5)]
    best = [min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True)]
    heading("LRU's replay at 100,000 objects", "Trace", "Expired", "M requests/s", "Of plain LRU's")
    for name, run in zip([*TTLS, "No TTLs, `--latency 300ms`"], best, strict=True):
        rate, share = run["requests"] / run["seconds"] / 1e6, best[0]["seconds"] / run["seconds"]
        row(name, f"{run['expired']:,}", f"{rate:.1f}", f"{share:.2f}")


def sites() -> None:
    heading(
        "LRU with `--per`, whole process", "Requests", "Sites", "Seconds", "In one cache's", "MiB"
    )
    for count, requests, cache in ((200, 10**7, 5000), (10**4, 10**7, 100), (10**4, 10**5, 5)):
        sited = f"pl.int_range(pl.len()).hash() % {count}"
        trace = with_column(f"sites-{count}.parquet", "pop", sited)
        command = simulating(trace, cache, "--limit", str(requests))
        one, each = in_turns([command, [*command, "--per", "pop"]], 3)
        times = f"{each.seconds:.1f}", f"{each.seconds / one.seconds:.1f}"
        row(f"{requests:,}", f"{count:,}", *times, f"{each.peak_mib:.0f}")


if __name__ == "__main__":
    expiry()
    sites()
