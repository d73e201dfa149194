"""What the papers' policies cost in time and memory, and what they gain."""

import argparse
from pathlib import Path

from examples.benchmarks.measure import CACHESIM, heading, made, measure, row

POLICIES = ("deepcache-lru", "fnn", "la-e2", "pa-cache", "na-caching", "popcaching", "hazard")


def cost(trace: Path, policy: str, sizes: str, *more: object) -> None:
    command = [*CACHESIM, "compare", trace, "--policy", policy, "--cache", sizes, "--json", *more]
    measure([*command, "--limit", 3000])  # compiles
    run = measure(command)
    middle = run.lines[len(run.lines) // 2]
    gains = f"{middle['hit_ratio']:.4f}", f"{middle['origin_fetches'] / middle['requests']:.4f}"
    row(
        trace.name + " and catalogue" * bool(more),
        f"`{policy}`",
        len(run.lines),
        *gains,
        f"{run.seconds:.1f}",
        f"{run.peak_mib:,.0f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with the public traces")
    data = parser.parse_args().data
    heading(
        "Whole process",
        "Trace",
        "Policy",
        "Sizes",
        "Hit ratio",
        "Fetches a request",
        "Seconds",
        "Peak MiB",
    )
    cost(made("medisyn.parquet", "gen", "medisyn"), "deepcache-lru", "150")
    for policy in POLICIES:
        cost(data / "iqiyi-a.csv", policy, "1%")
        if policy in ("fnn", "la-e2", "pa-cache"):
            cost(data / "iqiyi-a.csv", policy, "0.1%,0.5%,1%,2%,5%")
    for policy in POLICIES[1:5]:
        cost(data / "scarab-recs.txt.xz", policy, "1%")
    cost(data / "orm-busy.txt.xz", "hazard", "1%")
    vod = made("vod.parquet", "gen", "vod", "--catalog", "out/bench/videos.csv")
    cost(vod, "pa-cache", "1%")
    cost(vod, "pa-cache", "1%", "--catalog", vod.with_name("videos.csv"))


if __name__ == "__main__":
    main()
