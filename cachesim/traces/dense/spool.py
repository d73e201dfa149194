"""Keeps rows for later passes: in memory while it is small, then on disk."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, BinaryIO, Generic, NamedTuple, TypeVar

import numpy as np

from cachesim.core.arrays import Array
from cachesim.core.files import spilling
from cachesim.traces.batch import Rows
from cachesim.traces.dense.chunk import Chunk, join_chunks

R = TypeVar("R", bound=Rows)

MEMORY_BYTES = 1 << 27
STASH_BYTES = 1 << 24
"""For a store of batches: small, so that a run's memory does not grow with its rows."""


class Store:
    """Holds arrays. Its file has no name, so nothing stays behind however the process ends."""

    def __init__(self, memory: int | None = None) -> None:
        self._room = MEMORY_BYTES if memory is None else memory
        self._file: BinaryIO | None = None
        self._lock = threading.Lock()

    def put(self, array: Array) -> "Stored":
        with self._lock, spilling():
            if array.nbytes <= self._room:
                self._room -= array.nbytes
                return Stored(self, array.dtype, array.shape, array, 0)
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            unwritten = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            while len(unwritten):
                unwritten = unwritten[self._file.write(unwritten) :]
            return Stored(self, array.dtype, array.shape, None, offset)

    def read(self, offset: int, array: Array) -> Array:
        assert self._file is not None
        unread = array.reshape(-1).view(np.uint8).data
        with self._lock:
            self._file.seek(offset)
            while count := self._file.readinto(unread):  # type: ignore[attr-defined]
                unread = unread[count:]
        return array


class Stored(NamedTuple):
    store: Store
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    array: Array | None
    offset: int

    def load(self) -> Array:
        if self.array is not None:
            return self.array
        return self.store.read(self.offset, np.empty(self.shape, self.dtype))


class Stashed(Generic[R]):
    """A batch or a chunk that is put aside in a store, for a later pass."""

    def __init__(self, rows: R, store: Store) -> None:
        self.columns: dict[str, Stored] = {}
        self._dtypes: dict[str, np.dtype[Any]] = {}
        for name, column in rows.columns().items():
            if isinstance(column, np.ndarray):
                self.columns[name], self._dtypes[name] = store.put(_narrowed(column)), column.dtype
            else:  # a slice of Arrow data would take the whole along
                data = pickle.dumps(column.take(np.arange(len(column))))
                self.columns[name] = store.put(np.frombuffer(data, np.uint8))
        absent: dict[str, Any] = dict.fromkeys(self.columns)
        self._shell = replace(rows, **absent)

    def load(self) -> R:
        return replace(self._shell, **{name: self._column(name) for name in self.columns})

    def _column(self, name: str) -> Any:
        data = self.columns[name].load()
        if name in self._dtypes:
            return data.astype(self._dtypes[name], copy=False)
        return pickle.loads(data.data)


def _narrowed(column: Array) -> Array:
    """Signed integers in as few bytes as hold them."""
    if column.dtype != np.int64:
        return column
    largest = max(int(column.max(initial=0)), -int(column.min(initial=0)))
    return column.astype(np.min_scalar_type(-largest - 1), copy=False)


class Spool:
    """Chunks that can be read again, any number of times and from several threads."""

    def __init__(self, keep_times: bool = True, memory: int | None = None) -> None:
        self.store = Store(memory)
        self.requests = self.objects = 0
        self._keep_times = keep_times
        self._entries: list[Stashed[Chunk]] = []

    def lightened(self, chunk: Chunk) -> Chunk:
        """Without its times, if nothing needs them."""
        return chunk if self._keep_times or chunk.ttl is not None else replace(chunk, time=None)

    def append(self, chunk: Chunk) -> None:
        self._entries.append(Stashed(self.lightened(chunk), self.store))
        self.requests, self.objects = chunk.start + len(chunk), chunk.objects

    def filled(self, chunks: Iterable[Chunk]) -> "Spool":
        for chunk in chunks:
            self.append(chunk)
        return self

    def stored_ids(self) -> list[Stored]:
        return [entry.columns["ids"] for entry in self._entries]

    def __iter__(self) -> Iterator[Chunk]:
        return (entry.load() for entry in self._entries)

    def in_chunks_of(self, rows: int) -> Iterator[Chunk]:
        """Chunks whose bounds do not depend on how the trace was read."""
        pending: list[Chunk] = []
        for chunk in self:
            cuts = [0, *range(-chunk.start % rows or rows, len(chunk), rows), len(chunk)]
            for start, stop in pairwise(cuts):
                pending.append(chunk.part(start, stop))
                if (chunk.start + stop) % rows == 0 or chunk.start + stop == self.requests:
                    yield join_chunks(pending)
                    pending = []
