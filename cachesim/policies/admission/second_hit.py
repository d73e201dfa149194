from typing import NamedTuple

import numpy as np

from cachesim.core.arrays import PerObject
from cachesim.engine.hooks import Request, Setup
from cachesim.jit.kernels import compiled
from cachesim.policies.admission.filters import Admission


@compiled
class SecondHitState(NamedTuple):
    requests: PerObject
    """Counted up to 2."""

    def on_miss(self, request: Request) -> None:
        self.requests[request.obj] = min(2, self.requests[request.obj] + 1)

    def admit(self, request: Request) -> bool:
        return self.requests[request.obj] == 2


class SecondHit(Admission, name="second-hit"):
    """Admits an object only if it has been requested before.

    Wins when most objects are requested once, and saves writes. It never forgets an id.
    """

    paper = "Maggs and Sitaraman, Algorithmic Nuggets in Content Delivery, SIGCOMM CCR 2015"

    def create(self, setup: Setup) -> SecondHitState:
        return SecondHitState(np.zeros(setup.objects, np.uint8))
