"""`bound`: an upper limit on the hits of any policy."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cachesim.core.arrays import Array, exact_sum, read_only, record
from cachesim.core.errors import CachesimError
from cachesim.engine.hooks import Setup
from cachesim.engine.outcomes import HIT, MISS, WRITTEN, Collector, Outcomes
from cachesim.jit.kernels import kernel, work_seconds
from cachesim.sweeps.recording import Recording
from cachesim.sweeps.task import Analysis
from cachesim.traces.batch import DELETE, READ
from cachesim.traces.dense.chunk import UNCACHED_READ, Chunk

USE = record(row=np.int64, size=np.int64)
"""An object's last read or write, counting from 1, and the least size that it has ever had."""
BIN_SHIFT = 42  # leaves a float's exponent and ten more bits, so a bin is a thousandth wide
LOWEST_BIN, BINS = (1023 - 64) << 10, 192 << 10


class Knapsack:
    """Takes the intervals that cost the least space and time for what they are worth.

    They are sorted into narrow bins, and the last bin is priced at its cheapest, so the result
    stays an upper bound.
    """

    def __init__(self) -> None:
        self._costs, self._worths = np.zeros((2, BINS))

    def add(self, costs: Array, worths: Array) -> None:
        is_wanted = np.isfinite(costs) & (worths > 0)
        costs, worths = costs[is_wanted], worths[is_wanted]
        bins = bins_of(costs / worths)
        self._costs += np.bincount(bins, costs, BINS)
        self._worths += np.bincount(bins, worths, BINS)

    def filled(self, budget: float) -> tuple[int, int, int]:
        """The bin in which the budget ends, the worth taken from it, and the whole worth."""
        spent = np.cumsum(self._costs)
        last = int(np.searchsorted(spent, budget, "right"))
        whole = int(self._worths[:last].sum())
        if last == BINS:
            return last, 0, whole
        price = float(np.int64(last + LOWEST_BIN << BIN_SHIFT).view(np.float64))
        left = budget - (spent[last - 1] if last else 0)
        part = int(min(self._worths[last], left / price + 1e-6))
        return last, part, whole + part


def bins_of(prices: Array) -> Array:
    return np.clip((prices.view(np.int64) >> BIN_SHIFT) - LOWEST_BIN, 0, BINS - 1)


def _costs(recording: Recording, setup: Setup) -> Iterator[tuple[Chunk, Array]]:
    """For each row: its size times the rows that a hit must hold it for, or infinity."""
    uses = np.zeros(setup.objects, USE)
    for chunk in recording.spool:
        kind = chunk.filled_operations()
        sizes = (
            chunk.size
            if setup.by_bytes and chunk.size is not None
            else np.ones(len(chunk), np.int64)
        )
        costs, columns = np.full(len(chunk), np.inf), map(read_only, (chunk.ids, kind, sizes))
        _price(uses, costs, chunk.start, recording.warmup.rows, setup.capacity, *columns)
        yield chunk, costs


@kernel
def _price(
    uses: Array,
    costs: Array,
    start: int,
    warmup: int,
    capacity: int,
    ids: Array,
    kind: Array,
    sizes: Array,
) -> None:
    for row in range(len(ids)):
        use, now = uses[ids[row]], start + row + 1
        if kind[row] == READ and use["row"] and now > warmup and use["size"] <= capacity:
            costs[row] = float(use["size"]) * (now - max(use["row"], warmup))
        if kind[row] == DELETE:
            use["row"] = 0
        elif kind[row] != UNCACHED_READ:  # a cached copy may keep an earlier, smaller size
            size = max(1, sizes[row])
            use["row"], use["size"] = now, min(use["size"] or size, size)


class Bound(Analysis, name="bound"):
    """An upper bound on hits, by PFOO-L, which no policy need reach.

    A hit costs its object's size times the requests since that object's last one, and a cache has
    its capacity times the trace's length to spend. The bound buys the cheapest hits, whenever they
    fall. The byte hit ratio and the origin bytes are bounded separately in the same way, so no one
    schedule need give all three. It holds for every policy that does not prefetch, with TTLs too.
    Use it at a capacity in bytes; in objects, `belady:bypass=true` is tighter.
    """

    family = "oracle"
    paper = (
        "Berger, Beckmann and Harchol-Balter, Practical Bounds on Optimal Caching with Variable "
        "Object Sizes, SIGMETRICS 2018"
    )

    def check(self, by_bytes: bool) -> None:
        if self.has_prefetcher:
            raise CachesimError("bound is for policies that do not prefetch. Drop prefetch=.")
        if self.admit.name != "none":
            raise CachesimError("bound already covers every admission filter. Drop admit=.")

    def analyse(
        self, recording: Recording, setup: Setup, collectors: Sequence[Collector]
    ) -> dict[str, Any]:
        """One pass prices every hit, and a second marks those that fit."""
        began, warmup, sizes = work_seconds(), recording.warmup, []
        by_hits, by_sent, by_size = Knapsack(), Knapsack(), Knapsack()
        for chunk, costs in _costs(recording, setup):
            by_hits.add(costs, np.ones(len(chunk)))
            if chunk.size is not None and chunk.bytes_sent is not None:
                by_sent.add(costs, chunk.bytes_sent)
                by_size.add(costs, chunk.size)
                read = chunk.size if chunk.kind is None else chunk.size * (chunk.kind == READ)
                sizes.append(
                    (warmup.counted(chunk).bytes, exact_sum(read[warmup.rows_in(chunk) :]))
                )
        # The cache is full before each counted row, except the first of the trace.
        budget = float(setup.capacity) * (recording.spool.requests - max(1, warmup.rows))
        last, left, _ = by_hits.filled(budget)
        for chunk, costs in _costs(recording, setup):
            bins = np.where(np.isfinite(costs), bins_of(costs), BINS + 1)
            codes, taken = np.where(bins < last, HIT, MISS), np.flatnonzero(bins == last)[:left]
            codes[taken], left = HIT, left - len(taken)
            codes[~chunk.is_kind(READ)] = WRITTEN
            middle = warmup.rows_in(chunk)
            for start, stop in ((0, middle), (middle, len(chunk))):
                if start < stop:
                    warmup.show(collectors, chunk.part(start, stop), Outcomes(codes[start:stop]))
        figures: dict[str, Any] = {"seconds": work_seconds() - began}
        if sizes:
            sent, fetched = map(sum, zip(*sizes, strict=True))
            figures["bytes_hit"] = min(sent, by_sent.filled(budget)[2])
            figures["origin_bytes"] = max(0, fetched - by_size.filled(budget)[2])
        return figures
