"""One policy at one capacity, fed a chunk at a time."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cachesim.core.arrays import Array, arrays_in, carry_over, read_only, room_for
from cachesim.engine.cache import Cache
from cachesim.engine.debugging import bad_victim, failure_of, served_with_checks
from cachesim.engine.event_log import EventLog, Logged
from cachesim.engine.expiry import Expiry
from cachesim.engine.forecasts import Segment
from cachesim.engine.hooks import Setup
from cachesim.engine.loop import Clock, Extras, Fetching, replay
from cachesim.engine.origin import FetchColumns, FetchRules, Origin
from cachesim.engine.outcomes import EVENT, MISS, PREFETCHED, Collector, Outcomes
from cachesim.engine.plain import bridges_in
from cachesim.engine.warmup import Warmup
from cachesim.jit.draws import Draws
from cachesim.jit.kernels import kind_of, plugin_files, work_seconds
from cachesim.traces.dense.chunk import Chunk
from cachesim.traces.dense.spool import Store, Stored

INTERPRETED_ROWS = 2000
"""A trace this short does not wait for the compiler."""
_COUNTS = ("evictions", "expired", "prefetches", "prefetched_high", "prefetched_low")
_UNSERVED = 255
_NO_SIZES = read_only(np.zeros(0, np.int64))
_NO_CLIENTS = read_only(np.zeros(0, np.uint32))
_NO_SECONDS = read_only(np.zeros(0))


class Capabilities(NamedTuple):
    """What the loop must know of a policy besides its state."""

    uses_time: bool = False
    prefetches: bool = False
    default_ttl: float = 0.0
    rules: FetchRules = FetchRules()
    is_timed: bool = False
    """Whether fetches take time."""
    is_same_in_python: bool = False
    """Whether its hooks give the same bits uncompiled."""


class _Held(NamedTuple):
    """All of a run's state."""

    cache: Cache
    policy: Any
    expiry: Expiry
    origin: Origin


