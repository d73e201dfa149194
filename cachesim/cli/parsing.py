"""Typer's commands, without the cost of pydantic for values that need no conversion.

Importing pydantic is a quarter of a short run. Any value not plainly right still goes to it.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _coerce(usual: Any, value: Any, param: Any, ctx: Any) -> Any:
    kind = param.type_descriptor.annotation
    if value is None:
        return () if param.multiple or param.nargs == -1 else None
    if value is param.default or (kind is str and isinstance(value, str)):
        return value
    if kind == list[str] and isinstance(value, list | tuple):
        return list(value)
    return usual().coerce(value, param=param, ctx=ctx)


def _spare(params: Any) -> None:
    """If Typer stops asking for `get_runtime_param`, all goes its usual way."""
    for param in params:
        quick = SimpleNamespace(coerce=partial(_coerce, getattr(param, "get_runtime_param", None)))
        param.get_runtime_param = lambda quick=quick: quick


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer draws panels only with Rich, which takes longer to import than help to print."""
        panels: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            usual = "Arguments" if param.param_type_name == "argument" else "Options"
            if record := param.get_help_record(ctx):
                panels.setdefault(getattr(param, "rich_help_panel", "") or usual, []).append(record)
        for title in sorted(filter(panels.get, panels), key=lambda t: t.startswith("Reading")):
            with formatter.section(title):
                formatter.write_dl(panels[title])

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _spare(self.get_params(ctx))
        return super().parse_args(ctx, args)


class Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _spare(self.get_params(ctx))
        return super().parse_args(ctx, args)
