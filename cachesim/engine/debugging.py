"""Names the line where a plugin failed, which compiled code cannot."""

import os
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from cachesim.core.arrays import arrays_in
from cachesim.core.errors import CachesimError
from cachesim.engine.hooks import State
from cachesim.engine.loop import replay
from cachesim.engine.plain import bridges_in
from cachesim.jit.kernels import plugin_files

FREE_BYTES, BYTES_A_ROW = 1 << 20, 64
"""How much state is worth copying before some rows are served."""


def served_with_checks(code: Callable[..., int], arguments: tuple[Any, ...], rows: int) -> int:
    """After an error it serves the same rows again as plain Python, for the traceback."""
    state = [
        array for array in arrays_in((*arguments[:2], *arguments[-3:])) if array.flags.writeable
    ]
    is_small = sum(array.nbytes for array in state) <= FREE_BYTES + BYTES_A_ROW * rows
    is_first = not arguments[0].totals[0]["clock"]
    before = [array.copy() for array in state] if is_small or is_first else []
    try:
        return code(*arguments)
    except Exception as error:
        cause = error
        if before:
            for array, saved in zip(state, before, strict=True):
                array[...] = saved
            with suppress(Exception), np.errstate(all="ignore"):
                try:
                    # The outcomes show where it stopped, so they must stay as they are.
                    replay.as_python(*arguments[:7], arguments[7].copy(), *arguments[8:])
                except type(error) as again:
                    cause = again
        raise cause from None


def failure_of(state: State, error: Exception, row: int, obj: object) -> BaseException:
    """What to raise for an error that came out of the loop."""
    cause = next((b.callbacks.error for b in bridges_in(state) if b.callbacks.error), error)
    if not isinstance(cause, Exception) or type(cause).__module__.startswith("numba"):
        return cause  # an interrupt, or a failure to compile
    frames, files = traceback.extract_tb(cause.__traceback__), plugin_files(state)
    location = f" ({' or '.join(files)}; NUMBA_DISABLE_JIT=1 shows the line)" if files else ""
    files = files or [frame.filename for frame in frames[1:2]]  # a callback, and then its hook
    if own := [frame for frame in frames if frame.filename in files]:
        location = f" ({own[-1].filename}, line {own[-1].lineno})"
    message = f"{_place(row, obj)} raised {type(cause).__name__}{location}: {cause}."
    if isinstance(cause, IndexError):
        message += " An array or structure that is indexed by object needs setup.objects rows."
    if os.environ.get("CACHESIM_DEBUG"):
        message += "\n" + "".join(traceback.format_exception(cause))
    return CachesimError(message)


def bad_victim(victim: int, row: int, obj: object) -> CachesimError:
    return CachesimError(
        f"{_place(row, obj)} chose to evict {victim}, an object that is not cached. Its victim() "
        "must return a cached object, or request.obj to turn the request away."
    )


def _place(row: int, obj: object) -> str:
    return f"At row {row}, a request for object {obj}, the policy"
