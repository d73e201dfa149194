"""FNN caching: Figures 3 and 6 to 9, on generated and iQiYi traces, since Akamai's are private."""

import numpy as np
import polars as pl

import cachesim
from examples.papers.common import Paper, show

paper = Paper("fnn", __doc__)
fnn = "fnn" + ":hidden=8:steps=2" * paper.quick
synthetic = paper.generated("shuffled-zipf", 300_000)

errors = []
for predictor in ("network", "linear"):
    training = cachesim.train(synthetic, f"{fnn}:predictor={predictor}")
    points = pl.DataFrame(training.example).select(
        pl.col("truth").alias("True share"), pl.col("forecast").alias("Predicted share")
    )
    paper.figure(f"3-{predictor}", f"Figure 3, {predictor}", points, log="xy", lines=False)
    logs = np.log(points.to_numpy())
    errors.append((predictor, np.corrcoef(logs.T)[0, 1], np.mean(np.diff(logs) ** 2)))
show(
    "Figure 3, in logarithms",
    pl.DataFrame(errors, ["Predictor", "Correlation", "MSE"], orient="row"),
)

for name, trace in (("synthetic", synthetic), paper.video_trace()):
    frames = [
        f"{fnn}:frame={requests}"
        for requests in ([300, 1000] if paper.quick else [1000, 5000, 20_000, 180_000])
    ]
    rivals = [
        f"{fnn}:predictor=linear",
        "fnn:predictor=average",
        "lru",
        "arc",
        "s3-fifo",
        "hazard",
        "belady",
    ]
    figures = {
        "6": [fnn, f"{fnn}:label=next", "lru", "arc"],
        "7": [fnn, *rivals],
        "8": [fnn, f"{fnn}:frames=9"],
        "9": frames,
    }
    results = cachesim.compare(
        trace, [spec for specs in figures.values() for spec in specs], (50, 200)
    )
    for number, policies in figures.items():
        paper.by_capacity(
            f"{number}-{name}",
            f"Figure {number}, {name}",
            [r for r in results if r.policy in policies],
        )
