from collections.abc import Iterator

import numpy as np

from cachesim.core.definitions import param
from cachesim.workloads.draws import Alias, poisson_times, zipf_shares
from cachesim.workloads.workload import Requests, Workload


class ShuffledZipf(Workload, name="shuffled-zipf"):
    """The FNN report's catalogue: two Zipf halves, one static and one reshuffled every period."""

    alpha: float = param(0.8, "The Zipf exponent of each half.", low=0, high=10)
    period: int = param(100_000, "Requests between reshuffles.", low=1)
    rate: float = param(100.0, "Requests a second.", low=1e-6)

    def draw(self, seed: int) -> Iterator[Requests]:
        random, now = np.random.default_rng(seed), 0.0
        moving = self.objects // 2
        static = self.objects - moving
        ranks = Alias(np.concatenate([zipf_shares(n, self.alpha) for n in (static, moving)]) / 2)
        for served in range(0, self.requests, self.period):
            holders = np.concatenate([np.arange(static), static + random.permutation(moving)])
            start = now
            for times in poisson_times(random, min(self.period, self.requests - served), self.rate):
                now = start + times[-1]
                yield Requests(start + times, holders[ranks.draw(random, len(times))])
