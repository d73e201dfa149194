"""What the four reproductions share: their options, figures and printed tables."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import altair as alt
import polars as pl
from polars.dataframe.group_by import GroupBy

import cachesim

ONLINE_HAZARD = "hazard:network=online"  # the pretrained network has seen some of these traces
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
PALETTE += ["#332288", "#882255", "#999933", "#44AA99", "#661100", "#AA4499"]


class Paper:
    """Writes each figure as PNG and SVG, and prints the numbers behind it."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument(
            "--iqiyi", help="your copy of an iQiYi trace; a generated one if absent"
        )
        parser.add_argument("--movielens", help="your copy of MovieLens's ratings")
        parser.add_argument("--trace", help="any other trace, in place of the generated ones")
        parser.add_argument("--catalog", help="features of the iQiYi trace's videos")
        parser.add_argument(
            "--quick",
            nargs="?",
            type=int,
            const=18_000,
            metavar="REQUESTS",
            help="rough figures in a minute: short traces, small networks and one seed",
        )
        parser.add_argument("--network", help="smaller sizes for PA-Cache's nine samples")
        parser.add_argument("--seeds", type=int, default=3, help="for each learned policy")
        parser.add_argument("--only", help="the numbers of some figures or tables, such as 5,t2")
        parser.add_argument("--out", type=Path, default=Path("out/papers"))
        self.options = parser.parse_args()
        self.quick: int | None = self.options.quick
        """The requests in each trace of a quick run."""
        self.seeds: int = 1 if self.quick else self.options.seeds
        self.folder: Path = self.options.out / name
        self.folder.mkdir(parents=True, exist_ok=True)

    def if_quick(self, settings: str) -> str:
        return settings if self.quick else ""

    def wants(self, figure: str) -> bool:
        return not self.options.only or figure in self.options.only.split(",")

    def compare(
        self, trace: Any, specs: Sequence[str], caches: Any, **options: Any
    ) -> list[cachesim.Result]:
        return cachesim.compare(trace, specs, caches, seeds=self.seeds, **options)

    def generated(self, workload: str, requests: int | None = None) -> pl.DataFrame:
        if self.options.trace:
            return self.read(self.options.trace)
        return cachesim.generate(workload, requests=self.quick or requests).to_frame()

    def read(self, path: str) -> pl.DataFrame:
        return cachesim.read_trace(path, limit=self.quick).to_frame()

    def video_trace(self) -> tuple[str, pl.DataFrame]:
        path = self.options.iqiyi
        return (
            ("iQiYi", self.read(path))
            if path
            else ("generated video", self.generated("vod:objects=3000"))
        )

    def figure(
        self, name: str, title: str, data: pl.DataFrame, log: str = "", lines: bool = True
    ) -> None:
        """The columns of `data` are x, y and perhaps the series. `log` names logarithmic axes."""
        x, y, *series = data.columns
        axes = {
            channel: kind(
                f"{column}:Q",
                axis=alt.Axis(labelOverlap="greedy", labelSeparation=6),
                scale=alt.Scale(
                    type="log" if channel in log else "linear", zero=False, nice=False, padding=10
                ),
            )
            for channel, kind, column in (("x", alt.X, x), ("y", alt.Y, y))
        }
        chart = alt.Chart(
            alt.InlineData(values=data.to_dicts()), title=title, width=520, height=300
        ).encode(**axes)
        marks = chart.mark_point(filled=True, size=50 if lines else 12)
        if series:
            names = data[series[0]].unique(maintain_order=True).to_list()
            colours = [
                "black" if "oracle" in str(n) else PALETTE[i % len(PALETTE)]
                for i, n in enumerate(names)
            ]
            legend = alt.Legend(labelLimit=400, title=None)
            colour = alt.Color(
                f"{series[0]}:N", scale=alt.Scale(domain=names, range=colours), legend=legend
            )
            chart = chart.encode(color=colour)
            marks = marks.encode(
                color=colour,
                shape=alt.Shape(f"{series[0]}:N", scale=alt.Scale(domain=names), legend=legend),
            )
        layers = [chart.mark_line()] if lines else []
        if not lines or data[x].n_unique() <= 40:
            layers.append(marks)
        alt.layer(*layers).save(self.folder / f"{name}.png", scale_factor=2)
        alt.layer(*layers).save(self.folder / f"{name}.svg")
        data.write_csv(self.folder / f"{name}.csv")

    def by_capacity(self, name: str, title: str, results: Sequence[cachesim.Result]) -> None:
        data = frame_of(results)
        runs = data.group_by("Policy", "Capacity", maintain_order=True)
        self.figure(name, title, runs.mean().select("Capacity", "Hit ratio", "Policy"), log="x")
        measures = ["Hit ratio"]
        if any(result.prefetching for result in results):
            measures.append("Fetches a request")
        for measure in measures:
            table = spreads(runs, measure).pivot("Capacity", index="Policy")
            show(f"{title}: {measure.lower()}", table)


def three_ways(policy: str) -> list[str]:
    """As published, our default, and our default's control."""
    return [f"{policy}:preset=paper", policy, f"{policy}:predictor=none"]


def spread(values: Sequence[float]) -> str:
    """The mean over the seeds, and half their range."""
    half = (max(values) - min(values)) / 2
    mean = f"{sum(values) / len(values):.3f}"
    return f"{mean} ±{half:.3f}" if half > 0 else mean


def spreads(runs: GroupBy, measure: str = "Hit ratio") -> pl.DataFrame:
    return runs.agg(measure).with_columns(pl.col(measure).map_elements(spread, pl.String))


def margins(title: str, results: Sequence[cachesim.Result], own: str) -> None:
    """How far one policy's hit ratio is above each of the others', in percent of theirs."""
    means = frame_of(results).group_by("Policy", "Capacity", maintain_order=True).mean()
    ours = dict(means.filter(Policy=own).select("Capacity", "Hit ratio").rows())
    above = 100 * (pl.col("Capacity").replace_strict(ours) / pl.col("Hit ratio") - 1)
    others = means.filter(pl.col("Policy") != own).select("Policy", "Capacity", above.round(1))
    show(f"{title}: percent that {own} is above", others.pivot("Capacity", index="Policy"))


def label(result: cachesim.Result) -> str:
    return f"{result.policy} (oracle)" if result.oracle else result.policy


def frame_of(results: Sequence[cachesim.Result]) -> pl.DataFrame:
    rows = [(label(r), r.capacity, r.hit_ratio, r.origin_fetches / r.requests) for r in results]
    return pl.DataFrame(
        rows, ["Policy", "Capacity", "Hit ratio", "Fetches a request"], orient="row"
    )


def show(title: str, table: pl.DataFrame) -> None:
    print(f"\n{title}")
    for row in [table.columns, *table.rows()]:
        print(
            "  "
            + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        )
