"""What the two distributed engines share beyond their messages."""

import scipy.linalg  # noqa: F401  (loads its BLAS, whose threads are limited below)
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from .base import Engine
from .messages import MpiRanks


class DistributedEngine(MpiRanks, Engine):
    def share_cores(self) -> None:
        """Lower the threads of each BLAS loaded so far, if the ranks would oversubscribe a node."""
        share = max(1, self.cores_on_node // self.ranks_on_node)
        for pool in ThreadpoolController().lib_controllers:
            if pool.num_threads > share:
                pool.set_num_threads(share)

    def versions(self) -> list[str]:
        vendor, numbers = MPI.get_vendor()
        return [f"{vendor} {'.'.join(map(str, numbers))}"]
