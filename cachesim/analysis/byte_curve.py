"""LRU's counts at any capacity in bytes, from one pass over the trace."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cachesim.core.arrays import Array, exact_sum, read_only
from cachesim.core.threads import ahead
from cachesim.core.units import MAX_CAPACITY
from cachesim.engine.byte_stack import NO_DISTANCE, ByteDistances
from cachesim.engine.totals import row_counts
from cachesim.jit.kernels import kernel
from cachesim.sweeps.metrics import with_ratios
from cachesim.sweeps.recording import Recording
from cachesim.sweeps.result import METRICS, Result
from cachesim.traces.dense.spool import Store, Stored


@dataclass
class ByteCurve:
    """It is exact at capacities that hold the `largest` object. It cannot count evictions."""

    recording: Recording
    largest: int = 1
    _distances: list[Stored] = field(default_factory=list)
    """For each chunk of the recording."""
    _totals: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, recording: Recording) -> "ByteCurve | None":
        """None for a trace with writes, deletes, TTLs or sizes that change."""
        curve, store, pushed = cls(recording), Store(), 0
        stack = ByteDistances(recording.spool.objects, recording.spool.requests)
        for chunk in ahead(recording.spool):
            if chunk.size is None or chunk.kind is not None or chunk.ttl is not None:
                return None
            distances, first = stack.add(chunk), recording.warmup.rows_in(chunk)
            pushed += exact_sum(chunk.size) + chunk.bytes + len(chunk)
            if not stack.has_fixed_sizes or pushed > MAX_CAPACITY:
                return None
            curve.largest = max(curve.largest, int(chunk.size.max()))
            if len(counted := chunk.part(first, len(chunk))):
                curve._totals.update(row_counts(counted), sizes=exact_sum(chunk.size[first:]))
            distances[:first] = NO_DISTANCE
            curve._distances.append(store.put(distances))
        return curve

    def results(self, capacities: Sequence[int], seed: int) -> Iterator[Result]:
        edges, totals = np.unique(capacities), self._totals
        sums = np.zeros((len(edges) + 1, 3), np.int64)
        loaded = zip(map(Stored.load, self._distances), self.recording.spool, strict=True)
        for distances, chunk in ahead(loaded):
            _bin(sums, edges, *map(read_only, (distances, *map(chunk.filled, ("sent", "size")))))
        at_edges = sums.cumsum(0)[:-1].tolist()
        for capacity, (hits, sent, sizes) in zip(edges.tolist(), at_edges, strict=True):
            figures = {**totals, "hits": hits, "bytes_hit": sent, "prefetches": 0, "seconds": 0.0}
            figures["origin_fetches"] = totals["requests"] - hits
            figures["origin_bytes"] = totals["sizes"] - sizes
            if "logged_hits" in totals:
                figures["logged_hit_ratio"] = totals["logged_hits"] / totals["requests"]
            yield Result(
                **with_ratios(METRICS, figures),
                trace=self.recording.trace.title,
                policy="lru",
                params={},
                capacity=capacity,
                unit="bytes",
                seed=seed,
                name="lru",
                family="classic",
                oracle=False,
                prefetching=False,
                cache=f"{capacity}B",
            )


@kernel
def _bin(sums: Array, edges: Array, distances: Array, sent: Array, sizes: Array) -> None:
    """Adds each row to the first edge that it does not pass, by a search with no branch."""
    for row in range(len(distances)):
        first, left = np.uint64(0), np.uint64(len(edges))
        while left > 1:
            half = left >> np.uint64(1)
            first += half * np.uint64(edges[first + half - np.uint64(1)] < distances[row])
            left -= half
        total = sums[first + np.uint64(edges[first] < distances[row])]
        total[0] += 1
        total[1] += sent[row]
        total[2] += sizes[row]
