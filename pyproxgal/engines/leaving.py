"""End the job when one rank leaves the script while others wait for it.

MPI_Finalize waits for all ranks, so the launcher never sees such a rank exit. Two rules prevent
the hang. Ranks learn in their collective calls that a partner has left (`Lifeline`). And since they
may wait elsewhere, a rank that fails gives them `PATIENCE` seconds to end, and then ends them.
"""

import atexit
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn

import numpy as np

PATIENCE = 15.0  # seconds that a failed rank waits for the others
_FAREWELL = 32767  # a tag that hypre and MFEM do not use


def abort(message: str, status: int = 1) -> NoReturn:
    from mpi4py import MPI

    with suppress(OSError, ValueError):
        sys.stdout.flush()
        print(f"pyproxgal: {message} Ending the job.", file=sys.stderr, flush=True)
    time.sleep(0.2)  # MPICH's launcher drops output that it has not yet passed on
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)


def completes(requests: Sequence[Any], seconds: float) -> bool:
    """Wait for MPI requests, though not for ever, and without spinning."""
    from mpi4py import MPI

    deadline, pause = time.monotonic() + seconds, 1e-5
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(pause := min(2 * pause, 1e-2))
    return True


class Lifeline:
    """A rank that leaves tells the next one how many collective calls it has made.

    If some ranks have left and others wait, then one of these follows one of those in the ring.
    """

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._calls = 0
        self._theirs = np.zeros(3, dtype=np.int64)  # calls, exit status, rank in the job
        self._news = comm.Irecv(self._theirs, (comm.rank - 1) % comm.size, _FAREWELL)
        watch().hold(self)

    def wait(self, *requests: Any) -> None:
        """Complete the requests of one collective call."""
        self._calls += 1
        for request in requests:
            while not request.Test():
                if self._news.Test() and self._theirs[0] < self._calls:
                    _, status, rank = self._theirs.tolist()
                    message = f"rank {rank} has left the script, but other ranks wait for it."
                    abort(message, status or 1)
                os.sched_yield()  # costs nothing unless ranks share a core

    def leave(self, status: int, rank: int) -> list[Any]:
        comm, words = self._comm, np.array([self._calls, status, rank], dtype=np.int64)
        return [comm.Isend(words, (comm.rank + 1) % comm.size, _FAREWELL), self._news]


class _Exit(SystemExit):
    """Python hides the exit status from `atexit`, but it reads `code` from outside any frame."""

    @property
    def code(self) -> Any:
        code = super().code
        if sys._getframe().f_back is None and code is not None:
            watch().status = code % 256 if isinstance(code, int) else 1
        return code

    @code.setter
    def code(self, code: Any) -> None:
        SystemExit.__init__(self, code)


def exit_request(code: Any) -> SystemExit:
    """What `sys.exit(code)` raises."""
    main = threading.current_thread() is threading.main_thread()
    return _Exit(code) if main and code not in (None, 0) else SystemExit(code)


class _Watch:
    """Notes how this process ends, and takes leave of the other ranks."""

    def __init__(self) -> None:
        self.status = 0
        self.sizes: set[int] = set()  # of the communicators that the script has used
        self._lifelines: list[Lifeline] = []
        self._process = os.getpid()
        report, leave = sys.excepthook, sys.exit

        def noting_failure(*error: Any) -> None:
            self.status = 1
            report(*error)

        def noting_status(status: Any = None, /) -> NoReturn:
            try:
                leave(status)
            except SystemExit as error:
                raise exit_request(error.code) from error.__context__

        sys.excepthook, sys.exit = noting_failure, noting_status
        atexit.register(self._at_exit)

    def hold(self, lifeline: Lifeline) -> None:
        from mpi4py import MPI

        if not self._lifelines:  # if the script calls MPI.Finalize, that deletes this first
            key = MPI.Comm.Create_keyval(delete_fn=lambda *_: self._take_leave(math.inf))
            MPI.COMM_SELF.Set_attr(key, True)
        self._lifelines.append(lifeline)

    def _take_leave(self, patience: float) -> None:
        from mpi4py import MPI

        lifelines, self._lifelines, rank = self._lifelines, [], MPI.COMM_WORLD.rank
        requests = [r for lifeline in lifelines for r in lifeline.leave(self.status, rank)]
        if not completes(requests, patience):
            abort(f"rank {rank} has failed, and other ranks go on or wait for it.", self.status)

    def _at_exit(self) -> None:
        mpi = sys.modules.get("mpi4py.MPI")
        if not mpi or os.getpid() != self._process or not mpi.Is_initialized():
            return
        if mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
            return
        # Groups that solve their own problems outlive the failure of another group.
        fatal = self.status and (not self.sizes or mpi.COMM_WORLD.size in self.sizes)
        self._take_leave(PATIENCE if fatal else math.inf)
        if fatal:  # the launcher ends the job once the alarm has killed us in MPI_Finalize
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(math.ceil(PATIENCE))


watch = cache(_Watch)
