"""Where the work runs: the only code that knows about ranks or hypre."""

from functools import cache
from typing import Any

from .._typing import Mesh
from ..errors import InputError
from .base import Engine
from .launcher import launch, mismatch
from .leaving import watch
from .notes import notes
from .runtime import ASKED, ENGINE

SERIAL = Engine()

if ENGINE != "serial":
    watch()


def get_engine(comm: Any = None) -> Engine:
    """The engine for a communicator; by default, for all ranks of the job."""
    if comm is not None and not hasattr(comm, "Allreduce"):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
    if comm is not None and not comm:
        raise InputError("comm is MPI.COMM_NULL: only ranks of the communicator may call.")
    if ASKED == "serial" or (ENGINE == "serial" and comm is None and launch().tasks == 1):
        return SERIAL
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if launch().tasks == 1 and not ASKED:
            return SERIAL
        raise InputError(
            f"This job runs under MPI, but mpi4py does not load ({error}). Install the package "
            "with its mpi extra, and hypre (Debian: apt-get install libhypre-dev openmpi-bin). "
            "For independent tasks, set PYPROXGAL_ENGINE=serial."
        ) from error
    comm = _checked(MPI.COMM_WORLD if comm is None else comm)
    if comm.size == 1 and not ASKED and ENGINE != "parmfem":
        return SERIAL
    return _distributed(comm, "parmfem" if ENGINE == "parmfem" else "mpi")


def _checked(comm: Any) -> Any:
    from mpi4py import MPI

    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise InputError("MPI is not running. Call pyproxgal between MPI.Init and MPI.Finalize.")
    if comm != MPI.COMM_SELF and (started := launch()).tasks > MPI.COMM_WORLD.size:
        vendor, numbers = MPI.get_vendor()
        library = f"{vendor} {'.'.join(map(str, numbers))}"
        raise InputError(mismatch(started, MPI.COMM_WORLD.size, library))
    if MPI.COMM_WORLD.size > 1:
        watch().sizes.add(comm.size)
    return comm


@cache
def _keyval(name: str) -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def _distributed(comm: Any, name: str) -> Engine:
    """One engine per communicator, stored on it, so that repeated calls duplicate nothing."""
    engine = comm.Get_attr(_keyval(name))
    if engine is None:
        if name == "parmfem":
            from .parmfem import ParMfemEngine

            engine = ParMfemEngine(comm)
        else:
            from .mpi import MpiEngine

            engine = MpiEngine(comm)
        engine.share_cores()
        comm.Set_attr(_keyval(name), engine)
    return engine


def engine_of(mesh: Mesh) -> Engine | None:
    """The engine over which a mesh is distributed; None for a whole mesh."""
    if notes(mesh).engine is None and hasattr(mesh, "GetComm"):
        return _distributed(_checked(mesh.GetComm()), "parmfem")
    return notes(mesh).engine
