from cachesim.core.arrays import scalars
from cachesim.core.definitions import param
from cachesim.engine.hooks import Setup
from cachesim.policies.classic.s3_fifo import S3Fifo, S3FifoState
from cachesim.policies.policy import Policy


class Clock2QPlus(Policy, name="clock2q+"):
    """S3-FIFO's three queues with one reference bit, which a hit soon after entry does not set.

    Wins where requests come in correlated bursts, as for a file system's metadata. With sizes, the
    queues and the window are measured in bytes. While the cache first fills, what does not fit the
    small queue enters the main one. That, and the size of the ghost queue, are as measured in
    libCacheSim.
    """

    paper = (
        "Zhai and others, Clock2Q+: A Simple and Efficient Replacement Algorithm for Metadata "
        "Cache in VMware vSAN, arXiv 2511.21958"
    )

    small: float = param(0.1, "The small queue's share of the capacity.", low=0, high=1)
    ghost: float = param(0.9, "The ghost queue's size, as a share of the capacity.", low=0, high=4)
    window: float = param(0.5, "The correlation window's share of the small queue.", low=0, high=1)

    def create(self, setup: Setup) -> S3FifoState:
        queues = S3Fifo(small=self.small, ghost=self.ghost, skip=self.window, threshold=1)
        return queues.create(setup)._replace(most_hits=1, totals=scalars(filling=1))
