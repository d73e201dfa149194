"""`hazard`'s own network, which runs in compiled code, and the base class for a plugin's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cachesim.core.arrays import Array, aligned_zeros
from cachesim.core.definitions import fold, param
from cachesim.core.errors import CachesimError
from cachesim.engine.forecasts import Context, Forecaster
from cachesim.models.common.checkpoint import Checkpoint
from cachesim.models.common.training_log import TrainingLog
from cachesim.models.hazard.descent import Adam, Batch, descend
from cachesim.models.hazard.features import TILE
from cachesim.models.hazard.forecaster import (
    FIRST_LOGIT,
    Curves,
    RequestForecaster,
    RequestParameters,
)
from cachesim.models.hazard.network import Activations, Layers, bins_within, predict
from cachesim.models.hazard.pretrained import WEIGHTS, PretrainedForecaster
from cachesim.models.hazard.tuning import TunedForecaster

if TYPE_CHECKING:
    from torch import nn

SHARP_BINS = 3  # the nearest bins differ widely, and have samples enough
SHARED_KEYS = {"network", "steps", "optimism"}
_LAYERS = ("first", "second", "last")


def _units(text: str) -> int:
    if text not in map(str, range(16, 513, 16)):
        raise CachesimError(f"Bad value '{text}' for hidden. Give a multiple of 16, up to 512.")
    return int(text)


class HazardModel(RequestParameters, name="hazard"):
    """A small network from an object's past to the chance of its return in each bin of distance."""

    network: str = param(
        "pretrained",
        "`scratch` is the pretrained network with random weights, for `train`. `online` learns "
        "only from the trace. Any key of the model but `steps` and `optimism` chooses it.",
        choices=("pretrained", "scratch", "online"),
    )
    steps: int = param(
        8, "Training steps a period; 12 for `online`. 0 freezes the network.", low=0, high=10**5
    )
    hidden: int = param(32, "Units in each of the two hidden layers.", parse=_units)
    weight_decay: float = param(0.15, "Pulls weights to zero, against overfitting.", low=0, high=1)
    smoothing: float = param(24.0, "Steps over which the weights are averaged.", low=1)
    sharing: float = param(
        0.3, "How far neighbouring bins' weights mix each period.", low=0, high=0.5
    )

    @classmethod
    def implied(cls, given: Mapping[str, object]) -> Mapping[str, object]:
        """Older checkpoints have all of the online network's keys, and no `network`."""
        network = given.get("network", "online" if given.keys() - SHARED_KEYS else "")
        return {"network": "online", "steps": 12} if fold(str(network)) == "online" else {}

    def __post_init__(self) -> None:
        for key, parameter in self.parameters().items():
            is_changed = key not in SHARED_KEYS and getattr(self, key) != parameter.default
            if is_changed and self.network != "online":
                raise CachesimError(
                    f"hazard's {self.network} network has no {key}. Leave it out, or use "
                    "network=online, and train any checkpoint with that too."
                )

    def first_weights(self, checkpoint: Checkpoint | None) -> dict[str, Array] | None:
        """Those that the pretrained network starts from, or None for random ones."""
        if checkpoint is None and self.network == "scratch":
            return None
        shipped = Checkpoint.load(WEIGHTS).weights
        return checkpoint.matching(shipped) if checkpoint else shipped

    def start(self, context: Context) -> Forecaster:
        if self.network == "online":
            return HazardForecaster(self, context)
        weights = self.first_weights(context.checkpoint)
        if weights is None:
            from cachesim.models.hazard.fitting import Fitting

            weights = Fitting(self, replace(context, learners=[]), None).learner.weights()
        if not self.steps:
            return PretrainedForecaster(weights, context, self.optimism)
        return TunedForecaster(self, weights, context, self.optimism, self.steps)


class RequestPredictor(RequestParameters):
    """Subclass with `name="..."` and write `network`, which takes the place of `hazard`'s."""

    def network(self, features: int, bins: int) -> "nn.Module":
        """A module from (batch, features) to (batch, bins): a logit for each bin of distance."""
        raise NotImplementedError

    def start(self, context: Context) -> Forecaster:
        from cachesim.models.hazard.plugin import TorchForecaster

        return TorchForecaster(self, self.network, context)


class HazardForecaster(RequestForecaster, TrainingLog):
    def __init__(self, model: HazardModel, context: Context) -> None:
        RequestForecaster.__init__(self, model, context)
        TrainingLog.__init__(self, model, context)
        self._model = model
        self._adam = Adam._make([*(Layers.zeros(model.hidden) for _ in range(5)), self._mask])
        weights, random = self._adam.weights, np.random.default_rng(context.seed)
        for layer in (weights.first, weights.second):
            layer[:] = random.normal(0, layer.shape[1] ** -0.5, layer.shape)
        weights.last[:, -1] = FIRST_LOGIT
        if context.checkpoint is not None:
            stored = context.checkpoint.matching(self.weights())
            for name in _LAYERS:
                getattr(weights, name)[:] = stored[name]
            self._longest = int(stored["longest"][0])
        self._bins = bins_within(self._longest)
        self._adam.average.flat[:] = weights.flat
        self._publish()

    def weights(self) -> dict[str, Array]:
        layers = {name: getattr(self._adam.average, name).copy() for name in _LAYERS}
        return layers | {"longest": np.array([self._longest])}

    def _forecast(self, inputs: Array, first_row: int) -> Callable[[], Curves]:
        return partial(self._predict, inputs, first_row)

    def _train(self, served: int, effort: int) -> None:
        model, adam = self._model, self._adam
        if (bins := bins_within(self._longest)) > self._bins:  # each starts as the one before it
            for layers in (adam.weights, adam.average):
                layers.last[self._bins : bins] = layers.last[self._bins - 1]
            self._bins = bins
        batch = Batch.empty(model.hidden, self._bins, model.rivals)
        steps, tiles = model.steps * effort, -(-model.batch // TILE) * effort
        rates = model.learning_rate, model.weight_decay, 1 / model.smoothing
        loss = descend(adam, self._past, batch, self.steps, steps, tiles, *rates)
        self.record(loss, steps)
        self.note(served)
        # Far bins have few samples, so they borrow from their neighbours.
        shared = adam.weights.last[SHARP_BINS : self._bins]
        flow = np.diff(shared, axis=0) * model.sharing
        shared[:-1] += flow
        shared[1:] -= flow
        self._publish()

    def _publish(self) -> None:
        layers = self._adam.average.copy()
        layers.first[:] *= self._adam.mask
        self._predict = partial(_curves, layers, self._floors())


def _curves(layers: Layers, floors: Array, inputs: Array, first_row: int) -> Curves:
    indices = np.empty((len(inputs), len(floors), TILE), np.uint16)
    units = Activations.empty(len(layers.first), len(floors))
    predict(layers, inputs, units, aligned_zeros((5 * TILE,), np.float32), indices, floors)
    return Curves(indices, first_row)
