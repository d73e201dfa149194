"""DeepCache: Figures 3, 5 and 6, and Table 2."""

import polars as pl

import cachesim
from examples.papers.common import Paper, show

paper = Paper("deepcache", __doc__)
first, second = (
    paper.generated("shifting-zipf"),
    paper.generated("medisyn:days=2" if paper.quick else "medisyn"),
)
small = ":encoder=8:decoder=8" * paper.quick

objects = second.group_by("id").agg(
    pl.len().alias("Requests"), (pl.col("time") // 86400).n_unique().alias("Days with requests")
)
ranked = objects.sort("Requests", descending=True).with_row_index("Rank", 1)
paper.figure("3a", "Rank and frequency", ranked.select("Rank", "Requests"), log="xy")
spans = objects.group_by("Days with requests").len("Objects").sort("Days with requests")
paper.figure("3b", "Life spans", spans)
hours = second.group_by(Hour=pl.col("time") // 3600 % 24).agg(Share=pl.len() / len(second))
paper.figure("3c", "Daily cycle", hours.sort("Hour"))

# For each data set: its window, the windows forecast, and the paper's cache and fake requests.
SETTINGS = {
    "Data set 1": (first, 200 if paper.quick else 1000, 10, [3, 5, 10], ":horizons=1"),
    "Data set 2": (second, 200 if paper.quick else "1h", 26, [50, 150], ""),
}
for number, (name, (trace, window, horizon, sizes, horizons)) in enumerate(SETTINGS.items(), 1):
    model = f":window={window}:horizon={horizon}{small}"
    training = cachesim.train(trace, f"deepcache{model}", steps=5 if paper.quick else None)
    errors = [
        {"Forecast": forecast, **error} for forecast, error in (training.errors or {}).items()
    ]
    show(f"Table 2, {name}", pl.DataFrame(errors))
    for (ahead,), points in pl.DataFrame(training.example).group_by("ahead") if number == 2 else ():
        lines = points.unpivot(
            ["truth", "forecast"], index="window", value_name="Share of requests"
        )
        title = f"A held-out object, {ahead} h ahead"
        paper.figure(f"6-{ahead}h", title, lines.select("window", "Share of requests", "variable"))

    policies = ["lru", "k-lru", "s3-fifo", "hazard", "belady"]
    for base in ("lru", "klru"):
        policies += [
            f"deepcache-{base}{model}{horizons}",
            f"p-optimal-{base}:window={window}{horizons}",
        ]
    policies += [
        f"deepcache-lru:predictor=average:window={window}",
        f"deepcache-lru{model}{horizons}:share=1",
    ]
    paper.by_capacity(f"5-{number}", f"Figure 5, {name}", cachesim.compare(trace, policies, sizes))
