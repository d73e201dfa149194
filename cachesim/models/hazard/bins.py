"""The bins of distance, in requests, over which a hazard is predicted."""

import numpy as np

BINS = 48
RATIO = 1.6
EDGES = np.append(0, np.round(3 * RATIO ** np.arange(BINS))).astype(np.int64)
"""Bin b covers the distances from EDGES[b] up to EDGES[b + 1]."""
STARTS = EDGES[:-1].astype(np.float32)
WIDTHS = np.diff(EDGES).astype(np.float32)
TILE = 64
"""Requests that go through the network together. Arrays are laid out as (tile, feature, lane)."""


def bins_within(distance: int) -> int:
    """How many bins a trace of this length reaches, in whole blocks of four."""
    return min(BINS, max(8, -(-int(np.searchsorted(EDGES, distance)) // 4) * 4))
