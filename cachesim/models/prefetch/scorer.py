"""The prefetcher's network in compiled code: it scores candidates, and learns how they fared."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from cachesim.core.arrays import Array, aligned_zeros, scalars
from cachesim.jit.kernels import compiled, inline

INPUTS, HIDDEN = 16, 16
(
    PRIOR,
    IS_SUCCESSOR,
    IS_SECOND_HOP,
    IS_NEXT,
    IS_STRIDE,
    EVIDENCE,
    DISTANCE,
    IS_UNSEEN,
    AGE,
    READS,
    VOTES,
    FOLLOWED_LAST_TIME,
    READ_HIT,
    READ_FORESEEN,
    CLIENT_FORESEEN,
    LATELY_RIGHT,
) = range(INPUTS)
"""PRIOR is the logit that counting alone gives. The network adds its correction to it."""
FIRST_BIAS = -1.5  # until it has learnt, only strong evidence is acted on
CURVE_POINTS = 128


@compiled
class Scorer(NamedTuple):
    """Its weights are laid out as those of `network.Network`, with the first layer transposed."""

    first: Array
    """(input, unit), and a last row of biases. It is flat, so that its loops vectorise."""
    last: Array
    """A weight for each unit, then one for each input, then the bias."""
    units: Array
    curve: Array
    """Rows of requests, steps and summed loss. Each point covers more steps than the one before."""
    totals: Array
    learning_rate: float

    @classmethod
    def empty(cls, seed: int, learning_rate: float) -> "Scorer":
        first = aligned_zeros((INPUTS + 1, HIDDEN), float32)
        first[:INPUTS] = np.random.default_rng(seed).normal(0, INPUTS**-0.5, (INPUTS, HIDDEN))
        last = np.zeros(HIDDEN + INPUTS + 1, float32)
        last[-1] = FIRST_BIAS
        units, curve = aligned_zeros((HIDDEN,), float32), np.zeros((CURVE_POINTS, 3))
        return cls(first.reshape(-1), last, units, curve, scalars(steps=0, point=0), learning_rate)

    def logit(self, inputs: Array) -> float:
        return _logit(self.first, self.last, self.units, inputs)

    def learn(self, inputs: Array, label: float, requests: int) -> None:
        """One step of gradient descent on the cross-entropy."""
        logit, totals = max(-15.0, min(15.0, self.logit(inputs))), self.totals[0]
        odds = math.exp(logit)
        step = float32(self.learning_rate * (label - odds / (1 + odds)))
        _descend(self.first, self.last, self.units, inputs, step)
        totals["steps"] += 1
        point = self.curve[totals["point"]]
        point[0], point[1] = requests, point[1] + 1
        point[2] += math.log(1 + odds) - label * logit
        if point[1] >= 64 + totals["steps"] // 8 and totals["point"] < CURVE_POINTS - 1:
            totals["point"] += 1


@inline
def _logit(first: Array, last: Array, units: Array, inputs: Array) -> float:
    for unit in range(len(units)):  # a constant length would be unrolled, and not vectorised
        total = first[INPUTS * HIDDEN + unit]
        for n in range(INPUTS):
            total += inputs[n] * first[n * HIDDEN + unit]
        units[unit] = (total + abs(total)) * float32(0.5)
    logit = inputs[PRIOR] + last[HIDDEN + INPUTS]
    for unit in range(HIDDEN):
        logit += units[unit] * last[unit]
    for n in range(INPUTS):
        logit += inputs[n] * last[HIDDEN + n]
    return np.float64(logit)


@inline
def _descend(first: Array, last: Array, units: Array, inputs: Array, step: float32) -> None:
    for unit in range(HIDDEN):
        active = units[unit]
        units[unit] = step * last[unit] * float32(active > 0)  # now the unit's own step
        last[unit] += step * active
        first[INPUTS * HIDDEN + unit] += units[unit]
    for n in range(INPUTS):
        value = inputs[n]
        last[HIDDEN + n] += step * value
        for unit in range(HIDDEN):
            first[n * HIDDEN + unit] += value * units[unit]
    last[HIDDEN + INPUTS] += step
