"""Writing files so that a failure loses nothing."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from cachesim.core.errors import CachesimError

STANDARD_STREAM = "-"

partial_files: set[Path] = set()
"""Files being written now, for a signal handler to remove."""


def check_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuses, before any work is done, a path that cannot be written or that is an input."""
    if str(path) == STANDARD_STREAM:
        return
    target = Path(path).resolve()
    if target.is_dir():
        raise CachesimError(f"'{path}' is a directory. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise CachesimError(f"Cannot write '{path}': its folder does not exist. Create it first.")
    if not _is_stream(Path(path)) and not os.access(target.parent, os.W_OK):
        raise CachesimError(f"Cannot write '{path}': no permission. Choose another folder.")
    if any(_covers(source, target) for source in inputs):
        raise CachesimError(f"Writing '{path}' would change an input. Choose another name.")


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _covers(source: str | Path, target: Path) -> bool:
    if str(source) == STANDARD_STREAM:
        try:
            return os.path.samestat(os.fstat(0), target.stat())
        except OSError:
            return False
    source = Path(source)
    if source.is_dir():
        return target.is_relative_to(source.resolve())
    return source.exists() and target.exists() and source.samefile(target)


@contextmanager
def open_output(path: str | Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole. `-` is standard output."""
    try:
        if str(path) == STANDARD_STREAM:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif _is_stream(Path(path)):  # a device or a named pipe must not be renamed over
            with open(path, "wb") as stream:
                yield stream
        else:
            with _replacing(Path(path).resolve()) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CachesimError(
            f"Cannot write '{path}': {error.strerror or error}. Free space or choose another path."
        ) from error


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    partial_files.add(partial)
    try:
        with open(partial, "xb") as file:
            yield file
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
        partial_files.discard(partial)


@contextmanager
def spilling() -> Iterator[None]:
    """Explains a failure to write temporary files."""
    try:
        yield
    except OSError as error:
        raise CachesimError(
            f"Cannot write temporary data to {tempfile.gettempdir()}: {error.strerror or error}. "
            "Free space there, or set TMPDIR to a folder on a larger disk."
        ) from error
