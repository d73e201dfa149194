"""The per-request path of every policy."""

from typing import Any, NamedTuple

import numpy as np

from cachesim.core.arrays import Array
from cachesim.engine.cache import Cache
from cachesim.engine.event_log import EventLog
from cachesim.engine.expiry import Expiry
from cachesim.engine.origin import FetchColumns, Origin
from cachesim.engine.outcomes import (
    DELETED,
    EXPIRED,
    HIT,
    IGNORED,
    MISS,
    OUTDATED,
    OUTGROWN,
    REJECTED,
    UNCACHEABLE,
    WHOLE,
    WRITTEN,
)
from cachesim.jit.intrinsics import preload
from cachesim.jit.kernels import Kernel, inline, int64
from cachesim.traces.batch import DELETE, READ
from cachesim.traces.dense.chunk import UNCACHED_READ, UPDATE

LOOK_AHEAD = 32  # requests; a slow trip to main memory takes about as long
SECOND_LOOK_AHEAD = 12
COLUMN_LOOK_AHEAD = 64  # amid so many scattered loads, the processor does not fetch these itself


class Clock(NamedTuple):
    """For a run that needs the time. The columns may be empty."""

    time: Array
    ttl: Array
    expiry: Expiry


class Extras(NamedTuple):
    """For a run with more than reads. Some columns may be empty. It has a `Clock` too."""

    operations: Array
    resizes: Array
    size: Array
    client: Array
    settled: Array
    """Written here, for a run that prefetches."""
    skipped: int
    """The rows of the chunk, before the first to serve, that are no use and have no forecast."""
    log: EventLog


class Fetching(NamedTuple):
    """For a run whose fetches take time, or whose copies are held after they expire."""

    origin: Origin
    columns: FetchColumns


@inline
def _serve_fakes(
    cache: Cache,
    policy: Any,
    coming: int,
    row: int,
    forecast: Any,
    clock: Any,
    extras: Extras | None,
    fetching: Fetching | None,
    at: int,
) -> None:
    while True:
        obj, size = policy.next_fake(coming)
        if obj < 0:
            return
        if extras is not None:
            extras.log.move_to(at, True)
        if cache.serve(policy, obj, size, row, forecast) == MISS:
            if extras is not None:
                expiry, ttl = clock.expiry, clock.expiry.last_ttl(obj)
                extras.log.note_prefetch(obj, size, ttl, policy.name_of_guess(obj))
                if fetching is None:
                    expiry.start(obj, ttl, cache.resident)
                else:
                    fetching.origin.prefetch(obj, size, ttl or expiry.default_ttl)
                    expiry.hold_for(obj, fetching.origin.time_left(obj), cache.resident)
            totals = cache.totals[0]
            totals["clock"] -= policy.prefetched_size(obj) >= 0  # the policy saw no request
            totals["prefetches"] += 1
            totals["prefetched_high"] += size >> 32
            totals["prefetched_low"] += size & 0xFFFFFFFF


@inline
def _advance(
    cache: Cache,
    policy: Any,
    expiry: Expiry,
    extras: Extras | None,
    now: float,
    row: int,
    forecast: Any,
) -> None:
    expiry.totals[0]["now"] = now
    policy.on_time(now)
    while True:
        obj = expiry.timers.first_due(now, cache.resident)
        obj = obj if obj >= 0 else int64(policy.next_idle())
        if not (0 <= obj < len(cache.resident) and cache.resident[obj]):
            return
        cache.drop(policy, obj, row, forecast)
        cache.totals[0]["expired"] += 1
        if extras is not None:
            extras.log.note(EXPIRED, obj)


@inline
def _serve_row(
    cache: Cache,
    policy: Any,
    obj: int,
    size: int,
    row: int,
    forecast: Any,
    clock: Clock,
    extras: Extras,
    fetching: Fetching | None,
    at: Any,
) -> int:
    """A read or a write. Returns its outcome."""
    expiry, is_write = clock.expiry, extras.operations[at] != READ
    if extras.operations[at] == UPDATE and not cache.resident[obj]:
        cache.totals[0]["clock"] += 1  # oracles number it as a use
        extras.log.note(IGNORED, obj)
        return WRITTEN
    resizes = extras.resizes[at] or is_write
    ttl = clock.ttl[at] if len(clock.ttl) else 0.0
    is_prefetched = _claim(cache, policy, obj, row, forecast, extras, at)
    if is_write and cache.resident[obj]:
        policy.on_write(obj)
    if fetching is not None and not is_write:
        origin = fetching.origin
        policy.note_latency(obj, origin.totals[0]["now"], origin.time_of(WHOLE))
        if cache.resident[obj] and origin.is_expired(obj):
            resizes |= len(cache.sizes) > 0  # the new copy enters with its own size
            extras.log.note(OUTDATED, obj)
    outcome = cache.serve_change(policy, obj, size, row, forecast, resizes)
    if extras.log.keeps_all and not cache.resident[obj]:
        extras.log.note(OUTGROWN if outcome == HIT else REJECTED, obj)
    if is_prefetched and not is_write:
        outcome = HIT
        _learn_from_origin(cache, policy, obj, ttl, expiry, fetching, at)
    if len(expiry.ttls) and len(clock.ttl):
        expiry.ttls[obj] = ttl
    is_stored = outcome == MISS or (is_write and cache.resident[obj])
    if fetching is None:
        if is_stored:
            expiry.start(obj, ttl, cache.resident)
    else:
        outcome = _ask_origin(
            cache, obj, outcome, is_write, ttl or expiry.default_ttl, fetching, at
        )
        is_stored |= fetching.columns.fetches[at] != 0 and cache.resident[obj]
        if is_stored:
            expiry.hold_for(obj, fetching.origin.time_left(obj), cache.resident)
    if is_stored:
        policy.note_ttl(obj, ttl or expiry.default_ttl)
    return WRITTEN if is_write else outcome


