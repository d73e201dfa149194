"""A predictor of your own. It can drive fake requests (deepcache) or eviction (pa-cache, la-e2).

cachesim train trace.parquet --plugin examples/plugins/my_model.py --model mlp
"""

import torch
from torch import Tensor, nn

from cachesim import Predictor, param


class Network(nn.Module):
    def __init__(self, inputs: int, units: int, outputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(inputs, units), nn.ReLU(), nn.Linear(units, outputs))

    def forward(self, history: Tensor, features: Tensor) -> Tensor:
        factor = self.layers(torch.cat([history.log1p(), features], dim=1)).clamp(max=5).exp()
        return history.mean(dim=1, keepdim=True) * factor


class Mlp(Predictor, name="mlp"):
    """A perceptron over an object's request counts and features."""

    units: int = param(32, "Hidden units.", low=1)

    def network(self, features: int) -> nn.Module:
        return Network(self.history + features, self.units, self.horizon)
