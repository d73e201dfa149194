"""The one exception for a user's mistake, and the log that carries notices and warnings."""

import difflib
import errno
import logging
import os
import re
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

log = logging.getLogger("cachesim")
_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class CachesimError(Exception):
    """Bad input or a bad setting. The message gives the cause and the cure."""

    results: Sequence[Any] = ()
    """From `compare`: the runs that did finish."""


def warn(message: str) -> None:
    """Gives a reason to doubt an answer. It is logged, and also goes into the answer itself."""
    collected = _warnings.get()
    if collected is None or message not in collected:
        log.warning(message)
        if collected is not None:
            collected.append(message)


@contextmanager
def collecting_warnings(collected: list[str] | None = None) -> Iterator[list[str]]:
    """Those given inside, each once, also on the threads that `core.threads` starts."""
    collected = [] if collected is None else collected
    token = _warnings.set(collected)
    try:
        yield collected
    finally:
        _warnings.reset(token)


@contextmanager
def keeping(results: Sequence[Any]) -> Iterator[None]:
    """An error raised inside carries the runs that did finish."""
    try:
        yield
    except CachesimError as error:
        error.results = results
        raise


def unknown(what: str, name: str, valid: Iterable[str], cure: str = "") -> CachesimError:
    """The error for a name that is not among the valid ones, suggesting the nearest."""
    names = sorted(valid)
    same_letters = [known for known in names if sorted(known) == sorted(name.lower())]
    nearest = difflib.get_close_matches(name.lower(), same_letters or names, n=1, cutoff=0.5)
    guess = f" Did you mean '{nearest[0]}'?" if nearest else ""
    cure = cure or (f"Choose from: {', '.join(names)}." if names else "There are none.")
    return CachesimError(f"Unknown {what} '{name}'.{guess} {cure}")


def missing_extra(job: str, extra: str) -> CachesimError:
    return CachesimError(
        f"{job} needs the '{extra}' extra. In cachesim's source folder, run: "
        f'pip install ".[{extra}]"'
    )


def excerpt(text: str, width: int = 120) -> str:
    """Input made short and safe to show on a terminal."""
    return printable(text[:width]).replace("\n", "?") + ("..." if len(text) > width else "")


def printable(text: str) -> str:
    """Without the characters that could steer a terminal."""
    return "".join(c if c.isprintable() or c in "\t\n" else "?" for c in text)


def explain(error: BaseException) -> str:
    """One message for any failure, with the place where an unexpected one arose.

    CACHESIM_DEBUG=1 gives the whole traceback.
    """
    if isinstance(error, CachesimError):
        return str(error)
    if os.environ.get("CACHESIM_DEBUG"):
        return "".join(traceback.format_exception(error))
    if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == "torch":
        return "This policy needs torch, which is not installed. Run: pip install torch"
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --memory or --jobs, or thin the trace with `convert --sample`."
    if isinstance(error, OSError) and error.errno == errno.ENAMETOOLONG:
        return f"The name {excerpt(str(error.filename))} is too long for a file. Check it."
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if type(error).__module__.startswith("numba"):
        causes = [
            line
            for line in lines
            if re.match(
                r"(Untyped|Unknown|Cannot|NameError|NRT|Type of|Field|Use of|Invalid use)", line
            )
        ]
        places = [line for line in lines if re.match(r'File "(?!unknown|.*engine.loop)', line)]
        found = " ".join([*(causes or lines[1:2])[:1], *places[:1]])
        return f"The policy does not compile: {found} Hooks may use only numbers and arrays."
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(lines[:3])}{place}"
