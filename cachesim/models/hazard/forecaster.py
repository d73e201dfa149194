"""Describes, trains and predicts, period by period."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cachesim.core.arrays import Array, read_only
from cachesim.engine.forecasts import Context, Segment
from cachesim.models.hazard.bins import BINS, TILE, bins_within
from cachesim.models.hazard.descent import Adam, Batch, descend
from cachesim.models.hazard.features import GROUPS, INPUTS, Past, describe
from cachesim.models.hazard.network import Activations, Layers, predict
from cachesim.models.training_log import TrainingLog
from cachesim.models.windows import AUTO, Growth, Windows
from cachesim.traces.batch import Chunk
from cachesim.traces.features import FEATURES, PUBLISHED

if TYPE_CHECKING:
    from cachesim.models.zoo.hazard import HazardModel

PERIODS = Growth(divisor=48, shortest=128, longest=1 << 15)
FIRST_LOGIT = -2.5  # the same hazard in every bin makes the index fall with age, as in LRU
PIECE = 1 << 13  # requests; their inputs stay in the processor's cache
_LAYERS = ("first", "second", "last")


class Curves(NamedTuple):
    indices: Array
    """(tile, bin, lane), for the requests from `first_row` on."""
    first_row: int


class HazardForecaster(TrainingLog):
    def __init__(self, model: "HazardModel", context: Context) -> None:
        super().__init__(model, context)
        self._model, self._bins = model, bins_within(0)
        self._windows = Windows(AUTO, context.has_time, PERIODS)
        self._past = Past.empty(
            context.objects.count, model.history, _catalog_inputs(context), context.seed
        )
        mask = np.zeros(INPUTS, np.float32)
        mask[[0, *(n for group in model.features.split("+") for n in GROUPS[group])]] = 1
        self._adam = Adam(*(Layers.zeros(model.hidden) for _ in range(5)), mask)
        weights, random = self._adam.weights, np.random.default_rng(context.seed)
        for layer in (weights.first, weights.second):
            layer[:] = random.normal(0, layer.shape[1] ** -0.5, layer.shape)
        weights.last[:, -1] = FIRST_LOGIT
        self._adam.average.flat[:] = weights.flat
        if context.checkpoint is not None:
            stored = context.checkpoint.matching(self.weights())
            for name in _LAYERS:
                getattr(weights, name)[:] = stored[name]
            self._bins = min(BINS, max(self._bins, int(stored["bins"][0]) // 4 * 4))
        weights.first[:] *= mask
        self._adam.average.flat[:] = weights.flat
        self._published = self._adam.average.copy()

    def weights(self) -> dict[str, Array]:
        layers = {name: getattr(self._adam.average, name).copy() for name in _LAYERS}
        return layers | {"bins": np.array([self._bins])}

    def segments(self, chunk: Chunk) -> Iterator[Segment]:
        ids = read_only(chunk.ids)
        times = read_only(np.zeros(0) if chunk.time is None else chunk.time)
        sizes = read_only(np.zeros(0, np.int64) if chunk.size is None else chunk.size)
        for cut in self._windows.cut(chunk):
            if cut.opens and self._model.steps:
                self._train(chunk.start + cut.start)
            for start in range(cut.start, cut.stop, PIECE):
                rows = slice(start, min(cut.stop, start + PIECE))
                inputs = np.zeros((-(-(rows.stop - start) // TILE), INPUTS, TILE), np.float32)
                describe(self._past, ids[rows], times[rows], sizes[rows], inputs)
                yield Segment(
                    start, rows.stop, partial(_curves, self._published, inputs, self._bins, start)
                )

    def _train(self, served: int) -> None:
        model, adam = self._model, self._adam
        if (bins := bins_within(served)) > self._bins:  # a new bin starts as the one before it
            for layers in (adam.weights, adam.average):
                layers.last[self._bins : bins] = layers.last[self._bins - 1]
            self._bins = bins
        batch, tiles = Batch.empty(model.hidden, self._bins), -(-model.batch // TILE)
        rates = model.learning_rate, model.weight_decay, 1 / model.smoothing
        self.record(
            descend(adam, self._past, batch, self.steps, model.steps, tiles, *rates), model.steps
        )
        self.note(served)
        self._published = adam.average.copy()
        self._published.first[:] *= adam.mask


def _curves(layers: Layers, inputs: Array, bins: int, first_row: int) -> Curves:
    indices = np.empty((len(inputs), bins, TILE), np.uint16)
    predict(
        layers,
        inputs,
        Activations.empty(len(layers.first), bins),
        np.zeros(4 * TILE, np.float32),
        indices,
    )
    return Curves(indices, first_row)


def _catalog_inputs(context: Context) -> Array:
    """Each object's day of publication, and the rest of its features folded into one number."""
    if context.objects.features is None:
        return np.zeros((0, 2), np.float32)
    features = np.nan_to_num(context.objects.features)
    signs = np.random.default_rng(0).normal(0, 0.3, FEATURES) * (np.arange(FEATURES) != PUBLISHED)
    return np.column_stack([features[:, PUBLISHED], (features * signs).sum(1)]).astype(np.float32)
