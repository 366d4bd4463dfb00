"""What the two distributed engines share: communication through mpi4py."""

import os
import sys
from types import TracebackType
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loads its BLAS, whose threads are limited below)
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from .._typing import Array, Sparse
from ..errors import InputError
from .base import Engine
from .hints import Hints, Preconditioner, SolverError
from .numbering import Numbering
from .runtime import STARTS_MPI


class DistributedEngine(Engine):
    def __init__(self, comm: Any) -> None:
        # A duplicate keeps our messages apart from those of the job around us.
        self.comm = comm.Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_node = node.size
        node.Free()

    def share_cores(self) -> None:
        """Lower the threads of each BLAS loaded so far, if the ranks would oversubscribe a node."""
        share = max(1, (os.cpu_count() or 1) // self.ranks_on_node)
        for pool in ThreadpoolController().lib_controllers:
            if pool.num_threads > share:
                pool.set_num_threads(share)

    def versions(self) -> list[str]:
        vendor, numbers = MPI.get_vendor()
        return [f"{vendor} {'.'.join(map(str, numbers))}"]

    def _reduce(self, value: Any, operation: Any) -> Any:
        total = np.array(value, dtype=float, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, total, operation)
        return total if total.ndim else float(total)

    def sum(self, value: Any) -> Any:
        return self._reduce(value, MPI.SUM)

    def max(self, value: Any) -> Any:
        # MPI's maximum may drop a NaN on some ranks only, and they would then part ways.
        return self._reduce(np.where(np.isnan(value), np.inf, value), MPI.MAX)

    def allgather(self, item: Any) -> list[Any]:
        return list(self.comm.allgather(item))

    def exchange(self, outgoing: dict[int, Any]) -> dict[int, Any]:
        incoming = self.comm.alltoall([outgoing.get(rank) for rank in range(self.size)])
        return {rank: item for rank, item in enumerate(incoming) if item is not None}

    def swap(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        requests = [self.comm.Irecv(buffer, rank) for rank, buffer in incoming.items()]
        requests += [self.comm.Isend(buffer, rank) for rank, buffer in outgoing.items()]
        MPI.Request.Waitall(requests)

    def multigrid(self, numbering: Numbering, local: Sparse, hints: Hints) -> Preconditioner:
        return self._boomer_amg(hints, numbering, local)

    def _boomer_amg(self, hints: Hints, numbering: Numbering, local: Sparse) -> Preconditioner:
        raise NotImplementedError

    def agree(self, error: BaseException | None = None) -> None:
        if error is not None and _is_shared(error):
            raise error
        if self._alone and self.size > 1:
            raise error or RuntimeError("a distributed field must be called on all points at once")
        first = int(self.min(float(self.size if error is None else self.rank)))
        if first == self.size:
            return
        report = None
        if error is not None:
            known = (InputError, SolverError, OSError, MemoryError)
            kind = next((kind for kind in known if isinstance(error, kind)), None)
            report = (kind, str(error)) if kind else (RuntimeError, repr(error))
        kind, message = self.comm.bcast(report, root=first)
        if error is None:
            error = kind(f"{message} (on rank {first})")
        error._shared = True  # type: ignore[union-attr]
        raise error


def _is_shared(error: BaseException | None) -> bool:
    """Whether all ranks have already raised this error, or the one that caused it."""
    while error is not None and not getattr(error, "_shared", False):
        error = error.__cause__
    return error is not None


_previous_hook = sys.excepthook


def _abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """End the job when a script dies on one rank: the others would wait for it for ever."""
    _previous_hook(kind, error, trace)
    if not MPI.Is_finalized():
        sys.stdout.flush()
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)


if STARTS_MPI and MPI.Is_initialized() and MPI.COMM_WORLD.size > 1:
    sys.excepthook = _abort
