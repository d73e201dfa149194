"""How much of the gap from libCacheSim's best online policy to Belady `hazard` closes."""

import argparse
import csv
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import cachesim
from examples.benchmarks.measure import heading, row

GROUPS = ("gaps", "counts", "context", "neighbours", "visits", "size", "clock")
ABLATIONS = [f"hazard:features={'+'.join(g for g in GROUPS if g != left)}" for left in GROUPS]
ABLATIONS += ["hazard:sharing=0", "hazard:rivals=1", "hazard:optimism=0"]
SEEDED = ["hazard", "hazard:bypass=false"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with the public traces")
    parser.add_argument("peer", type=Path, help="a CSV of trace,capacity,unit,policy,requests,hits")
    arguments = parser.parse_args()
    peers: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    with open(arguments.peer) as file:
        for line in csv.DictReader(file):
            cache = line["capacity"] + "B" * (line["unit"] == "bytes")
            peers[line["trace"], cache][line["policy"]] = int(line["hits"]) / int(line["requests"])
    closed: dict[tuple[str, int], list[float]] = defaultdict(list)
    heading("Hit ratios", "Trace", "Capacity", "LRU", "Best peer", "hazard", "Belady", "Gap closed")
    for name in dict.fromkeys(trace for trace, _ in peers):
        trace = cachesim.read_trace(
            arguments.data / name, format="webcachesim" if ".tr" in name else None
        )
        caches = [cache for other, cache in peers if other == name]
        by_objects = [cache for cache in caches if cache.isdigit()]
        results = cachesim.compare(trace, SEEDED, caches, seeds=3)
        results += cachesim.compare(trace, ABLATIONS, by_objects) if by_objects else []
        for cache in caches:
            online = {
                policy: ratio for policy, ratio in peers[name, cache].items() if policy != "belady"
            }
            best, belady = max(online, key=online.__getitem__), peers[name, cache].get("belady")
            runs = [run for run in results if run.cache == cache]
            ours, gap = fmean(run.hit_ratio for run in runs if run.policy == "hazard"), ""
            if belady and cache in by_objects:
                for factor in (2, 8):
                    spec = f"hazard:history={factor * int(cache)}"
                    ratio = cachesim.simulate(trace, spec, cache).hit_ratio
                    closed[f"hazard:history={factor} capacities", 0].append(
                        (ratio - online[best]) / (belady - online[best])
                    )
                for run in runs:
                    closed[run.policy, run.seed].append(
                        (run.hit_ratio - online[best]) / (belady - online[best])
                    )
                gap = f"{(ours - online[best]) / (belady - online[best]):.1%}"
            row(
                name.split(".")[0].split("/")[0],
                cache,
                f"{online['lru']:.4f}",
                f"{online[best]:.4f} {best}",
                f"{ours:.4f}",
                f"{belady:.4f}" if belady else "",
                gap,
            )
    heading("Over the capacities in objects", "Policy", "Seed", "Mean gap closed", "Cases won")
    for (spec, seed), shares in closed.items():
        row(
            spec,
            seed,
            f"{fmean(shares):.1%}",
            f"{sum(share > 0 for share in shares)} of {len(shares)}",
        )


if __name__ == "__main__":
    main()