class Run:
    def __init__(
        self,
        create: Callable[[Setup], Any],
        setup: Setup,
        capabilities: Capabilities,
        warmup: Warmup,
        collectors: Sequence[Collector],
    ) -> None:
        self._create, self.setup, self._capabilities = create, setup, capabilities
        self._warmup, self._collectors, self._has_ttls = warmup, collectors, False
        self._uses_origin = capabilities.is_timed
        self.held, self.log = self._allocated(create(setup)), self._empty_log()
        self._is_plain = any(bridges_in(self.held.policy))
        is_plugin = self._is_plain or plugin_files(self.held.policy)
        self._plugin_draws = Draws(setup.seed) if is_plugin else None
        self._needs_extras = capabilities.uses_time or capabilities.prefetches or bool(is_plugin)
        self.training_callback: Callable[[Any], None] | None = None
        """Called with the state at the start of each period, for a policy that learns from it."""
        self.position = 0
        """The number of rows served."""
        self.seconds = 0.0
        """Processor time, which other runs on other threads do not inflate."""
        self._code: dict[Hashable, Callable[..., int]] = {}
        self._parked: list[Stored] = []
        self._logged = bytearray()
        self._counted: dict[str, int] = {}
        self.columns: FetchColumns | None = None
        self._settled = np.zeros(0, np.int64)

    def park(self, store: Store) -> None:
        """Moves the state out of memory until the next chunk is fed."""
        self._parked = [store.put(array) for array in arrays_in(self.held)]
        del self.held

    def prepare(self, chunk: Chunk) -> None:
        """Makes room for a chunk's objects, and for what the loop writes of its rows."""
        self._allocate_for(chunk)
        self.columns = self._fetch_columns(chunk) if self._uses_origin else None
        self._settled = np.zeros(0 if self.setup.numbering is None else len(chunk), np.int64)

    def feed(self, chunk: Chunk, segments: Sequence[Segment]) -> None:
        """Serves some adjoining segments of a chunk."""
        self.prepare(chunk)
        codes, warmup_rows = np.full(len(chunk), _UNSERVED, np.uint8), self._warmup.rows_in(chunk)
        for start, stop, forecast, fresh in segments if chunk.opens is None else self._sites(chunk):
            if fresh and self.training_callback:
                began = work_seconds()
                self.training_callback(self.held.policy)
                self.seconds += work_seconds() - began
            if start < warmup_rows <= stop:
                self._serve(chunk, Segment(start, warmup_rows, forecast, fresh), codes)
                self._collect(chunk, codes, warmup_rows)
                start, fresh = warmup_rows, False
            self._serve(chunk, Segment(start, stop, forecast, fresh), codes)
        self._collect(chunk, codes, segments[-1].stop)

    def _sites(self, pack: Chunk) -> Iterator[Segment]:
        """Each site's rows. The cache is emptied after each, but goes on counting."""
        totals = self.held.cache.totals
        changing = (a for a in arrays_in(self.held) if a.flags.writeable and a is not totals)
        state = [array.view(np.uint8) for array in changing if array.size]
        unused = [array.copy() for array in state]
        for start, stop in pairwise([*np.flatnonzero(pack.filled("opens")).tolist(), len(pack)]):
            yield Segment(start, stop)
            for array, empty in zip(state, unused, strict=True):
                array[...] = empty
            totals[0]["free"], totals[0]["clock"] = self.setup.capacity, 0

    def adopt(self, chunk: Chunk, missed: Array, seconds: float) -> None:
        """Counts plain reads that a shortcut has served, at a capacity in objects."""
        if self._parked:
            self.prepare(chunk)
        codes, totals = missed.view(np.uint8) * np.uint8(MISS), self.held.cache.totals[0]
        for stop in (self._warmup.rows_in(chunk), len(chunk)):
            misses = np.count_nonzero(missed[self.position - chunk.start : stop])
            totals["evictions"] += max(0, misses - totals["free"])
            totals["free"] = max(0, totals["free"] - misses)
            self._collect(chunk, codes, stop)
        self.seconds += seconds

    def refill(self, residents: Array) -> None:
        """Takes over from a shortcut. These objects enter in order, and are not counted."""
        chunk = Chunk(residents.astype(np.uint32), objects=int(residents.max(initial=0)) + 1)
        self.prepare(chunk)
        self.held.cache.totals[0]["free"] = self.setup.capacity
        self._serve(chunk, Segment(0, len(chunk)), np.empty(len(chunk), np.uint8))

    def arguments_for(self, chunk: Chunk, segment: Segment, codes: Array) -> tuple[Any, ...]:
        """Those of the loop, to serve a segment of the prepared chunk."""
        start, stop, forecast, fresh = segment
        ids, (clock, extras) = read_only(chunk.ids[:stop]), self._optional_parts(chunk, start)
        sizes = _NO_SIZES if chunk.size is None else read_only(chunk.size)
        policy = Logged(self.held.policy, self.log) if self.log.keeps_all else self.held.policy
        fetching = self.columns and Fetching(self.held.origin, self.columns)
        rows = ids, sizes, forecast, fresh, start, codes
        return self.held.cache, policy, *rows, clock, extras, fetching

    def _loop_for(self, chunk: Chunk, arguments: tuple[Any, ...]) -> Callable[..., int]:
        if (varying := kind_of(arguments[2:])) not in self._code:
            is_tiny = chunk.start + len(chunk) <= INTERPRETED_ROWS
            may_interpret = is_tiny and self._capabilities.is_same_in_python
            if may_interpret and (interpreted := replay.interpreted(arguments)):
                return interpreted
            self._code[varying] = replay.specialised(arguments)
        return self._code[varying]

    def _serve(self, chunk: Chunk, segment: Segment, codes: Array) -> None:
        while segment.start < segment.stop:
            arguments = self.arguments_for(chunk, segment, codes)
            code, began = self._loop_for(chunk, arguments), work_seconds()
            try:
                reached = self._call(code, arguments, segment.stop - segment.start)
            except Exception as error:
                if not self._plugin_draws:
                    raise
                self._check_victims(chunk)
                served = np.count_nonzero(codes[segment.start : segment.stop - 1] != _UNSERVED)
                place = _place_of(chunk, segment.start + int(served))
                raise failure_of(self.held.policy, error, *place) from None
            self.seconds += work_seconds() - began
            self._check_victims(chunk)
            segment = segment._replace(start=reached, fresh=False)
            if length := self.log.totals[0]["length"]:
                self._logged += self.log.entries[:length].view(np.uint8).data
                self.log.totals[0]["length"] = 0

    def _call(self, code: Callable[..., int], arguments: tuple[Any, ...], rows: int) -> int:
        if not self._plugin_draws:
            return code(*arguments)
        if self._is_plain:
            with self._plugin_draws.in_python(), np.errstate(over="ignore"):  # as `Random` does
                return code(*arguments)
        with self._plugin_draws.in_hooks():
            return served_with_checks(code, arguments, rows)

    def _check_victims(self, chunk: Chunk) -> None:
        totals = self.held.cache.totals[0]
        if totals["bad_victims"]:
            uses = np.arange(len(chunk)) if chunk.is_use is None else np.flatnonzero(chunk.is_use)
            at = int(uses.take(totals["bad_row"], mode="clip"))
            raise bad_victim(totals["bad_victim"], *_place_of(chunk, at))

    def _collect(self, chunk: Chunk, codes: Array, stop: int) -> None:
        """Shows the collectors the rows served since the last time, up to `stop`."""
        start, self.position = self.position - chunk.start, chunk.start + stop
        if start == stop:
            return
        events, self._logged = np.frombuffer(self._logged, EVENT), bytearray()
        events["row"] -= start
        outcomes = Outcomes(codes[start:stop], self._taken_counts(), events=events)
        if self._capabilities.prefetches:
            prefetches = events[events["kind"] == PREFETCHED]
            outcomes = replace(outcomes, prefetches=prefetches if len(prefetches) else None)
        if len(self._settled):
            outcomes = replace(outcomes, settled=self._settled[start:stop])
        if columns := self.columns:
            waits = columns.waits[start:stop] if self._capabilities.is_timed else None
            totals = self.held.origin.totals[0]
            uncached, totals["uncached"] = float(totals["uncached"]), 0.0
            fetches = columns.fetches[start:stop]
            outcomes = replace(outcomes, own_fetches=fetches, waits=waits, uncached_wait=uncached)
        self._warmup.show(self._collectors, chunk.part(start, stop), outcomes)

    def _taken_counts(self) -> dict[str, int]:
        totals, before = self.held.cache.totals[0], self._counted
        self._counted = {name: int(totals[name]) for name in _COUNTS}
        counts = {name: total - before.get(name, 0) for name, total in self._counted.items()}
        high, low = counts.pop("prefetched_high"), counts.pop("prefetched_low")
        return counts | {"prefetched_bytes": (high << 32) + low}

    def _optional_parts(self, chunk: Chunk, start: int) -> tuple[Clock | None, Extras | None]:
        resizes = chunk.resizes if self.setup.by_bytes else None
        times = chunk.time if self._has_ttls or self._capabilities.uses_time else None
        only_reads = chunk.operations is None and resizes is None
        is_plain = only_reads and not (self._uses_origin or len(self.log.entries))
        if is_plain and times is None:
            return None, None
        if times is not None and np.isnan(self.held.expiry.totals[0]["now"]):
            self.held.expiry.totals[0]["now"] = times[start]
        clock = Clock(
            _NO_SECONDS if times is None else read_only(times),
            _NO_SECONDS if chunk.ttl is None else read_only(chunk.ttl),
            self.held.expiry,
        )
        self._needs_extras |= not is_plain  # from then on, so that one loop less is compiled
        if not self._needs_extras:
            return clock, None
        if self._uses_origin and np.isnan(self.held.origin.totals[0]["now"]):
            self.held.origin.totals[0]["now"] = chunk.clock[start]
        skipped = 0 if chunk.is_use is None else start - int(np.count_nonzero(chunk.is_use[:start]))
        return clock, Extras(
            chunk.filled_operations(),
            read_only(np.zeros(len(chunk), np.bool_) if resizes is None else resizes),
            _NO_SIZES if chunk.size is None else read_only(chunk.size),
            _NO_CLIENTS if chunk.client is None else read_only(chunk.client),
            self._settled,
            skipped,
            self.log,
        )

    def _fetch_columns(self, chunk: Chunk) -> FetchColumns:
        """A fixed latency overrides the log's."""
        is_logged = self._capabilities.is_timed and np.isnan(self._capabilities.rules.latency)
        latency, header_latency = (
            read_only(column) if is_logged and column is not None else _NO_SECONDS
            for column in (chunk.latency, chunk.header_latency)
        )
        size, version = (
            _NO_SIZES if c is None else read_only(c) for c in (chunk.size, chunk.version)
        )
        fetches, waits = np.zeros(len(chunk), np.uint8), np.zeros(len(chunk))
        return FetchColumns(
            read_only(chunk.clock), size, latency, header_latency, version, fetches, waits
        )

    def _allocated(self, policy: Any) -> _Held:
        setup, (_, prefetches, default_ttl, rules, *_) = self.setup, self._capabilities
        return _Held(
            Cache.empty(setup),
            policy,
            Expiry.empty(setup, self._has_ttls, default_ttl, prefetches),
            Origin.empty(setup.objects if self._uses_origin else 0, rules),
        )

    def _empty_log(self) -> EventLog:
        wants_prefetches = any(each.needs_prefetches for each in self._collectors)
        wants_all = any(each.needs_events for each in self._collectors)
        return EventLog.empty(
            self.setup, wants_prefetches and self._capabilities.prefetches, wants_all
        )

    def _allocate_for(self, chunk: Chunk) -> None:
        if self._parked:
            self.held = self._allocated(self._create(self.setup))
            for array in arrays_in(self.held):
                array[...] = self._parked.pop(0).load()
        before, capabilities = (self.setup, self._has_ttls, self._uses_origin), self._capabilities
        if chunk.objects > self.setup.objects:
            self.setup = replace(self.setup, objects=room_for(chunk.objects))
        if chunk.time is not None:
            self._has_ttls |= chunk.ttl is not None or capabilities.default_ttl > 0
            self._uses_origin |= capabilities.rules.holds_expired
        if before != (self.setup, self._has_ttls, self._uses_origin):
            old = self.held.policy
            new = old if before[0] is self.setup else self._create(self.setup)
            self.held, self.log = carry_over(self.held, self._allocated(new)), self._empty_log()
            for kept, bridge in zip(bridges_in(old), bridges_in(new), strict=True):
                bridge.callbacks = kept.callbacks  # whose addresses it has just been given


def _place_of(chunk: Chunk, at: int) -> tuple[int, int]:
    """A row's number in the whole trace, and its object."""
    return int(chunk.rows[at]), int(chunk.ids[at])
