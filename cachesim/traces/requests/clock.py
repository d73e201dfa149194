"""Mends a wild timestamp, which would stop the clock until the others caught up with it."""

from collections.abc import Generator, Iterable
from dataclasses import replace

import numpy as np

from cachesim.core.arrays import Array
from cachesim.core.errors import CachesimError
from cachesim.traces.batch import PASSED, Batch
from cachesim.traces.requests.parsed import Parsed

WILD = (
    "rows whose time is far from that of the rows around them, and which got their neighbours' "
    "time so that expiry goes on (--sort keeps their own)"
)
NEIGHBOURS = 10
"""On each side."""
LONGEST_RUN = 4
LEAST_JUMP, TIMES_THE_SPREAD = 300, 20
"""A wild time is ahead by so many seconds, and by so many times its neighbours' spread."""
LEAST_JUMP_AT_AN_END = 365 * 86400
"""An early first row or a late last one is still in order, so a long pause may explain it."""
MAX_STEPS_BACK = 1000
"""In a block. With more, the rows are in no order, and none stands out."""
_NONE = np.zeros(0)


def with_wild_times_mended(results: Iterable[Parsed]) -> Generator[Parsed, None, None]:
    """For the rows of one file. It looks one block ahead."""
    before, held = _NONE, None
    try:
        for parsed in results:
            if held is not None:
                yield (held := _mended(held, before, _live_times(parsed.batch[:500])))
                before = np.append(before, _live_times(held.batch[-500:]))[-500:]
            held = parsed
            if parsed.malformed and not parsed.layout.reading.options.skip_bad_rows:
                break
    except CachesimError:
        if held is not None:  # --limit may be reached before the error
            yield held
        raise
    if held is not None:
        yield _mended(held, before, _NONE)


def _mended(parsed: Parsed, before: Array, after: Array) -> Parsed:
    batch, layout = parsed.batch, parsed.layout
    if batch.time is None or layout.unordered or layout.reading.options.sort:
        return parsed
    outline = np.concatenate([before, batch.time[[0, -1]] if len(batch) else _NONE, after])
    if batch.kind is None and _rises_gently(outline) and _rises_gently(batch.time):
        return parsed  # as nearly all do, with no copy made
    time = batch.time.copy()
    if not (wild := mend(time, batch.kind, before, after)):
        return parsed
    return parsed._replace(batch=replace(batch, time=time), remarks=[*parsed.remarks, (WILD, wild)])


def mend(time: Array, kind: Array | None, before: Array = _NONE, after: Array = _NONE) -> int:
    """Changes `time`, and says in how many rows. `before` and `after` are the times around it."""
    live = time if kind is None else time[kind != PASSED]
    times = np.concatenate([before, live, after])
    wild = [row for row in _wild_rows(times) if 0 <= row - len(before) < len(live)]
    if wild:
        sound = np.delete(np.arange(len(times)), wild)
        neighbours = sound[np.maximum(0, np.searchsorted(sound, wild) - 1)]
        rows = np.arange(len(time)) if kind is None else np.flatnonzero(kind != PASSED)
        time[rows[np.array(wild) - len(before)]] = times[neighbours]
    return len(wild)


def _rises_gently(times: Array) -> bool:
    is_short = not len(times) or times[-1] - times[0] <= LEAST_JUMP_AT_AN_END
    return bool(is_short and (times[1:] >= times[:-1]).all())


def _live_times(batch: Batch) -> Array:
    """A row that is passed may have no time of its own."""
    return batch.filled("time")[~batch.is_kind(PASSED)]


def _wild_rows(times: Array) -> list[int]:
    steps = np.flatnonzero(times[1:] < times[:-1])
    steps = steps[times[steps] - times[steps + 1] > LEAST_JUMP]
    if len(times) < 4 or len(steps) > min(MAX_STEPS_BACK, 2 + len(times) // 20):
        return []
    suspects = {step - n for step in steps.tolist() for n in range(LONGEST_RUN) if n <= step}
    ends = []
    if len(times) > 2 * NEIGHBOURS:
        if times[1] - times[0] > LEAST_JUMP_AT_AN_END > times[-2] - times[1]:
            ends.append(0)
        if times[-1] - times[-2] > LEAST_JUMP_AT_AN_END > times[-2] - times[1]:
            ends.append(len(times) - 1)
    return sorted({*ends, *(row for row in suspects if _stands_out(times, row))})


def _stands_out(times: Array, row: int) -> bool:
    """Whether a time is far ahead of those around it."""
    start = max(0, row - NEIGHBOURS)
    around = np.sort(np.delete(times[start : row + 1 + NEIGHBOURS], row - start))
    low, high = around[len(around) // 4], around[(3 * len(around) - 1) // 4]
    far = high + max(LEAST_JUMP, TIMES_THE_SPREAD * (high - low))
    return bool(times[row] > far)
