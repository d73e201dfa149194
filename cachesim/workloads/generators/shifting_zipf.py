from collections.abc import Iterator

import numpy as np

from cachesim.core.definitions import param
from cachesim.workloads.draws import Alias, poisson_times, zipf_shares
from cachesim.workloads.workload import MAX_OBJECTS, Requests, Workload

EXPONENTS = (0.8, 1.0, 0.5, 0.7, 1.2, 0.6)


class ShiftingZipf(Workload, name="shifting-zipf"):
    """DeepCache's first data set: six intervals, each with its own Zipf exponent and ranks."""

    objects: int = param(50, "Objects in the catalogue.", low=1, high=MAX_OBJECTS)
    requests: int = param(81_000, "Requests in the trace.", low=1)
    rate: float = param(1.0, "Requests a second.", low=1e-6)

    def draw(self, seed: int) -> Iterator[Requests]:
        random, now = np.random.default_rng(seed), 0.0
        for interval, alpha in enumerate(EXPONENTS):
            shares = Alias(random.permutation(zipf_shares(self.objects, alpha)))
            requests, start = len(range(interval, self.requests, len(EXPONENTS))), now
            for times in poisson_times(random, requests, self.rate):
                now = start + times[-1]
                yield Requests(start + times, shares.draw(random, len(times)))
