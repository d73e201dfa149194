"""Writes the reference pages that come from the code. `make docs` runs it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

from cachesim.cli.main import application
from cachesim.core.definitions import Registry
from cachesim.engine import hooks
from cachesim.engine.plain import HOOKS
from cachesim.jit.kernels import default_methods
from cachesim.policies.admission.filters import ADMISSIONS
from cachesim.policies.policy import FAMILIES
from cachesim.policies.prefetch.prefetcher import PREFETCHERS
from cachesim.reports.reference import all_policies, describe, spelt
from cachesim.traces.formats.format import FORMATS
from cachesim.workloads.workload import WORKLOADS

FOLDER = Path(__file__).with_name("reference")
POLICIES = """\
# Policies

A spec is `name[:key=value...]`, such as `s3-fifo:small=0.2`. Case and hyphens do not matter.
Every policy works at capacities in objects and in bytes. Each takes an
[admission filter](#admission-filters), as in `lru:admit=size:max_size=1MiB`, and a
[prefetcher](#prefetchers), as in `hazard:prefetch=learned`. `cachesim policies NAME` prints the
same text, for plugins too. Start with [choosing a policy](../guides/choosing.md).
"""


def entry(about: dict[str, Any], others: Sequence[dict[str, Any]] = ()) -> Iterator[str]:
    yield f"\n### {about['name']}\n"
    yield "\n\n".join([about["idea"], *about["notes"]])
    parent = next((p for p in others if about["idea"].startswith(f"`{p['name']}` over")), None)
    if about["paper"] and not parent:
        yield f"\nPaper: {about['paper']}."
    own = [key for key in about["params"] if not parent or key not in parent["params"]]
    if keys := [key for key in own if not key.endswith(("admit", "prefetch"))]:
        yield "\n| Parameter | Default | Meaning |\n| --- | --- | --- |"
        yield from (f"| `{k}` | {spelt(about['params'][k])} | {about['help'][k]} |" for k in keys)


def entries(registry: Registry[Any]) -> Iterator[str]:
    for definition in registry.all():
        if definition.name != "none":
            yield from entry(describe(definition()))


def policies() -> Iterator[str]:
    yield POLICIES
    every = all_policies()
    by_family = {name: [p for p in every if p["family"] == name] for name in FAMILIES}
    for family, members in by_family.items():
        links = (f"[{p['name']}](#{p['name'].replace('+', '')})" for p in members)
        yield f"- **{family.capitalize()}:** {', '.join(links)}"
    for family, members in by_family.items():
        yield f"\n## {family.capitalize()} policies"
        for about in members:
            yield from entry(about, every)
    yield "\n## Admission filters"
    yield from entries(ADMISSIONS)
    yield "\n## Prefetchers"
    yield from entries(PREFETCHERS)


def workloads() -> Iterator[str]:
    yield "# Workloads\n\n`cachesim gen` takes a spec such as `zipf:alpha=0.9`."
    yield from entries(WORKLOADS)


def formats() -> Iterator[str]:
    yield "# Formats\n\nSee also [how a trace is read](reading.md).\n"
    yield "| `--format` | Layout |\n| --- | --- |"
    yield from (f"| `{each.name}` | {each.__doc__} |" for each in FORMATS.all())


def optional_hooks() -> Iterator[str]:
    yield "# Optional hooks\n\nA [policy's state](plugins.md) may define any of these.\n"
    yield "| Hook | Meaning |\n| --- | --- |"
    for name in (name for name in HOOKS if name in default_methods):
        text = " ".join(str(default_methods[name].__doc__).split())
        yield f"| `{name}({', '.join(hooks.parameters_of(name))})` | {text} |"


def commands() -> Iterator[str]:
    yield "# Commands\n\nResults go to standard output, and all else to standard error. A mistake"
    yield "gives one message and a non-zero exit; `CACHESIM_DEBUG=1` adds the traceback."
    group: Any = typer.main.get_command(application())
    shared: dict[str, str] = {}
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"cachesim {name}", terminal_width=100)
        parts = command.get_help(context).split("\n\n")
        panels = [part for part in parts if part.startswith(("Reading ", "Expiry "))]
        shared = {panel.partition(":")[0]: panel for panel in panels} | shared
        own = (
            part.partition("\n")[0] + " see below." if part in panels else part for part in parts
        )
        yield f"\n## {name}\n\n```text\n" + "\n\n".join(own) + "\n```"
    for title, panel in shared.items():
        yield f"\n## {title}\n\n```text\n{panel}\n```"


def pages() -> dict[str, str]:
    made = {"hooks": optional_hooks} | {
        f.__name__: f for f in (policies, workloads, formats, commands)
    }
    notice = "<!-- Generated from the code by `make docs`. -->"
    return {f"{name}.md": "\n".join([notice, *lines()]) + "\n" for name, lines in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text)
