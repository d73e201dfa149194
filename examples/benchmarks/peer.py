"""Runs libCacheSim in a process of its own: peer.py TRACE POLICIES CAPACITIES HASHPOWERS [JOBS]

It prints a line of JSON for each run. Capacities are in objects.
"""

import json
import sys
import time
from itertools import product
from multiprocessing import Pool
from typing import Any

import libcachesim

CLASSES = {
    "lru": "LRU",
    "fifo": "FIFO",
    "lfu": "LFU",
    "arc": "ARC",
    "sieve": "Sieve",
    "s3-fifo": "S3FIFO",
    "random": "Random",
    "clock": "Clock",
    "slru": "SLRU",
    "2q": "TwoQ",
    "lirs": "LIRS",
    "mq": "MQ",
    "clock-pro": "ClockPro",
    "w-tinylfu": "WTinyLFU",
    "gdsf": "GDSF",
    "hyperbolic": "Hyperbolic",
    "lhd": "LHD",
    "cacheus": "Cacheus",
    "lecar": "LeCaR",
    "lru-k": "LRUK",
    "belady": "Belady",
    "belady-size": "BeladySize",
    "3l-cache": "ThreeLCache",
}


def run(trace: str, policy: str, capacity: int, hashpower: int) -> dict[str, Any]:
    settings, kind = libcachesim.ReaderInitParam(ignore_obj_size=True), "ORACLE_GENERAL_TRACE"
    if trace.endswith(".csv"):
        kind, settings.time_field, settings.obj_id_field, settings.obj_size_field = (
            "CSV_TRACE",
            1,
            2,
            3,
        )
        settings.has_header = settings.has_header_set = settings.obj_id_is_num_set = True
    reader = libcachesim.TraceReader(trace, getattr(libcachesim.TraceType, kind), settings)
    cache = getattr(libcachesim, CLASSES[policy])(capacity, hashpower=hashpower)
    began = time.perf_counter()
    miss_ratio, _ = cache.process_trace(reader)
    about = {"policy": policy, "capacity": capacity, "hashpower": hashpower}
    return about | {"hit_ratio": 1 - miss_ratio, "seconds": time.perf_counter() - began}


if __name__ == "__main__":
    trace, policies, capacities, hashpowers, *jobs = sys.argv[1:]
    # Capacities and hashpowers come in pairs, as the best table size follows the capacity.
    sizes = list(zip(map(int, capacities.split(",")), map(int, hashpowers.split(",")), strict=True))
    runs = [(trace, policy, *size) for policy, size in product(policies.split(","), sizes)]
    if jobs:
        with Pool(int(jobs[0])) as pool:
            results = pool.starmap(run, runs, chunksize=1)
    else:
        results = [run(*arguments) for arguments in runs]
    print("\n".join(map(json.dumps, results)))
