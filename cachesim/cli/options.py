"""The options that several commands share."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from inspect import Parameter
from typing import Annotated, Any

from typer import Argument, Option

import cachesim
from cachesim.api import ReadOptions

TracePath = Annotated[
    str, Argument(metavar="TRACE", help="A file, a directory of parts, or - for standard input.")
]
Json = Annotated[bool, Option("--json", help="Print JSON, one object a line.")]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw a chart: .png, .svg or .pdf.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="The seed of all random draws.")]
Device = Annotated[str, Option(metavar="NAME", help="For torch: auto, cpu, cuda or mps.")]
ModelFile = Annotated[
    str | None, Option("--model", metavar="FILE", help="Start from this checkpoint.")
]
Warmup = Annotated[
    str | None, Option(metavar="SPAN", help="Leave uncounted: 10000 (requests), 20% or 7d.")
]
Train = Annotated[
    str | None,
    Option(metavar="SPAN", help="Train on this first part, and count only the rest: 50% or 7d."),
]
Window = Annotated[
    str | None, Option(metavar="SPAN", help="Also count by window: 10000, 5% or 1h.")
]
Per = Annotated[
    str | None,
    Option(
        metavar="COLUMN", help="A cache of that size for each value, such as a PoP or a server."
    ),
]
MetricName = Annotated[
    str | None,
    Option("--metric", metavar="NAME", help="Judge by hits, bytes, origin-bytes, latency or cost."),
]
Price = Annotated[
    str | None,
    Option(
        metavar="PRICES",
        help="Judge by the monthly bill: egress=0.05/GB,fetch=0.4/M,storage=0.08/GB-month.",
    ),
]
Html = Annotated[str | None, Option(metavar="FILE", help="Write a report that opens offline.")]
Plugins = Annotated[
    list[str] | None,
    Option("--plugin", metavar="FILE", help="Load policies or predictors from a .py file."),
]
To = Annotated[
    str | None,
    Option(
        metavar="FORMAT",
        help="parquet, csv, webcachesim, akamai or oracle-general. By default, the ending's.",
    ),
]
SIZES = "150 (objects), 10GiB, 1% (of the objects) or 1%B (of their bytes)"


def reads_traces(command: Callable[..., None], replays: bool = False) -> Callable[..., None]:
    """Adds the options for reading a trace, which the command takes as `**reading`."""
    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    for option in fields(ReadOptions):
        if option.metadata and (replays or "replays" not in option.metadata):
            flag = option.name.replace("_", "-")
            kind: Any = (
                option.type if option.type in (bool, bool | None, int | None) else str | None
            )
            if option.name == "ttl":
                kind = list[str] | None
            is_of_cache = "replays" in option.metadata or option.name in ("ttl", "writes")
            declared = Option(
                f"--{flag}/--no-{flag}" if kind == bool | None else f"--{flag}",
                metavar=option.metadata["metavar"],
                help=option.metadata["help"],
                rich_help_panel="Expiry and fetches" if is_of_cache else "Reading the trace",
            )
            keyword = Parameter(option.name, Parameter.KEYWORD_ONLY, default=option.default)
            parameters.append(keyword.replace(annotation=Annotated[kind, declared]))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def replays_traces(command: Callable[..., None]) -> Callable[..., None]:
    """As `reads_traces`, with the options for fetches too."""
    return reads_traces(command, replays=True)


def load_plugins(paths: Sequence[str] | None) -> list[str]:
    for path in paths or ():
        cachesim.load_plugin(path)
    return list(paths or ())
