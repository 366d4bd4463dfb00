"""Communication through mpi4py, in which a failure on one rank reaches all."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from .._typing import Array
from ..errors import InputError
from . import leaving
from .hints import SolverError
from .ranks import Ranks

_SHARED_KINDS = (InputError, SolverError, OSError, MemoryError, KeyboardInterrupt)
_OUR_MODULES = (__name__.partition(".")[0], "contextlib")


class MpiRanks(Ranks):
    """Inside a `together` block, each collective call begins with the vote that ends the block.

    So a rank that has failed, and votes at the block's end, always meets the others.
    """

    def __init__(self, comm: Any) -> None:
        # A duplicate keeps our messages apart from those of the job around us.
        self.comm = comm.Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_node = node.size
        own = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0)
        self.cores_on_node = len(set().union(*node.allgather(own)))  # that this job may use
        node.Free()
        self._wait = leaving.Lifeline(self.comm).wait if self.size > 1 else _wait
        self._depth = 0  # of the open `together` blocks
        # The depth of a block that another rank has left, and its error. Until we leave it too,
        # every collective call raises that, also if code in between catches it.
        self._abandoned: tuple[int, BaseException] | None = None

    def _begin(self) -> None:
        if self._depth or self._alone:
            self.agree()

    def _reduce(self, value: Any, operation: Any) -> Any:
        total = np.array(value, dtype=float, order="C")
        self._begin()
        self._wait(self.comm.Iallreduce(MPI.IN_PLACE, total, operation))
        return total if total.ndim else float(total)

    def sum(self, value: Any) -> Any:
        return self._reduce(value, MPI.SUM)

    def max(self, value: Any) -> Any:
        # MPI's maximum may drop a NaN on some ranks only, and they would then part ways.
        return self._reduce(np.where(np.isnan(value), np.inf, value), MPI.MAX)

    def allgather(self, item: Any) -> list[Any]:
        self.agree()  # the call below cannot notice that a rank has left
        return list(self.comm.allgather(item))

    def exchange(self, outgoing: dict[int, Any]) -> dict[int, Any]:
        self.agree()
        incoming = self.comm.alltoall([outgoing.get(rank) for rank in range(self.size)])
        return {rank: item for rank, item in enumerate(incoming) if item is not None}

    def swap(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        self._begin()
        requests = [self.comm.Irecv(buffer, rank, 0) for rank, buffer in incoming.items()]
        requests += [self.comm.Isend(buffer, rank, 0) for rank, buffer in outgoing.items()]
        self._wait(*requests)

    def agree(self, error: BaseException | None = None) -> None:
        self._vote(error, self._depth + 1)

    @contextmanager
    def together(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            self._vote(error, self._depth)
        else:
            self._vote(None, self._depth)
        finally:
            if self._abandoned and self._abandoned[0] >= self._depth:
                self._abandoned = None
            self._depth -= 1

    def _vote(self, error: BaseException | None, depth: int) -> None:
        """Raise on all ranks if any has an error, with which it leaves the block at this depth."""
        if self._abandoned:
            raise self._abandoned[1]
        if self._alone and self.size > 1:
            raise error or RuntimeError("a distributed field must be called on all points at once")
        ballot = np.array(np.inf if error is None else depth * self.size + self.rank, dtype=float)
        request = self.comm.Iallreduce(MPI.IN_PLACE, ballot, MPI.MIN)
        # After a failure in the user's code, the others may be in a collective call of the user's.
        if _is_the_users(error) and not leaving.completes([request], leaving.PATIENCE):
            traceback.print_exception(error)
            leaving.abort(f"rank {MPI.COMM_WORLD.rank} raised this, and the others do not answer.")
        self._wait(request)
        if np.isinf(ballot):
            return
        outermost, first = divmod(int(ballot), self.size)
        report = self.comm.bcast(None if error is None else _report(error, first), root=first)
        if error is None or depth > outermost:
            error = report[0](report[1])
        if isinstance(error, SystemExit):
            error = leaving.exit_request(error.code)
        if outermost <= self._depth:
            self._abandoned = outermost, error
        raise error


def _wait(*requests: Any) -> None:
    MPI.Request.Waitall(requests)


def _is_the_users(error: BaseException | None) -> bool:
    frames = traceback.walk_tb(getattr(error, "__traceback__", None))
    modules = (str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames)
    return any(module not in _OUR_MODULES for module in modules)


def _report(error: BaseException, rank: int) -> tuple[type[BaseException], Any]:
    """The kind and the argument of the error that the other ranks raise."""
    if isinstance(error, SystemExit):
        return SystemExit, error.code if isinstance(error.code, int | None) else 1
    kind = next((kind for kind in _SHARED_KINDS if isinstance(error, kind)), None)
    return kind or RuntimeError, f"{error if kind else repr(error)} (on rank {rank})"
