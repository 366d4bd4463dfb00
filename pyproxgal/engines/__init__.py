"""Where the work runs: the only code that knows about ranks or hypre."""

import os
from functools import cache
from typing import Any

from .._typing import Mesh
from ..errors import InputError
from .base import Engine
from .notes import notes
from .runtime import ENGINE, launched_ranks

SERIAL = Engine()


def get_engine(comm: Any = None) -> Engine:
    """The engine for a communicator; by default, for all ranks of the job."""
    if comm is not None and not hasattr(comm, "Allreduce"):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
    if comm is not None and not comm:
        raise InputError("comm is MPI.COMM_NULL: only ranks of the communicator may call.")
    if ENGINE == "serial":
        ranks = launched_ranks() if comm is None else comm.size
        if ranks <= 1:
            return SERIAL
        if os.environ.get("PYPROXGAL_ENGINE"):
            raise InputError(
                f"PYPROXGAL_ENGINE=serial would repeat one solve on {ranks} ranks. Unset it, or "
                "pass comm=MPI.COMM_SELF to give each rank a problem of its own."
            )
    try:
        return _distributed(comm)
    except (ImportError, RuntimeError, InputError) as error:
        if launched_ranks() == 1 and not os.environ.get("PYPROXGAL_ENGINE"):
            return SERIAL
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"This job runs under MPI, but mpi4py does not load ({error}). Install the package "
            "with its mpi extra, and hypre (Debian: apt-get install libhypre-dev openmpi-bin)."
        ) from error


@cache
def _keyval() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def _distributed(comm: Any) -> Engine:
    """One engine per communicator, stored on it, so that repeated calls duplicate nothing."""
    from mpi4py import MPI

    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise InputError("MPI is not running. Call pyproxgal between MPI.Init and MPI.Finalize.")
    comm = MPI.COMM_WORLD if comm is None else comm
    engine = comm.Get_attr(_keyval())
    if engine is None:
        if ENGINE == "parmfem":
            from .parmfem import ParMfemEngine

            engine = ParMfemEngine(comm)
        else:
            from .mpi import MpiEngine

            engine = MpiEngine(comm)
        engine.share_cores()
        comm.Set_attr(_keyval(), engine)
    return engine


def engine_of(mesh: Mesh) -> Engine | None:
    """The engine over which a mesh is distributed; None for a whole mesh."""
    if notes(mesh).engine is None and hasattr(mesh, "GetComm"):
        return _distributed(mesh.GetComm())
    return notes(mesh).engine
