"""Time and memory as traces grow. The large ones need about 20 GB of disk and ten minutes."""

import argparse
import subprocess

import numpy as np

import cachesim
from examples.benchmarks.measure import CACHESIM, WORK, Measured, heading, made, measure, row

AKAMAI_REQUESTS, AKAMAI_OBJECTS = 417_000_000, 13_270_000
WORKLOAD = "zipf:alpha=0.8:ids=random:rate=1000"
THREE = "--policy", "lru,arc,s3-fifo", "--json", "--cache"


def report(name: str, run: Measured) -> None:
    requests = run.lines[0]["requests"]
    row(
        name,
        f"{requests:,}",
        f"{run.seconds:.1f}",
        f"{requests / run.seconds / 1e6:.1f}",
        f"{run.peak_mib:,.0f}",
    )


def generating(requests: int, objects: int, workload: str = WORKLOAD) -> list[object]:
    return ["gen", workload, "--requests", requests, "--objects", objects]


def reading() -> None:
    for requests in (2_000_000, 20_000_000):
        numbers = made(f"numbers-{requests}.csv", *generating(requests, 200_000, "zipf"))
        if not (urls := WORK / f"urls-{requests}.csv").exists():
            with open(numbers) as source, open(urls, "w") as target:
                target.write(next(source))
                target.writelines(line.replace(",", ",/video/", 1) for line in source)
        for name, trace in (("numbers", numbers), ("URLs", urls)):
            command = [*CACHESIM, "simulate", trace, "--policy", "lru", "--cache", 20_000, "--json"]
            report(f"LRU from CSV, 200,000 {name} as ids", min(measure(command) for _ in range(2)))


def growing() -> None:
    for share in (100, 10, 1):
        objects, size = AKAMAI_OBJECTS // share, AKAMAI_OBJECTS // share // 100
        generate = generating(AKAMAI_REQUESTS // share, objects)
        trace = made(f"akamai-{share}.parquet", *generate)
        report(
            f"Three policies, {objects:,} objects, Parquet",
            measure([*CACHESIM, "compare", trace, *THREE, size]),
        )
    with subprocess.Popen(
        [*CACHESIM, "convert", trace, "-o", "-"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as pipe:
        report(
            "The same, as CSV from a pipe",
            measure([*CACHESIM, "compare", "-", *THREE, size], pipe.stdout),
        )
    report(
        "Belady, Parquet",
        measure([*CACHESIM, "simulate", trace, "--policy", "belady", "--cache", size, "--json"]),
    )


def past_32_bits() -> None:
    """One block of requests, piped again and again, so that the right count is known."""
    block = made("block.bin", *generating(1_000_000, 1000))
    repeats = 2**32 // 1_000_000 + 10
    with subprocess.Popen(["cat", *[block] * repeats], stdout=subprocess.PIPE) as pipe:
        run = measure(
            [*CACHESIM, "simulate", "-", "--policy", "lru", "--cache", 990, "--json"], pipe.stdout
        )
    first, later = (
        cachesim.simulate(
            np.tile(np.fromfile(block, "<u4,<u8,<u4,<i8")["f1"], 2), "lru", 990, window=10**6
        ).timeline
        or []
    )
    if run.lines[0]["hits"] != first["hits"] + (repeats - 1) * later["hits"]:
        raise SystemExit("The count of hits is wrong.")
    report(f"LRU from a pipe, {run.lines[0]['hits']:,} hits", run)


if __name__ == "__main__":
    parts = {"reading": reading, "growing": growing, "counters": past_32_bits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    heading("Whole process", "Job", "Requests", "Seconds", "M/s", "Peak MiB")
    for name in [only] if only else parts:
        parts[name]()
