"""Fine-tunes the pretrained network during a replay. It uses NumPy, as torch is slow to import."""

from collections.abc import Iterator, Mapping

import numpy as np

from cachesim.core.arrays import Array
from cachesim.engine.forecasts import Context, Segment
from cachesim.jit.intrinsics import LANES
from cachesim.models.common.model import Model
from cachesim.models.common.training_log import TrainingLog
from cachesim.models.common.windows import AUTO, Growth, Windows
from cachesim.models.hazard.network import EDGES
from cachesim.models.hazard.pretrained import LAYERS, Network, PretrainedForecaster
from cachesim.models.hazard.relative import INPUTS
from cachesim.traces.dense.chunk import Chunk

SAMPLES = 1 << 14
NEAR_SPANS = 3  # they seldom decide an eviction
PERIODS = Growth(divisor=8, shortest=500, longest=1 << 18)
ROWS_OF_A_SPAN, BATCH = 256, 1024
RATE = 0.0005
PULL = 0.05
"""How far each step draws the weights back to the first ones."""


def rows_of(forecaster: PretrainedForecaster, most: int, random: np.random.Generator) -> Array:
    """Up to `most` samples for each span that they reached, as `SpanNetwork.loss` takes them."""
    inputs, waits, _ = forecaster.samples
    watched = np.where(waits["clock"] > 0, forecaster.clock - waits["clock"] + 1, 0)
    wait = np.where(waits["wait"] > 0, waits["wait"], np.inf)
    rows = []
    for span in range(LANES):
        starts, ends = EDGES[2 * span : 2 * span + 2], EDGES[2 * span + 1 : 2 * span + 3]
        slots = random.permutation(np.flatnonzero((watched > starts[0]) & (wait >= starts[0])))
        slots = slots[: most // 4 + 1 if span < NEAR_SPANS else most]
        is_away = wait[slots, None] >= starts
        shares = np.clip((watched[slots, None] - starts) / (ends - starts), 0, 1) * is_away
        rows.append(
            np.hstack([inputs[slots, :, span], shares, is_away & (wait[slots, None] < ends)])
        )
    return np.concatenate(rows, dtype=np.float32)


def gradients_of(weights: Mapping[str, Array], rows: Array) -> tuple[float, dict[str, Array]]:
    """`SpanNetwork.loss`, and its gradient for each weight."""
    inputs, watched, returned = np.split(rows, [INPUTS, INPUTS + 2], axis=1)
    units = [inputs]
    for layer in LAYERS:
        logits = units[-1] @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"]
        units.append(np.maximum(logits, 0))
    softplus = np.logaddexp(0, logits)
    rates = softplus * watched + 1e-9
    chances = -np.expm1(-rates)
    loss = np.where(returned > 0, -np.log(chances), rates).sum() / len(rows)
    error = (1 - returned / chances) * watched * -np.expm1(-softplus) / len(rows)
    gradients = {}
    for layer, below in zip(LAYERS[::-1], units[-2::-1], strict=True):
        gradients[f"{layer}.weight"], gradients[f"{layer}.bias"] = error.T @ below, error.sum(0)
        if below is not inputs:
            error = (error @ weights[f"{layer}.weight"]) * (below > 0)
    return float(loss), gradients


class TunedForecaster(PretrainedForecaster, TrainingLog):
    def __init__(
        self, model: Model, first: dict[str, Array], context: Context, optimism: float, steps: int
    ) -> None:
        PretrainedForecaster.__init__(self, first, context, optimism, SAMPLES)
        TrainingLog.__init__(self, model, context)
        self.is_pretrained = True
        self._first, self._weights, self._steps = first, dict(first), steps
        self._moments = {name: np.zeros((2, *first[name].shape), np.float32) for name in first}
        self._windows = Windows(AUTO, context.has_time, PERIODS)
        self._random = np.random.default_rng(context.seed)

    def weights(self) -> dict[str, Array]:
        return dict(self._weights)

    def segments(self, chunk: Chunk) -> Iterator[Segment]:
        for cut in self._windows.cut(chunk):
            if cut.opens:
                rows = rows_of(self, ROWS_OF_A_SPAN, self._random)
                for _ in range(self._steps):
                    self._step(rows[self._random.integers(len(rows), size=BATCH)])
                self.note(self.clock)
                self.network = Network.of(self._weights)
            yield from self.segments_within(chunk, cut.start, cut.stop)

    def _step(self, rows: Array) -> None:
        """One of Adam, on a gradient whose norm is at most 1."""
        loss, gradients = gradients_of(self._weights, rows)
        self.record(loss)
        norm = max(1, sum(float(np.vdot(each, each)) for each in gradients.values()) ** 0.5)
        rate = RATE * (1 - 0.99**self.steps) ** 0.5 / (1 - 0.9**self.steps)
        for name, (mean, square) in self._moments.items():
            mean += 0.1 * (gradients[name] / norm - mean)
            square += 0.01 * ((gradients[name] / norm) ** 2 - square)
            moved = self._weights[name] - rate * mean / (np.sqrt(square) + 1e-8)
            self._weights[name] = moved + PULL * (self._first[name] - moved)
