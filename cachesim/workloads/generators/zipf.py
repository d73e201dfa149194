from collections.abc import Iterator

import numpy as np

from cachesim.core.definitions import param
from cachesim.workloads.draws import Alias, poisson_times, zipf_shares
from cachesim.workloads.workload import Requests, Workload, mean_size


class Zipf(Workload, name="zipf"):
    """Independent requests with Zipf popularity and Poisson arrivals."""

    size: int = mean_size(100_000)
    alpha: float = param(0.8, "The Zipf exponent.", low=0, high=10)
    rate: float = param(100.0, "Requests a second.", low=1e-6)

    def draw(self, seed: int) -> Iterator[Requests]:
        random = np.random.default_rng(seed)
        ranks = Alias(zipf_shares(self.objects, self.alpha))
        for times in poisson_times(random, self.requests, self.rate):
            yield Requests(times, ranks.draw(random, len(times)))
