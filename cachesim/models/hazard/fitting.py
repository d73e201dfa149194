"""Trains the pretrained network in torch, on many traces at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from cachesim.core.arrays import Array
from cachesim.engine.forecasts import Context
from cachesim.engine.rows import with_uses
from cachesim.models.common.learner import Learner
from cachesim.models.common.model import Model
from cachesim.models.hazard.pretrained import HIDDEN, PretrainedForecaster
from cachesim.models.hazard.relative import INPUTS
from cachesim.models.hazard.tuning import SAMPLES, rows_of
from cachesim.traces.dense.chunk import Chunk

ROWS_OF_A_SPAN = 800_000
BATCH = 2048
RATE, PULL = 0.008, 0.3


class SpanNetwork(nn.Sequential):
    """From one span's inputs to the logits of a return in its two bins, given none before."""

    def __init__(self) -> None:
        first, second = nn.Linear(INPUTS, HIDDEN), nn.Linear(HIDDEN, HIDDEN)
        super().__init__(first, nn.ReLU(), second, nn.ReLU(), nn.Linear(HIDDEN, 2))

    def loss(self, rows: Tensor) -> Tensor:
        """The mean negative log-likelihood. A bin may have been watched only in part."""
        inputs, watched, returned = rows.float().split([INPUTS, 2, 2], dim=1)
        rates = nn.functional.softplus(self(inputs)) * watched + 1e-9
        return torch.where(returned > 0, -(-torch.expm1(-rates)).log(), rates).sum() / len(rows)


class Fitting:
    """Weights are pulled towards those given, or to zero if they begin at random."""

    def __init__(self, model: Model, context: Context, weights: Mapping[str, Array] | None) -> None:
        self.learner = Learner(model, SpanNetwork, replace(context, checkpoint=None), RATE)
        self.random = np.random.default_rng(context.seed)
        self._rate = RATE / 4 if weights else RATE
        if weights:
            self.learner.load(dict(weights))
        self._anchors = {
            weight: self.learner.tensor(weights[name]) if weights else torch.zeros_like(weight)
            for name, weight in self.learner.network.named_parameters()
        }

    def rows_from(self, chunks: Iterable[Chunk], context: Context, traces: int) -> Array:
        """One trace's share of the rows, if there are so many traces."""
        forecaster = PretrainedForecaster(self.learner.weights(), context, 0.0, SAMPLES)
        for _, uses in with_uses(chunks):
            forecaster.sample(uses)
        random = np.random.default_rng(context.seed)
        return rows_of(forecaster, ROWS_OF_A_SPAN // traces + 1, random).astype(np.float16)

    def loss(self, rows: Array) -> Tensor:
        return cast(SpanNetwork, self.learner.network).loss(self.learner.tensor(rows))

    def rounds(self, rows: Array, steps: int) -> Iterator[None]:
        """The rate falls to zero. It pauses after each tenth of the steps."""
        for step in range(steps):
            self._step(rows, self._rate * (1 - step / steps))
            if (step + 1) * 10 // steps > step * 10 // steps:
                self.learner.note(0)
                yield

    def _step(self, rows: Array, rate: float) -> None:
        self.learner.learning_rate = rate
        drawn = self.random.integers(len(rows), size=min(BATCH, len(rows)))
        self.learner.step(lambda: self.loss(rows.take(drawn, axis=0)))
        with self.learner.turn, torch.no_grad():
            for weight, anchor in self._anchors.items():
                weight.lerp_(anchor, rate * PULL)
