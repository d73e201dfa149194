from cachesim.engine.hooks import Setup
from cachesim.policies.classic.gdsf import GreedyDualState
from cachesim.policies.policy import Policy


class LfuDa(Policy, name="lfu-da"):
    """LFU with dynamic ageing: a priority is the count plus the last victim's priority.

    Wins on byte hit ratio, and wherever LFU would cling to former favourites.
    """

    paper = "Arlitt and others, Evaluating Content Management Techniques for Web Proxy Caches, 2000"

    def create(self, setup: Setup) -> GreedyDualState:
        return GreedyDualState.empty(setup, per_byte=False)