@inline
def _claim(
    cache: Cache, policy: Any, obj: int, row: int, forecast: Any, extras: Extras, at: Any
) -> bool:
    """Takes out a copy that a prefetcher kept to itself, so that the policy sees a usual miss."""
    guessed, is_read = policy.prefetched_size(obj), extras.operations[at] == READ
    size = extras.size[at] if len(extras.size) else 0
    if is_read:
        policy.note_read(obj, size, int64(extras.client[at]) if len(extras.client) else 0)
    if guessed >= 0:
        cache.drop(policy, obj, row, forecast)
        extras.settled[at] = size - guessed if is_read else 0
    return guessed >= 0


@inline
def _learn_from_origin(
    cache: Cache,
    policy: Any,
    obj: int,
    ttl: float,
    expiry: Expiry,
    fetching: Fetching | None,
    at: Any,
) -> None:
    """A guess came with a TTL and a version that the trace shows only now, at its first read."""
    policy.note_ttl(obj, ttl or expiry.default_ttl)
    is_new = ttl > 0 and expiry.last_ttl(obj) == 0
    if fetching is None:
        if is_new:
            expiry.start(obj, ttl, cache.resident)
    else:
        origin, copy = fetching.origin, fetching.origin.copies[obj]
        if not copy["version"] and len(fetching.columns.version):
            copy["version"] = fetching.columns.version[at]
        if is_new:
            copy["expires"] = origin.expiry_of(max(copy["ready"], origin.totals[0]["now"]), ttl)
            expiry.hold_for(obj, origin.time_left(obj), cache.resident)


@inline
def _ask_origin(
    cache: Cache, obj: int, found: int, is_write: bool, ttl: float, fetching: Fetching, at: Any
) -> int:
    origin, columns = fetching
    if found == HIT and not is_write and origin.is_ready_and_fresh(obj):
        return HIT
    version = columns.version[at] if len(columns.version) else 0
    if is_write:
        origin.write(obj, ttl, version)
        return WRITTEN
    cache.totals[0]["expired"] += found == HIT and origin.is_expired(obj)
    outcome, columns.fetches[at], columns.waits[at] = origin.read(obj, found, ttl, version)
    return outcome


@Kernel
def replay(
    cache: Cache,
    policy: Any,
    ids: Array,
    sizes: Array,
    forecast: Any,
    fresh: bool,
    start: int,
    outcomes: Array,
    clock: Any,
    extras: Extras | None,
    fetching: Fetching | None,
) -> int:
    """Serves `ids[start:]`, and writes each row's outcome. Returns where it stopped.

    `clock` is a Clock or None. Numba settles `is None` when it compiles, so a run pays only for
    what it needs.
    """
    unknown = cache.capacity + 1
    if fresh:
        policy.on_forecast(forecast)
    last, skipped = len(ids) - 1, 0
    if extras is not None:
        skipped = extras.skipped
    for row in range(start, len(ids)):
        at = np.uint64(row)  # a signed index is checked for counting from the end
        later = int64(ids[np.uint64(min(row + LOOK_AHEAD, last))])
        preload(cache, later)
        preload(policy, later)
        policy.preload_for(int64(ids[np.uint64(min(row + SECOND_LOOK_AHEAD, last))]))
        obj, size = int64(ids[at]), sizes[at] if len(cache.sizes) else 0
        # Fake requests belong to the moment of the request before them.
        coming = cache.size_taken(obj, size)
        _serve_fakes(cache, policy, coming, row - skipped, forecast, clock, extras, fetching, row)
        if extras is not None:
            if extras.log.is_filling():
                return row
            extras.log.move_to(row, False)
            operation = extras.operations[at]
            skipped += (operation == DELETE) | (operation == UNCACHED_READ)
        if clock is not None and len(clock.time):
            preload(clock.expiry.timers.slots, later)
            preload(clock.time, row + COLUMN_LOOK_AHEAD)
            preload(clock.ttl, row + COLUMN_LOOK_AHEAD)
            now = clock.time[at]
            _advance(cache, policy, clock.expiry, extras, now, max(0, row - skipped), forecast)
        if extras is None:
            outcomes[at] = outcome = cache.serve(policy, obj, size, row, forecast)
            if clock is not None and outcome == MISS:
                ttl = (clock.ttl[at] if len(clock.ttl) else 0.0) or clock.expiry.default_ttl
                clock.expiry.start(obj, ttl, cache.resident)
                policy.note_ttl(obj, ttl)
        else:
            if fetching is not None:
                preload(fetching.origin, later)
                fetching.origin.begin_row(obj, fetching.columns, row)
                if operation == DELETE:
                    fetching.origin.delete(obj)
                if (operation == READ) | (operation == UNCACHED_READ):
                    fetching.origin.totals[0]["uncached"] += fetching.origin.time_of(WHOLE)
                if operation == UNCACHED_READ:
                    fetching.columns.fetches[at] = WHOLE
                    fetching.columns.waits[at] = fetching.origin.time_of(WHOLE)
            if operation == DELETE:
                cache.drop(policy, obj, max(0, row - skipped), forecast)
                outcomes[at] = DELETED
            elif operation == UNCACHED_READ:
                outcomes[at] = UNCACHEABLE
            else:
                outcomes[at] = _serve_row(
                    cache, policy, obj, size, row - skipped, forecast, clock, extras, fetching, at
                )
    _serve_fakes(
        cache, policy, unknown, last - skipped, forecast, clock, extras, fetching, len(ids)
    )
    return len(ids)
