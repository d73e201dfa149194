"""Messages, progress bars, interrupts and exit statuses."""

import functools
import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import typer

from cachesim.core.errors import explain, log
from cachesim.core.files import partial_files
from cachesim.core.progress import Progress, silent

QUIET_SECONDS = 0.7  # work shorter than this gets no bar


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " * (record.levelno >= logging.WARNING)
        with suppress(OSError):
            sys.stderr.write(f"{prefix}{record.getMessage()}\n")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turns every failure into one message."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        log.handlers, log.propagate = [_ToStandardError()], False
        log.setLevel(logging.INFO)
        try:
            command(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            pass
        except Exception as error:
            sys.stderr.write(f"Error: {explain(error)}\n")
            raise typer.Exit(1) from None

    return run


def stop_at_once(signal_number: int, frame: Any) -> None:
    """An exception would have to wait for compiled code and threads, and might be swallowed."""
    for path in list(partial_files):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"Interrupted.\n")  # shows the cursor again
    os._exit(128 + signal_number)


def print_json(objects: Iterable[Mapping[str, Any]]) -> None:
    for values in objects:
        print(json.dumps(values))


@contextmanager
def progress_bars() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress
    from rich.console import Console

    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    bars = progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    tasks: dict[str, Any] = {}
    lock, began, is_open = threading.Lock(), time.monotonic(), True

    def update(stage: str, done: float, total: float | None) -> None:
        with lock:
            if stage != "Reading" and stage != "Traces" and "Reading" in tasks:
                bars.remove_task(tasks.pop("Reading"))
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)
            if is_open and time.monotonic() - began > QUIET_SECONDS:
                bars.start()

    try:
        yield update
    finally:
        with lock:
            is_open = False
            if bars.live.is_started:
                bars.stop()
