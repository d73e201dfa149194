"""Runs the pretrained network in compiled code, and keeps samples if it is to learn more."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from cachesim.core.arrays import Array, aligned_zeros, read_only
from cachesim.engine.forecasts import Context, Segment
from cachesim.jit.intrinsics import LANES, clip, load, preload, rough_log2, store
from cachesim.jit.kernels import compiled, float_kernel, inline, int64
from cachesim.models.hazard.features import TILE, WAIT
from cachesim.models.hazard.forecaster import PIECE, Curves
from cachesim.models.hazard.network import EDGES, index_curves
from cachesim.models.hazard.relative import INPUTS, SIDE, History, describe
from cachesim.structures.random import Random
from cachesim.traces.dense.chunk import Chunk

WEIGHTS = Path(__file__).with_name("weights.safetensors")
LAYERS = ("0", "2", "4")  # as torch names them
HIDDEN, BINS = 32, 2 * LANES
ENDS = EDGES[1 : BINS + 1].reshape(LANES, 2).T.astype(float32, order="C")
NO_FLOORS = np.zeros(BINS, float32)


@compiled
class Network(NamedTuple):
    """The compiled twin of `fitting.SpanNetwork`."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    units: Array
    """(layer, unit, span)."""

    @classmethod
    def of(cls, stored: Mapping[str, Array]) -> "Network":
        weights, biases = (
            tuple(np.array(stored[f"{layer}.{kind}"].T, float32, order="C") for layer in LAYERS)
            for kind in ("weight", "bias")
        )
        return cls(weights, biases, aligned_zeros((2, HIDDEN, LANES), float32))

    def forward(self, inputs: Array, logits: Array) -> None:
        """From (input, span) to (bin of the span, span)."""
        weights, biases, units = self.weights, self.biases, self.units
        _layer(weights[0], biases[0], inputs, INPUTS, units[0])
        _layer(weights[1], biases[1], units[0], HIDDEN, units[1])
        near = far = load(units[1, 0]) * 0
        for unit in range(HIDDEN):
            near = near + load(units[1, unit]) * weights[2][unit, 0]
            far = far + load(units[1, unit]) * weights[2][unit, 1]
        store(logits[0], near + biases[2][0])
        store(logits[1], far + biases[2][1])


@inline
def _layer(weights: Array, biases: Array, inputs: Array, depth: int, units: Array) -> None:
    """Eight sums at once keep the processor's multipliers busy."""
    for first in range(0, HIDDEN, 8):
        a = b = c = d = e = f = g = h = load(inputs[0]) * 0
        for n in range(depth):
            x, w = load(inputs[uint64(n)]), weights[uint64(n), first:]
            a, b, c, d = a + x * w[0], b + x * w[1], c + x * w[2], d + x * w[3]
            e, f, g, h = e + x * w[4], f + x * w[5], g + x * w[6], h + x * w[7]
        for unit, total in enumerate((a, b, c, d, e, f, g, h), first):
            store(units[unit], clip(total + biases[unit], 0, np.inf))


@compiled
class Samples(NamedTuple):
    """A uniform sample of the requests so far."""

    inputs: Array
    """(slot, input, span), with a WAIT for each slot in `waits`."""
    waits: Array
    random: Random

    def offer(self, seen: np.void, last: int, clock: int, inputs: Array) -> None:
        if last and self.waits[seen["sample"]]["clock"] == last:
            self.waits[seen["sample"]]["wait"] = clock - last
        slot = clock - 1 if clock <= len(self.waits) else int64(self.random.uniform() * clock)
        if slot < len(self.waits):
            seen["sample"], self.waits[slot]["clock"], self.waits[slot]["wait"] = slot, clock, 0
            for n in range(INPUTS):
                store(self.inputs[slot, n], load(inputs[n]))


class Scratch(NamedTuple):
    inputs: Array
    halves: Array
    logits: Array
    blocks: Array


@float_kernel
def _forecast(
    history: History,
    samples: Samples,
    network: Network,
    scratch: Scratch,
    ids: Array,
    sizes: Array,
    indices: Array,
    optimism: float,
) -> None:
    for row in range(len(ids)):
        soon = int64(ids[min(row + 2, len(ids) - 1)])
        preload(history.objects, soon)
        preload(history.last, soon + SIDE)
        preload(history.tables.classes, soon)
        obj = int64(ids[row])
        last = history.last[obj + SIDE]
        describe(history, obj, sizes[row] if len(sizes) else -1, scratch.inputs)
        clock = history.stream[0]["clock"]
        if len(samples.waits):
            samples.offer(history.objects[obj], last, clock, scratch.inputs)
        if not len(indices):
            continue
        logits = scratch.halves
        network.forward(scratch.inputs, logits)
        for half in range(2):  # a loop longer than the trace so far is given a chance
            floor = rough_log2(clip(load(ENDS[half]) / clock, 0, 1) * optimism) * math.log(2)
            store(logits[half], clip(load(logits[half]), floor, 7))
            for span in range(LANES):
                scratch.logits[2 * span + half, row % TILE] = logits[half, span]
        if row % TILE == TILE - 1 or row == len(ids) - 1:
            index_curves(scratch.logits, scratch.blocks, indices[row // TILE], NO_FLOORS)


class PretrainedForecaster:
    def __init__(
        self, weights: Mapping[str, Array], context: Context, optimism: float, samples: int = 0
    ) -> None:
        self.network, self._optimism = Network.of(weights), optimism
        self.samples = Samples(
            aligned_zeros((samples, INPUTS, LANES), float32),
            np.zeros(samples, WAIT),
            Random.seeded(context.seed, stream=2),
        )
        self._history = History.empty(context.objects.count)
        shapes = (INPUTS, LANES), (2, LANES), (BINS, TILE), (5 * TILE,)
        self._scratch = Scratch(*(aligned_zeros(shape, float32) for shape in shapes))

    @property
    def clock(self) -> int:
        return int(self._history.stream[0]["clock"])

    def segments(self, chunk: Chunk) -> Iterator[Segment]:
        return self.segments_within(chunk, 0, len(chunk))

    def segments_within(self, chunk: Chunk, first: int, end: int) -> Iterator[Segment]:
        for start in range(first, end, PIECE):
            stop = min(end, start + PIECE)
            indices = np.empty((-(-(stop - start) // TILE), BINS, TILE), np.uint16)
            self._read(chunk, slice(start, stop), indices)
            yield Segment(start, stop, Curves(indices, start))

    def sample(self, chunk: Chunk) -> None:
        """Reads a chunk without forecasting."""
        self._read(chunk, slice(None), np.empty((0, BINS, TILE), np.uint16))

    def _read(self, chunk: Chunk, rows: slice, indices: Array) -> None:
        sizes = np.zeros(0, np.int64) if chunk.size is None else chunk.size[rows]
        state = self._history, self.samples, self.network, self._scratch
        _forecast(*state, read_only(chunk.ids[rows]), read_only(sizes), indices, self._optimism)
