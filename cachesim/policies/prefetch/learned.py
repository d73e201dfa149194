import math
from typing import NamedTuple

import numpy as np
from numpy import float32, float64

from cachesim.core.arrays import Array, PerObject, aligned_zeros, record, scalars
from cachesim.core.definitions import param
from cachesim.core.errors import CachesimError
from cachesim.engine.hooks import Setup, State
from cachesim.jit.intrinsics import bit_length
from cachesim.jit.kernels import compiled, inline, int64
from cachesim.models.common.model import Model, predictor_part
from cachesim.models.prefetch import scorer as inputs
from cachesim.models.prefetch.model import PrefetchModel
from cachesim.models.prefetch.scorer import INPUTS, Scorer
from cachesim.policies.prefetch.prefetcher import Budgeted, Create
from cachesim.policies.prefetch.stock import CACHED, Stock
from cachesim.policies.prefetch.successors import ONCE, SLOTS, WINDOW, Successors
from cachesim.structures.queue import NONE
from cachesim.structures.random import Random

CLIENTS = 1 << 16
"""Remembered at once. A later client takes over the row of one that came so many before it."""
CLIENT = record(
    recent=(np.int64, WINDOW),  # the objects whose windows are open, or NONE
    owner=np.int64,  # counted from 1
    reads=np.int64,
    name=np.int64,
    size=np.int64,
    stride=np.int64,
    strides=np.int64,  # how many times it has repeated
    time=np.float64,
    foreseen=np.float32,
)
PAST = record(
    proposed_at=np.int64,
    time=np.float64,  # of its last read; before that, of the read of the object numbered before it
    run_at=np.int64,
    run=np.uint16,  # how many objects before it came in the order of their numbers
    reads=np.uint16,
    votes=np.uint8,
)
PROPOSAL = record(
    inputs=(np.float32, INPUTS),
    obj=np.int64,
    clock=np.int64,
    volume=np.float64,
    time=np.float64,
    latency=np.float64,
)
PROPOSALS = 1 << 13
MAX_THINNING = 7
MAX_AHEAD = 32
LOWEST_THRESHOLD = 0.0  # a logit: even with budget to spare, a prefetch must be likely to be used
WEAKEST_SHARE = 0.1


@inline
def _log(count: int) -> float32:
    return float32(bit_length(max(0, count)) * 0.25)


