"""Reading and generating traces."""

import os
from collections.abc import Callable, Iterator, Mapping, Sized
from dataclasses import fields, replace
from functools import partial
from inspect import Parameter, signature
from typing import Any

import numpy as np

from cachesim.core.errors import CachesimError, unknown
from cachesim.core.units import listed
from cachesim.traces.options import ReadOptions
from cachesim.traces.trace import Trace


def read_trace(source: Any, **reading: Any) -> Trace:
    """Says how to read a trace. It is read when used; `.to_frame()` loads it into polars."""
    if strays := reading.keys() - vars(ReadOptions()).keys():
        raise unknown("argument", min(strays), vars(ReadOptions()), "See docs/reference/api.md.")
    if not isinstance(source, Trace):
        return Trace.of(source, ReadOptions(**reading))
    options = Trace.of(source.name, replace(source.options, **reading)).options
    return replace(source, options=options) if reading else source


read_trace.__signature__ = signature(read_trace).replace(  # type: ignore[attr-defined]
    parameters=[
        signature(read_trace).parameters["source"],
        *(
            Parameter(f.name, Parameter.KEYWORD_ONLY, default=f.default, annotation=f.type)
            for f in fields(ReadOptions)
        ),
    ]
)


def read_traces(given: Any, **reading: Any) -> list[Trace]:
    """From one trace, a list of them, or a dict of them by name."""
    if isinstance(given, Mapping) and given and not _holds_columns(given, reading):
        return [replace(read_trace(t, **reading), alias=str(name)) for name, t in given.items()]
    sources = given if isinstance(given, list | tuple) else [given]
    if not sources or any(np.isscalar(s) and not isinstance(s, str) for s in sources):
        raise CachesimError("Give a trace or a list of traces. For a list of ids, give an array.")
    traces = [read_trace(source, **reading) for source in sources]
    if len({trace.name for trace in traces}) == len(traces):
        return traces
    return [replace(t, name=f"{t.name} {n}") if t.tables else t for n, t in enumerate(traces, 1)]


def for_policies(trace: Trace, policies: Any) -> Trace:
    """Tells the reader what a spec such as `lru:latency=1s` or `varnish` needs of the log."""
    from cachesim.sweeps.plan import build_policy, options_for

    details: set[str] = set()
    for spec in set(listed([policies])):
        details |= options_for(spec, trace.options).needed_details()
        rules = build_policy(spec).fetch_rules()
        if rules.revalidates and rules.stale + rules.keep > 0:
            details.add("version")
    told = replace(trace, details=frozenset(details))
    object.__setattr__(told, "notices", trace.notices)
    return told


def _holds_columns(given: Mapping[Any, Any], reading: Mapping[str, Any]) -> bool:
    """A dict of arrays is one trace if they are equally long, and one is named as ids are."""
    from cachesim.traces.schema.columns import named_for, vendor_of

    def is_whole_trace(value: Any) -> bool:
        is_table = hasattr(value, "columns") or hasattr(value, "collect")
        return is_table or isinstance(value, str | os.PathLike | Mapping | Trace)

    names, values = [*map(str, given)], given.values()
    if any(map(is_whole_trace, values)):
        return False
    has_ids = any(len(named_for(role, names)) == 1 for role in ("id", "request", "offset"))
    is_even = len({len(value) for value in values if isinstance(value, Sized)}) == 1
    return is_even and bool("columns" in reading or has_ids or vendor_of(names))


def generate(
    workload: str, *, objects: int | None = None, requests: int | None = None, seed: int = 0
) -> Trace:
    """A synthetic trace, such as `generate("zipf:alpha=1")`. It is drawn afresh for each use."""
    from cachesim.workloads.workload import build_workload

    if seed < 0:
        raise CachesimError(f"Bad seed {seed}. Give 0 or more.")
    return Trace(
        workload, tables=partial(_tables, build_workload(workload, objects, requests).columns, seed)
    )


def _tables(columns: Callable[[int], Iterator[Any]], seed: int) -> Iterator[Any]:
    import pyarrow as pa

    return map(pa.record_batch, columns(seed))
