"""Requests in bulk, and the one declaration of each of their columns."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cachesim.core.arrays import Array, read_only

P = TypeVar("P", bound=Sized)
BATCH_ROWS = 1 << 18
READ, WRITE, DELETE, PASSED = range(4)
"""The kinds of row. A cache has no part in one that is passed."""
TO_THE_END, UNLOGGED = -1, -2
"""Where a range stops if it is open, and if the log does not say which part was sent."""
AS_LOGGED = "as-logged"
"""The rule `entry`, but with a size of 0 taken at its word: libCacheSim's reading."""


class Column(NamedTuple):
    dtype: type
    fill: float | str = 0
    """What rows without the column stand for: a value, or the name of another column."""
    role: str = ""
    """Its name in a trace that cachesim writes, if it is written as it stands."""
    words: tuple[str, ...] = ()
    """What is written in place of 0, 1 and so on."""


def declare(dtype: type, fill: float | str = 0, role: str = "", words: tuple[str, ...] = ()) -> Any:
    """A field for a column, which is None where the rows lack it."""
    return field(default=None, metadata={"column": Column(dtype, fill, role, words)})


@dataclass(frozen=True)
class Rows:
    """The columns that go from the reader to the engine.

    To add one, declare it here. It is then sliced, joined, stored, decoded and written.
    """

    ids: Any = declare(np.int64)
    time: Array | None = declare(np.float64)
    """Seconds."""
    size: Array | None = declare(np.int64)
    """The object's size, or 0 if it is not known yet."""
    _: KW_ONLY
    sent: Array | None = declare(np.int64, fill="size")
    """The bytes sent to the client."""
    kind: Array | None = declare(np.uint8, fill=READ)
    ttl: Array | None = declare(np.float64, role="ttl")
    """Seconds, or 0 for none."""
    logged: Array | None = declare(np.bool_, role="cache_status", words=("MISS", "HIT"))
    """Whether the log itself calls the read a hit. Beside a `count`, how many of the reads."""
    uncacheable: Array | None = declare(np.bool_, role="uncacheable")
    """Whether the log says that no cache may store what this read got."""
    if_cached: Array | None = declare(np.bool_)
    """Whether this write stores nothing unless its object is cached, as memcached's `replace`."""
    latency: Array | None = declare(np.float64, fill=np.nan, role="latency")
    """Seconds to the origin's last byte. With `--latency log`, every row of a chunk has one."""
    header_latency: Array | None = declare(np.float64, fill=np.nan, role="header_latency")
    """Seconds to its headers."""
    version: Array | None = declare(np.int64, role="version")
    """A hash of the object's ETag or Last-Modified, or 0 if none is known."""
    client: Any = declare(np.uint32)
    """Who asked, from 0 in order of first appearance. Only `Decoder(details=True)` gives it."""
    row: Array | None = declare(np.int64)
    """Each row's number in the whole trace, if these are one site's share of it."""

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, Column]:
        return {f.name: f.metadata["column"] for f in fields(cls) if f.metadata}

    def columns(self) -> dict[str, Any]:
        """Those that these rows have."""
        return {name: data for name in self.declared() if (data := getattr(self, name)) is not None}

    def filled(self, name: str) -> Array:
        """A column, made of its fill value if these rows lack it."""
        if (data := getattr(self, name)) is not None:
            return np.asarray(data)
        dtype, fill, *_ = self.declared()[name]
        return self.filled(fill) if isinstance(fill, str) else np.full(len(self), fill, dtype)

    def is_kind(self, kind: int) -> Array:
        return np.full(len(self), kind == READ) if self.kind is None else self.kind == kind


@dataclass(frozen=True, kw_only=True)
class Batch(Rows):
    """Rows as they were read. A column that the trace lacks is None in all its batches.

    The ids are the original ones: a NumPy array of int64 or uint64, or an Arrow array of strings.
    """

    extra: Any = declare(object)
    """An Arrow table of features."""
    stated: Array | None = declare(np.bool_, fill=True)
    """Whether the log states the size, which is otherwise worked out from the bytes sent."""
    reason: Array | None = declare(np.uint16)
    """Why a row is passed, as `requests.kinds` codes it."""
    start: Array | None = declare(np.int64)
    """The first byte asked for. Below 0 it counts from the end."""
    stop: Array | None = declare(np.int64, fill=TO_THE_END)
    """Just past the last byte asked for."""
    count: Array | None = declare(np.int64, fill=1)
    """How many requests the row stands for."""
    duration: Array | None = declare(np.float64, fill=np.nan, role="duration")
    """The seconds from the request's start to its time, in a log that stamps its end."""
    pattern_ttl: Array | None = declare(np.float64)
    """From the first pattern of `--ttl` that matches, or 0."""
    client: Any = declare(np.int64)
    """Named as ids are."""
    site: Any = declare(object)
    """Which cache the row went to, named as ids are."""
    dense: Array | None = declare(np.uint32)
    """The ids as a chunk has them, where an earlier pass has interned them already."""
    size_rule: str = "entry"
    names_objects: bool = True
    """False for the blocks of one volume, which has no name."""

    def __getitem__(self, rows: slice | Array) -> "Batch":
        """A slice, or the rows at some positions."""
        columns = self.columns().items()
        if isinstance(rows, slice):
            return replace(self, **{name: column[rows] for name, column in columns})
        return replace(self, **{name: column.take(rows) for name, column in columns})

    def keeping(self, wanted: Array) -> "Batch":
        return self if wanted.all() else self[np.flatnonzero(wanted)]

    def having(self, names: Iterable[str]) -> "Batch":
        """With these columns, of which those that it lacks are filled."""
        missing: dict[str, Any] = {n: self.filled(n) for n in names if getattr(self, n) is None}
        return replace(self, **missing) if missing else self

    def without_passed(self) -> "Batch":
        return self if self.kind is None else self.keeping(self.kind != PASSED)

    def text_ids(self) -> Any:
        import pyarrow as pa

        ids = pa.array(self.ids) if isinstance(self.ids, np.ndarray) else self.ids
        return ids.cast(pa.large_string())


def concatenate(batches: Sequence[Batch]) -> Batch:
    import pyarrow as pa

    def joined(name: str) -> Any:
        parts = [getattr(batch.having([name]), name) for batch in batches]
        if name == "extra":
            return pa.concat_tables(parts)
        kinds = {part.dtype.kind if isinstance(part, np.ndarray) else "" for part in parts}
        if name in ("ids", "site", "client") and (len(kinds) > 1 or "" in kinds):
            return pa.concat_arrays([Batch(part).text_ids() for part in parts])
        return np.concatenate(parts)

    names = {name for batch in batches for name in batch.columns()}
    return replace(batches[0], **{name: joined(name) for name in names})


def text_buffers(strings: Any) -> tuple[Array, Array]:
    """Where each of an Arrow array's strings starts and the last ends, and the bytes."""
    _, bounds, data = strings.buffers()
    width = np.int64 if "large" in str(strings.type) else np.int32
    offsets = np.frombuffer(bounds, width)[strings.offset :][: len(strings) + 1]
    text = np.frombuffer(data or b"", np.uint8)
    return read_only(offsets.astype(np.int64, copy=False)), read_only(text)


def regrouped(pieces: Iterable[P], rows: int, join: Callable[[list[P]], P]) -> Iterator[P]:
    """Joins batches, or chunks, until each has at least `rows` rows."""
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        if (count := count + len(piece)) >= rows:
            yield held[0] if len(held) == 1 else join(held)
            held, count = [], 0
    if held:
        yield join(held)
