"""PA-Cache: Figures 3 to 8, with 10,000 sampled videos and seven days of warm-up."""

import polars as pl

import cachesim
from examples.papers.common import Paper, label, show

paper = Paper("pa-cache", __doc__)
name, whole = paper.video_trace()
videos = whole["id"].unique(maintain_order=True)
sample = whole.filter(pl.col("id").is_in(videos.sample(min(10_000, len(videos)), seed=0).to_list()))
trace = cachesim.read_trace(sample, catalog=paper.options.catalog)
warmup = "50%" if paper.quick else "7d"
pa_cache = "pa-cache" + ":layers=2:width=16:history=2:steps=1" * paper.quick
hourly, *slower = (
    f"{pa_cache}:window={hours * (12 if paper.quick else 1)}h" for hours in (1, 2, 4)
)
conventional = f"{hourly}:hedge=false"

small = ":steps=1" * paper.quick
rivals = ["lru", "lfu", "lecar", "popcaching", f"na-caching{small}", f"fnn{small}"]
added = ["pa-cache:predictor=average:window=1h", "s3-fifo", "hazard", "belady"]
policies = [hourly, *rivals, *added, *slower, conventional]
results = cachesim.compare(
    trace, policies, "1%,5%" if paper.quick else "0.1%,0.5%,1%,5%", warmup=warmup, window="12h"
)

paper.by_capacity(
    "3", f"Figure 3, {name}", [r for r in results if r.policy in [hourly, *rivals, *added]]
)
paper.by_capacity(
    "8", f"Figure 8, {name}", [r for r in results if r.policy in [hourly, *slower, conventional]]
)

at_one_percent = {r.policy: r for r in results if r.cache == "1%"}
over_time = [
    (n / 2, window["hits"] / window["requests"], label(at_one_percent[policy]))
    for policy in [hourly, *rivals, "belady"]
    for n, window in enumerate(at_one_percent[policy].timeline or [])
    if window["requests"]
]
paper.figure(
    "4",
    "Figure 4, cache of 1%",
    pl.DataFrame(over_time, ["Days after the warm-up", "Hit ratio", "Policy"], orient="row"),
)

curves = {
    kind: pl.DataFrame(at_one_percent[policy].training)
    for kind, policy in (("Hedge", hourly), ("conventional", conventional))
}
weights = [
    (point["steps"], weight, f"layer {layer}")
    for point in curves["Hedge"].to_dicts()
    for layer, weight in enumerate(point["layer_weights"], 1)
]
layers = pl.DataFrame(weights, ["Training steps", "Weight", "Layer"], orient="row")
paper.figure("5", "Figure 5, layer weights", layers)
show(
    "Figure 5, final weights",
    layers.filter(pl.col("Training steps") == layers["Training steps"].max()),
)

losses = pl.concat(
    curve.select(
        pl.col("steps").alias("Training steps"),
        Loss=pl.col("loss").rolling_mean(10, min_samples=1),
        Network=pl.lit(kind),
    )
    for kind, curve in curves.items()
)
paper.figure(
    "6", "Figure 6, loss early in training", losses.filter(pl.col("Training steps") <= 100)
)
paper.figure("7", "Figure 7, loss throughout", losses)
tenth = {kind: max(1, len(curve) // 10) for kind, curve in curves.items()}
ends = [
    (kind, curve["loss"].head(tenth[kind]).mean(), curve["loss"].tail(tenth[kind]).mean())
    for kind, curve in curves.items()
]
show(
    "Figures 6 and 7, mean loss",
    pl.DataFrame(ends, ["Network", "First tenth", "Last tenth"], orient="row"),
)