@compiled
class LearnedState(NamedTuple):
    successors: Successors
    past: PerObject
    clients: Array
    scorer: Scorer
    proposals: Array
    """A ring of those that wait for their outcome, fetched or not."""
    inputs: Array
    lately_right: Array
    """By kind of candidate: the share of the latest proposals that were wanted."""
    totals: Array
    random: Random
    learns: bool

    def propose(self, stock: Stock, read: np.void) -> None:
        totals, obj, now = self.totals[0], read["obj"], stock.totals[0]["clock"]
        past, client = self.past[obj], self.client_of(read["client"])
        is_foreseen = past["proposed_at"] > read["last_read"]
        if read["found"] != CACHED:
            client["foreseen"] += (float32(is_foreseen) - client["foreseen"]) * float32(0.25)
            totals["mean_size"] += (read["size"] - totals["mean_size"]) * max(0.001, 1 / now)
        self.inputs[inputs.READ_HIT] = read["found"] == CACHED
        self.inputs[inputs.READ_FORESEEN] = is_foreseen
        self.inputs[inputs.CLIENT_FORESEEN] = client["foreseen"]
        if self.note_successor(client, obj):
            self.propose_successors(stock, read, obj, inputs.IS_SUCCESSOR)
            self.successors.sight(obj)
            if stock.numbering.is_numbered[obj]:
                self.propose_numbered(stock, read, client)
        past["time"], past["reads"], past["votes"] = read["now"], min(past["reads"] + 1, 60_000), 0
        # The budget goes to the best candidates: the bar rises whenever one is denied.
        raised = totals["threshold"] + 0.02 * stock.totals[0]["denied"] - 0.001
        totals["threshold"], stock.totals[0]["denied"] = min(6.0, max(LOWEST_THRESHOLD, raised)), 0
        self.learn(stock)

    def client_of(self, number: int) -> np.void:
        client = self.clients[number % CLIENTS]
        if client["owner"] != number + 1:
            client["owner"], client["strides"], client["foreseen"] = number + 1, 0, 0
            for slot in range(WINDOW):
                client["recent"][slot] = NONE
        return client

    def note_successor(self, client: np.void, obj: int) -> bool:
        """Returns whether it was new in the client's window. A quick repeat tells nothing."""
        recent = client["recent"]
        for slot in range(WINDOW):
            if recent[slot] == obj:
                return False
        for gap in range(1, WINDOW + 1):
            earlier = recent[(client["reads"] - gap) & (WINDOW - 1)]
            if earlier != NONE:
                self.successors.follow(earlier, obj, gap)
        recent[client["reads"] & (WINDOW - 1)] = obj
        client["reads"] += 1
        return True

    def propose_successors(self, stock: Stock, read: np.void, obj: int, kind: int) -> None:
        """If fetches take time, the farthest likely successor's own are proposed too."""
        certainty, reach = 1.0, 0
        for _ in range(2 if read["latency"] else 1):
            if obj == NONE or not self.successors.knows(obj):
                return
            row, obj, farthest, far_share = self.successors.row_of(obj), NONE, 0, 0.0
            for slot in range(SLOTS):
                later, count, gap = (
                    int64(row["objects"][slot]),
                    row["counts"][slot],
                    int64(row["gaps"][slot]),
                )
                share = certainty * min(0.97, count / (row["sightings"] + ONCE * 0.75))
                if share < WEAKEST_SHARE:
                    continue
                if share > 0.5 and gap > farthest:
                    obj, farthest, far_share = later, gap, share
                if stock.lacks(later, 0):
                    self.consider(
                        stock, read, later, 0, kind, share, count // (ONCE // 2), reach + gap
                    )
            certainty, reach, kind = math.sqrt(far_share), farthest, inputs.IS_SECOND_HOP

    def propose_numbered(self, stock: Stock, read: np.void, client: np.void) -> None:
        totals, obj, size = self.totals[0], read["obj"], read["size"]
        name, past, clock = stock.numbering.names[obj], self.past[obj], stock.totals[0]["clock"]
        stride = name - client["name"]
        client["strides"] = client["strides"] + 1 if stride == client["stride"] else 0
        # Where ids are addresses, the next one lies a size further. A majority vote finds the unit.
        if 1 < stride <= client["size"] and client["size"] % stride == 0:
            if totals["unit_votes"] == 0:
                totals["unit"] = client["size"] // stride
            totals["unit_votes"] += 1 if totals["unit"] == client["size"] // stride else -1
        is_address = totals["unit_votes"] > 8 and size % totals["unit"] == 0 and size > 0
        step = size // totals["unit"] if is_address else 1
        run = int64(past["run"]) if past["run_at"] > read["last_read"] else 0
        following = stock.numbering.find(name + step)
        self.propose_run(stock, read, step, run, read["now"] - past["time"], inputs.IS_NEXT)
        if following != NONE:
            self.past[following]["run"], self.past[following]["run_at"] = min(run + 1, 9999), clock
            if not stock.is_seen(following):
                self.past[following]["time"] = read["now"]
        if client["strides"] and stride != step and abs(stride) < 2**40:
            pace = read["now"] - client["time"]
            self.propose_run(stock, read, stride, client["strides"], pace, inputs.IS_STRIDE)
        client["name"], client["size"], client["stride"], client["time"] = (
            name,
            size,
            stride,
            read["now"],
        )

    def propose_run(
        self, stock: Stock, read: np.void, step: int, run: int, pace: float, kind: int
    ) -> None:
        """The next of a sequence; and, as it lasts, enough further ones to hide the latency."""
        lead = read["latency"] / max(pace, read["latency"] / MAX_AHEAD) if read["latency"] else 1.0
        far = max(2, min(run, int64(np.ceil(lead))))
        for turn in range(3 if run and lead > 1 else 1):
            ahead = far + turn - 1 if turn else 1
            name = stock.numbering.names[read["obj"]] + step * ahead
            obj = stock.numbering.find(name)
            if stock.lacks(obj, name):
                share = min(0.97, (run + 0.2) / (run + ahead + 0.7))
                self.consider(stock, read, obj, name, kind, share, run, ahead)

    def consider(
        self,
        stock: Stock,
        read: np.void,
        obj: int,
        name: int,
        kind: int,
        share: float,
        evidence: int,
        distance: int,
    ) -> None:
        values, totals, clock = self.inputs, self.totals[0], stock.totals[0]["clock"]
        for n in range(inputs.READ_HIT):
            values[n] = 0
        values[inputs.PRIOR], values[kind] = math.log(share / (1 - share)), 1
        values[inputs.EVIDENCE], values[inputs.DISTANCE] = _log(evidence), _log(distance)
        values[inputs.LATELY_RIGHT] = self.lately_right[kind]
        if stock.is_seen(obj):
            past, last_read = self.past[obj], stock.objects[obj]["last_read"]
            is_pending = clock - past["proposed_at"] <= 2 * WINDOW
            past["votes"] = min(past["votes"] + 1, 8) if is_pending else 0
            values[inputs.AGE] = _log(clock - last_read) * 0.25
            values[inputs.READS], values[inputs.VOTES] = _log(past["reads"]), past["votes"] * 0.25
            values[inputs.FOLLOWED_LAST_TIME] = 0 < last_read - read["last_read"] <= 4 * WINDOW
        else:
            values[inputs.IS_UNSEEN] = 1
        if obj != NONE:
            self.past[obj]["proposed_at"] = clock
        size = stock.size_of(obj, read["size"])
        logit = self.scorer.logit(values) if self.learns else float64(values[inputs.PRIOR])
        if size > totals["mean_size"] > 0:  # a large object wastes more, for the same one hit
            logit -= 0.5 * math.log(size / totals["mean_size"])
        if logit > totals["threshold"]:
            stock.want(obj, name, size)
        waiting = totals["proposed"] - totals["settled"]
        # Fewer are learnt from as the ring fills, so it never overflows, and as training goes on.
        thinning = 1 + min(MAX_THINNING, totals["settled"] // PROPOSALS)
        if self.learns and waiting <= self.random.below(PROPOSALS * thinning) < PROPOSALS:
            proposal = self.proposals[totals["proposed"] & (PROPOSALS - 1)]
            for n in range(INPUTS):
                proposal["inputs"][n] = values[n]
            proposal["obj"], proposal["clock"], proposal["volume"] = (
                obj,
                clock,
                stock.totals[0]["volume"],
            )
            proposal["time"], proposal["latency"] = read["now"], read["latency"]
            totals["proposed"] += 1

    def learn(self, stock: Stock) -> None:
        """From proposals that are overdue. Those wanted sooner wait too, to avoid a bias."""
        totals = self.totals[0]
        while totals["settled"] < totals["proposed"]:
            proposal = self.proposals[totals["settled"] & (PROPOSALS - 1)]
            if not stock.is_overdue(proposal["clock"], proposal["volume"]):
                return
            totals["settled"] += 1
            obj, label = proposal["obj"], 0.0
            if obj != NONE and stock.objects[obj]["last_read"] > proposal["clock"]:
                lead = self.past[obj]["time"] - proposal["time"]
                label = (
                    1.0 if lead >= proposal["latency"] else 0.6 + 0.4 * lead / proposal["latency"]
                )
            self.scorer.learn(proposal["inputs"], label, stock.totals[0]["clock"])
            for kind in range(inputs.IS_SUCCESSOR, inputs.IS_STRIDE + 1):
                if proposal["inputs"][kind]:
                    self.lately_right[kind] += (label - float64(self.lately_right[kind])) * 0.02


class Learned(Budgeted, name="learned"):
    """Fetches what is likely to come next, as a small network judges from the past.

    Its candidates are an object's usual successors, the next in a numbered sequence, and the next
    at a repeated stride. It looks within each client's own requests if the trace names clients. The
    network learns online from all candidates, fetched or not.
    """

    history: int = param(0, "Remember the successors of only this many objects; 0 for all.", low=0)
    predictor: Model = predictor_part("prefetch")

    def __post_init__(self) -> None:
        if not isinstance(self.predictor, PrefetchModel):
            raise CachesimError("A prefetcher's predictor is prefetch, or none for its control.")

    @property
    def model(self) -> Model:
        return self.predictor

    def wrap(self, create: Create, setup: Setup) -> State:
        assert isinstance(self.predictor, PrefetchModel)
        counters = dict.fromkeys(("proposed", "settled", "unit", "unit_votes"), 0)
        source = LearnedState(
            Successors.empty(setup.objects, self.history),
            np.zeros(setup.objects, PAST),
            np.zeros(CLIENTS, CLIENT),
            self.predictor.scorer(setup.seed),
            np.zeros(PROPOSALS, PROPOSAL),
            aligned_zeros((INPUTS,), float32),
            np.zeros(INPUTS, float32),
            scalars(**counters, threshold=LOWEST_THRESHOLD, mean_size=0.0),
            Random.seeded(setup.seed, stream=7),
            self.predictor.learns,
        )
        return self.over(create, source, setup, credit=2)
