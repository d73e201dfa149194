"""Each command's tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

from rich.text import Text

from cachesim.core.errors import excerpt
from cachesim.core.objectives import HITS, Objective
from cachesim.core.units import (
    format_bytes,
    format_capacity,
    format_duration,
    format_start,
    is_date,
)
from cachesim.models.common.model import MODELS
from cachesim.policies.admission.filters import ADMISSIONS
from cachesim.policies.prefetch.prefetcher import PREFETCHERS
from cachesim.reports.comparison import Comparison
from cachesim.reports.console import console, new_table, say, show
from cachesim.reports.explanation import heading_of, tables_of
from cachesim.reports.reference import spelt
from cachesim.reports.standings import (
    by_cache,
    standings_caption,
    standings_table,
    standings_title,
)
from cachesim.reports.summary import (
    UNVERSIONED,
    caption_of,
    label_of,
    log_note,
    sections_of,
    table_of,
    title_of,
)
from cachesim.reports.widths import fitted
from cachesim.sweeps.result import METRICS, SHOWN_ORDER, Result

if TYPE_CHECKING:
    from cachesim.analysis.advice.findings import Findings

MAX_PARTS = 50
ADVICE_WIDTH = 100


def show_results(shown: Comparison) -> None:
    show_comparison(shown.detailed, shown.metric, shown.baseline)
    if unjudged := [run for run in shown.results if getattr(run, shown.metric.key) is None]:
        names = dict.fromkeys(excerpt(f"{run.policy} on {run.trace}", 200) for run in unjudged)
        say(f"Left out, as they have no {shown.metric.losses}: {', '.join(list(names)[:10])}.")
    for group in by_cache(shown.standings):
        show(standings_title(group), *standings_table(group))
    if shown.standings:
        say(standings_caption(shown.standings), "dim")


def show_comparison(
    results: Sequence[Result], metric: Objective = HITS, baseline: str | None = None
) -> None:
    for sections in sections_of(results, metric, baseline).values():
        headings, cells = table_of(sections)
        widths = fitted(headings, [texts for rows in cells for texts in rows], console().width)
        table, kept = new_table(list(widths), left=2), [*map(headings.index, widths)]
        for column, width in zip(table.columns, widths.values(), strict=True):
            column.width = width
        for section, rows in zip(sections, cells, strict=True):
            for row, texts in zip(section.rows, rows, strict=True):
                style = "bold green" if section.is_best(row) else "dim italic" * row.first.oracle
                table.add_row(Text(texts[0]), *(Text(texts[n], style) for n in kept[1:]))
            table.add_section()
        say(title_of(sections[0].rows[0].first), "bold")
        console().print(table)
        _show_counters([row.first for section in sections for row in section.rows])
        if note := log_note(sections):
            say(note)
        left_out = ", ".join(heading for heading in headings if heading not in widths)
        hint = f" A wider terminal adds: {left_out}." if left_out else ""
        say(caption_of(sections) + hint, "dim")


def _counters_of(run: Result) -> list[tuple[str, str]]:
    return [(name, f"{round(value, 4):,}") for name, value in (run.counters or {}).items()]


def _show_counters(runs: Sequence[Result]) -> None:
    for run in runs:
        if counters := ", ".join(map(" ".join, _counters_of(run))):
            size = format_capacity(run.capacity, run.unit)
            say(f"{label_of(run)} at {size}, seed {run.seed}: {counters}")


def show_result(result: Result) -> None:
    rows = [("Policy", label_of(result)), ("Cache", format_capacity(result.capacity, result.unit))]
    for key in SHOWN_ORDER:
        metric, value = METRICS[key], getattr(result, key)
        if value is not None and (metric.shown == "always" or getattr(result, metric.shown, None)):
            rows.append((metric.label, metric.spell(value)))
    show(title_of(result), ("", ""), rows + _counters_of(result))
    if result.revalidations and result.origin_bytes_if_changed is not None:
        say(UNVERSIONED, "dim")
    if result.caches:
        busiest = sorted(result.caches, key=lambda cache: -cache["requests"])
        _show_parts("By cache", "Cache", [(excerpt(c["name"], 60), c) for c in busiest])
    if result.timeline:
        heading = "Start (UTC)" if is_date(result.timeline[0]["start"]) else "Start"
        _show_parts("By window", heading, [(format_start(w["start"]), w) for w in result.timeline])


def _show_parts(title: str, heading: str, parts: Sequence[tuple[str, Mapping[str, Any]]]) -> None:
    keys = [key for key in ("origin_fetches", "origin_bytes", "latency_mean") if key in parts[0][1]]
    rows = [
        (
            name,
            f"{part['requests']:,}",
            f"{part['hits'] / part['requests']:.4f}" if part["requests"] else "",
            *(METRICS[key].spell(part[key]) for key in keys),
        )
        for name, part in parts[:MAX_PARTS]
    ]
    if len(parts) > len(rows):
        title += f", the first {len(rows)} of {len(parts):,} (--json has all)"
    show(title, (heading, "Requests", "Hit ratio", *(METRICS[key].label for key in keys)), rows)


def show_profile(figures: Mapping[str, Any]) -> None:
    def quantiles(spell: Callable[[Any], str]) -> Callable[[Any], str]:
        return lambda values: "  ".join(f"{name} {spell(value)}" for name, value in values.items())

    count = "{:,}".format
    lines: list[tuple[str, str, Callable[[Any], str]]] = [
        ("Requests", "requests", count),
        *(
            (name, key, count)
            for name, key in (
                ("Writes", "writes"),
                ("Deletes", "deletes"),
                ("Rows passed", "passed"),
                ("Uncacheable", "uncacheable"),
            )
            if figures[key]
        ),
        ("Objects", "objects", count),
        ("Bytes requested", "bytes_requested", format_bytes),
        ("Bytes of the objects", "object_bytes", format_bytes),
        ("Span", "span_seconds", format_duration),
        (
            "Requests a second",
            "requests_per_second",
            lambda n: f"{n:,.0f}" if n > 99 else f"{n:.3g}",
        ),
        ("Objects requested once", "one_hit_share", "{:.1%}".format),
        ("Zipf exponent", "zipf_exponent", "{:.2f}".format),
        ("Object size", "size_quantiles", quantiles(format_bytes)),
        ("Reuse distance, in objects", "reuse_quantiles", quantiles(count)),
        ("Best possible hit ratio", "max_hit_ratio", "{:.4f}".format),
    ]
    if figures["logged_hit_ratio"] is not None:
        lines.append(("The log's own hit ratio", "logged_hit_ratio", "{:.4f}".format))
    rows = [
        (name, "n/a" if figures[key] is None else spell(figures[key])) for name, key, spell in lines
    ]
    show(excerpt(figures["trace"], 200), ("", ""), rows, left=2)


def curve_title(point: Mapping[str, Any]) -> str:
    estimate = f", estimated from a {100 * point['sample']:g}% sample" * point["estimate"]
    return (
        excerpt(f"{point['policy']}{' (oracle)' * point['oracle']} on {point['trace']}", 300)
        + estimate
    )


def show_curves(points: Sequence[Mapping[str, Any]], answers: Sequence[Mapping[str, Any]]) -> None:
    for answer in answers:
        show_target(answer)
    if not answers:
        for _, curve in groupby(points, lambda point: point["policy"]):
            show_curve(list(curve))


def show_curve(points: Sequence[Mapping[str, Any]]) -> None:
    metrics = {"hit_ratio": METRICS["hit_ratio"]}
    metrics["miss_ratio"] = replace(METRICS["hit_ratio"], label="Miss ratio")
    if points[0]["unit"] == "bytes" or Objective.of(points[0]["metric"]).needs_sizes:
        metrics |= {key: METRICS[key] for key in ("byte_hit_ratio", "origin_bytes")}
    metrics |= {key: METRICS[key] for key in ("latency_mean", "latency_p95") if key in points[0]}
    rows = [
        [format_capacity(p["capacity"], p["unit"]), *(m.spell(p[k]) for k, m in metrics.items())]
        for p in points
    ]
    show(curve_title(points[0]), ["Cache", *(m.label for m in metrics.values())], rows, left=0)


def show_target(point: Mapping[str, Any]) -> None:
    metric = Objective.of(point["metric"])
    target, ratio = f"a {metric.title} of {point['target']:g}", f"{point[metric.ratio]:.4f}"
    if point["reached"]:
        size = format_capacity(point["capacity"], point["unit"])
        size += f" ({point['capacity']:,} bytes)" * (point["unit"] == "bytes")
        say(f"{curve_title(point)}: the smallest cache with {target} is {size}, at {ratio}.")
    else:
        say(f"{curve_title(point)}: no cache reaches {target}. The most is {ratio}.")


def show_advice(found: "Findings") -> None:
    from cachesim.reports.advice import lines_of

    screen = console()
    # A terminal has just shown how the log was read, on standard error.
    for heading, text in lines_of(found, min(ADVICE_WIDTH, screen.width), not screen.is_terminal):
        screen.print(Text(heading, "bold"), end="")
        print(text)  # Rich would turn a command's tabs into spaces


def show_explanation(found: Mapping[str, Any]) -> None:
    say(heading_of(found))
    for table in tables_of(found):
        show(table.title, table.headings, table.cells())


def show_policies(described: Sequence[Mapping[str, Any]]) -> None:
    rows = [(about["name"], about["family"], about["idea"]) for about in described]
    show("Policies", ("Name", "Family", "Idea"), rows, left=3)
    say(f"Admission filters, as admit=NAME: {', '.join(d.name for d in ADMISSIONS.all())}.")
    say(f"Prefetchers, as prefetch=NAME: {', '.join(d.name for d in PREFETCHERS.all())}.")
    say(f"Models, for train and predictor=NAME: {', '.join(d.name for d in MODELS.all())}.")
    say("`cachesim policies NAME` gives a policy's parameters.")


def show_policy(about: Mapping[str, Any]) -> None:
    say(f"{about['name']} ({about['family']})", "bold")
    paragraphs = [about["idea"], *about["notes"]]
    if about["paper"]:
        paragraphs.append(f"Paper: {about['paper']}.")
    for paragraph in paragraphs:
        console().print(paragraph + "\n", width=min(100, console().width))
    rows = [(key, spelt(value), about["help"][key]) for key, value in about["params"].items()]
    show("Parameters", ("Key", "Value", "Meaning"), rows, left=3)


def show_training(report: Mapping[str, Any]) -> None:
    curve = report["training"]
    title = f"{report['model']} on {excerpt(report['trace'], 200)}: {curve[-1]['steps']:,} steps"
    if checks := report["validation"]:
        cells = [
            (
                f"{c['steps']:,}",
                f"{c['loss']:.4g}",
                f"{c['hit_ratio']:.4f}",
                "kept" if c["kept"] else "",
            )
            for c in checks
        ]
        show(title, ("Steps", "Validation loss", "Hit ratio", ""), cells, left=0)
        title = "The weights that were kept"
    if errors := report["errors"]:
        names = {
            "model": report["model"],
            "last_value": "last value",
            "moving_average": "moving average",
        }
        figures = [
            (names[key], f"{e['mse']:.3e}", f"{e['mae']:.3e}", f"{e['rank_correlation']:.3f}")
            for key, e in errors.items()
        ]
        show(title, ("Forecast", "MSE", "MAE", "Rank correlation"), figures)
        tested = "the validation part" if checks else "the 20% of objects held out"
        say(f"Errors in an object's share of a window's requests, on {tested}.", "dim")
    elif not checks:
        fifth = max(1, len(curve) // 5)
        rows = [
            (name, f"{sum(point['loss'] for point in points) / len(points):.4g}")
            for name, points in (("First fifth", curve[:fifth]), ("Last fifth", curve[-fifth:]))
        ]
        show(title, ("Training", "Mean loss"), rows)
