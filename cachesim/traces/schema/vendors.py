"""Formats that are declared in TOML: our own table of vendors, and a user's file."""

import functools
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from cachesim.core.errors import CachesimError, unknown
from cachesim.traces.options import OPERATIONS, ROLES, Chosen, ReadOptions, scaled_column
from cachesim.traces.schema.words import VERDICTS, Words

Family = Literal["http", "key-value", "block", "plain"]
_TEXTS = ("marks", "family", "layout", "delimiter", "log_format", "time_unit", "time_format")
_KEYS = {
    **dict.fromkeys((*_TEXTS, "like", "missing_status", "missing_latency"), str),
    **dict.fromkeys(("names", "uncacheable"), list),
    **dict.fromkeys(("columns", "prefer", "ops", "verdicts"), dict),
}
_TYPE_NAMES = {str: "text in quotes", list: "a list", dict: "a table"}


@dataclass(frozen=True)
class Vendor:
    """Names match without regard to case or punctuation, and a nested key is `a.b`."""

    name: str
    marks: str = ""
    """Names, parted by spaces, that a table must all have. `a|b` is either."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """For each role, `a|b` is the first that the table fills, and `a+b` needs and joins both."""
    prefer: Mapping[str, str] = field(default_factory=dict)
    """For a role, a pattern for the values of the best of `a|b`."""
    stated: tuple[str, ...] = ()
    """The roles whose columns must be there."""
    family: Family = "plain"
    words: Words = field(default_factory=Words)
    time_unit: str | None = None
    time_format: str | None = None
    layout: str | None = None
    """The name of the file format, if it is not to be detected."""
    delimiter: str | None = None
    names: tuple[str, ...] = ()
    """Those of the columns of a file with no header."""
    log_format: str | None = None

    def choices(self, role: str) -> list[tuple[Chosen, ...]]:
        return [
            tuple(scaled_column(role, name.strip()) for name in choice.split("+"))
            for choice in self.fields.get(role, "").split("|")
            if choice
        ]


@functools.cache
def vendors() -> dict[str, Vendor]:
    """In the order in which they are tried."""
    known: dict[str, Vendor] = {}
    for name, settings in _load(Path(__file__).with_suffix(".toml")).items():
        known[name] = _declared(name, settings, known)
    return known


def read_declared(path: str) -> Vendor:
    try:
        vendor = _declared(path, _load(Path(path)), vendors())
        _check(vendor)
    except OSError as error:
        raise CachesimError(f"Cannot read {path}: {error.strerror}. Check --format.") from error
    except (ValueError, CachesimError) as error:
        raise CachesimError(
            f"{path}: {str(error).rstrip('.')}. See docs/guides/own-format.md."
        ) from error
    is_by_number = any(text[:1].isdigit() for text in vendor.fields.values())
    if (vendor.delimiter or vendor.names or is_by_number) and not vendor.log_format:
        return replace(vendor, layout=vendor.layout or "csv")
    return vendor


def _load(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8-sig"))


def _declared(name: str, settings: Mapping[str, Any], known: Mapping[str, Vendor]) -> Vendor:
    for key, value in settings.items():
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        if not isinstance(value, _KEYS[key]):
            raise CachesimError(f"{key} must be {_TYPE_NAMES[_KEYS[key]]}")
    if (like := settings.get("like")) is not None and like not in known:
        raise unknown("vendor", like, known)
    base = known[like] if like else Vendor(name)
    columns = {role: str(text) for role, text in settings.get("columns", {}).items()}
    own = Words(
        _codes("operation", settings.get("ops", {}), OPERATIONS),
        _codes("verdict", settings.get("verdicts", {}), tuple(VERDICTS)),
        tuple(str(code).lower() for code in settings.get("uncacheable", ())),
        settings.get("missing_status", ""),
        settings.get("missing_latency", ""),
    )
    return replace(
        base,
        name=name,
        fields={role: text for role, text in {**base.fields, **columns}.items() if text != "none"},
        prefer={role: str(text) for role, text in settings.get("prefer", base.prefer).items()},
        stated=() if "marks" in settings else tuple(columns),
        words=own.before(base.words),
        names=tuple(map(str, settings.get("names", ()))),
        **{key: settings[key] for key in _TEXTS if key in settings},
    )


def _codes(what: str, table: Mapping[str, object], valid: Sequence[str]) -> list[tuple[str, str]]:
    pairs = []
    for meaning, codes in table.items():
        if meaning not in valid:
            raise unknown(what, meaning, valid)
        listed = codes if isinstance(codes, list) else [codes]
        pairs += [(str(code).lower(), meaning) for code in listed]
    return pairs


def _check(vendor: Vendor) -> None:
    """A user's file is held to the rules of the flags that it stands for."""
    if strays := {*vendor.fields, *vendor.stated, *vendor.prefer} - set(ROLES):
        raise unknown("role", min(strays), ROLES)
    if not re.fullmatch(r"(-?[0-9]+)?", vendor.words.missing_latency):
        raise CachesimError('missing_latency must be a whole number in quotes, such as "-1"')
    if vendor.family not in get_args(Family):
        raise unknown("family", vendor.family, get_args(Family))
    if vendor.delimiter is not None and (len(vendor.delimiter) != 1 or vendor.delimiter in '"\r\n'):
        raise CachesimError("the delimiter must be one character, and no quote or line break")
    if (vendor.delimiter or vendor.names) and (
        vendor.log_format or vendor.layout not in (None, "csv")
    ):
        raise CachesimError("delimiter and names are only for the layout csv")
    for role, text in vendor.fields.items():
        for choice in text.split("|"):
            ReadOptions(columns={role: choice.replace(",", " ")})
    unit, pattern = vendor.time_unit, vendor.time_format
    ReadOptions(vendor.layout, log_format=vendor.log_format, time_unit=unit, time_format=pattern)
