from collections.abc import Iterator

import numpy as np

from cachesim.core.arrays import Array
from cachesim.core.definitions import param
from cachesim.workloads.draws import DAILY_CYCLE, scatter
from cachesim.workloads.workload import MAX_OBJECTS, Requests, Workload

REQUESTS_PER_OBJECT = 2_100_000 / 1425
MAX_FREQUENCY, SCALE = 175_000, 30
LONGEST_LIFE = 80  # days


class MediSyn(Workload, name="medisyn"):
    """DeepCache's second data set: objects arrive daily, fade and die, under a daily cycle.

    Frequencies follow a generalised Zipf law. Life spans are log-normal, or Pareto for news.
    Requests fall with age, linearly or as a power.
    """

    objects: int = param(1425, "Objects in the trace.", low=1, high=MAX_OBJECTS)
    requests: int = param(0, "Requests in the trace; 0 for about 1,474 an object.", low=0)
    alpha: float = param(0.8, "The exponent of the generalised Zipf law.", low=0, high=10)
    days: int = param(135, "Days over which objects arrive.", low=1, high=10_000)
    news: float = param(0.1, "The share of objects that are news.", low=0, high=1)
    nonlinear: float = param(0.5, "The share of objects that fade as a power.", low=0, high=1)

    def frequencies(self) -> Array:
        """Requests by rank. They sum to `requests`, and each is at least 1 if that allows."""
        requests = self.requests or round(self.objects * REQUESTS_PER_OBJECT)
        peak = (MAX_FREQUENCY - 1) / SCALE + 1
        law = SCALE * (peak / (np.arange(self.objects) / SCALE + 1) ** self.alpha - 1) + 1
        law, least = np.maximum(law, 1), int(requests >= self.objects)
        counts = least + (law / law.sum() * (requests - least * self.objects)).astype(np.int64)
        counts[: requests - counts.sum()] += 1
        return counts

    def life_spans(self, random: np.random.Generator) -> Array:
        count = self.objects
        mu, sigma = random.normal(3.0935, 0.9612, count), random.normal(1.1417, 0.3067, count)
        regular = random.lognormal(mu, np.abs(sigma))
        news = 1 + random.pareto(np.maximum(0.1, random.normal(1.7023, 0.2092, count)))
        spans = np.ceil(np.where(random.random(count) < self.news, news, regular))
        return np.where(spans > LONGEST_LIFE, random.integers(2, LONGEST_LIFE + 1, count), spans)

    def draw(self, seed: int) -> Iterator[Requests]:
        random = np.random.default_rng(seed)
        remaining = random.permutation(self.frequencies())
        spans = self.life_spans(random).astype(np.int64)
        births = np.sort(random.integers(0, self.days, self.objects))
        births -= births[0]
        as_power = random.random(self.objects) < self.nonlinear
        harmonic = np.append(0, np.cumsum(1 / np.arange(1, LONGEST_LIFE + 1)))
        for day in range(int((births + spans).max())):
            alive = np.flatnonzero((births <= day) & (day < births + spans))
            age, span = day - births[alive], spans[alive]
            # Today's share of what is left, for weights of 1/(age+1) or of span-age.
            power = 1 / (age + 1) / (harmonic[span] - harmonic[age])
            share = np.where(as_power[alive] & (age + 1 < span), power, 2 / (span - age + 1))
            today = random.binomial(remaining[alive], share)
            remaining[alive] -= today
            for hour, counts in enumerate(random.multinomial(today, DAILY_CYCLE).T):
                for time, objects in scatter(random, counts, (day * 24 + hour) * 3600, 3600):
                    yield Requests(time, alive[objects])
