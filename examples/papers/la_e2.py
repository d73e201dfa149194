"""LA-E2: Figures 2 and 4, and Table 1, on iQiYi and MovieLens."""

import math
from collections import Counter

import numpy as np
import polars as pl

import cachesim
from examples.papers.common import Paper, frame_of, show

KS = (5, 7, 10, 15, 20)
SIZES = (50, 100, 200, 400)


def victim_ranks(ids: list[object], capacity: int) -> pl.DataFrame:
    """How often an optimal victim is among the k least popular objects of Belady's cache.

    Popularity here is the decayed frequency that the LSTM starts from, not the LSTM's forecast.
    """
    upcoming: dict[object, int] = {}
    following = [len(ids)] * len(ids)
    for now in reversed(range(len(ids))):
        following[now], upcoming[ids[now]] = upcoming.get(ids[now], len(ids)), now
    cache: dict[object, int] = {}
    popularity: dict[object, float] = {}
    ranks: Counter[int] = Counter()
    for now, obj in enumerate(ids):
        # The logarithm of a sum of weights that grow by 1/0.75 each 1,000 requests.
        popularity[obj] = np.logaddexp(popularity.get(obj, -np.inf), -math.log(0.75) * now / 1000)
        if obj not in cache and len(cache) == capacity:
            order = sorted(cache, key=popularity.__getitem__)
            victim = max(order, key=cache.__getitem__)
            ranks[order.index(victim) + 1] += 1
            del cache[victim]
        cache[obj] = following[now]
    shares = np.cumsum([ranks[k] for k in range(1, 21)]) / max(1, ranks.total())
    return pl.DataFrame({"k": range(1, 21), "Optimal victim among the k least popular": shares})


paper = Paper("la-e2", __doc__)
model = ":period=1000" + ":units=8:layers=1" * paper.quick
traces = dict([paper.video_trace()])
if paper.options.movielens:
    traces["MovieLens"] = paper.read(paper.options.movielens)
for name, trace in traces.items():
    own = f"la-e2{model}:k={15 if name == 'MovieLens' else 10}"
    baselines = ["fifo", "lru", "lru-k", "lfu", "popcaching", f"lstm-evict{model}"]
    added = ["sw-ucb", "la-e2:predictor=average", "s3-fifo", "hazard", "belady"]
    by_k = [f"la-e2{model}:k={k}" for k in KS]
    results = cachesim.compare(trace, [*baselines, *by_k, *added], SIZES)

    shown = [r for r in results if r.policy == own or r.policy not in by_k]
    paper.by_capacity(f"4-{name}", f"Figure 4, {name}", shown)
    optimum = {r.capacity: r.hit_ratio for r in results if r.oracle}
    shares = frame_of([r for r in results if r.policy in baselines]).select(
        "Capacity",
        (pl.col("Hit ratio") / pl.col("Capacity").replace_strict(optimum)).alias(
            "Share of the optimum"
        ),
        "Policy",
    )
    paper.figure(f"2a-{name}", f"Figure 2(a), {name}", shares, log="x")
    show(
        f"Figure 2(a), {name}",
        shares.pivot("Capacity", index="Policy", values="Share of the optimum"),
    )
    ranks = victim_ranks(trace["id"].to_list(), 100)
    paper.figure(f"2b-{name}", f"Figure 2(b), {name}, 100 objects", ranks)
    show(f"Figure 2(b), {name}", ranks.filter(pl.col("k").is_in([1, 8, 20])))
    paper.by_capacity(
        f"table-1-{name}", f"Table 1, {name}", [r for r in results if r.policy in by_k]
    )
