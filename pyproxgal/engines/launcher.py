"""What the environment tells of the launcher that started this process. Nothing here starts MPI."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

# The innermost launcher comes first: mpiexec may run inside a step of Slurm or Flux.
_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
    "FLUX_JOB_SIZE",
)
_SET_BY_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
_SLURM_CURE = "Run srun with --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH, Intel MPI)"
_SLURM_SPECIAL_STEPS = 0xFFFFFFF0  # from here on: the batch script, and salloc's shell


class Launch(NamedTuple):
    tasks: int = 1  # at least so many were started
    exact: bool = True  # PALS counts one node only, and PMIx tells the rank but no size
    source: str = ""  # the variable that says so

    @property
    def may_be_parallel(self) -> bool:
        return self.tasks > 1 or not self.exact


def _number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else None


def by_mpiexec() -> bool:
    """Whether MPI's own launcher started us. Under srun, starting MPI may abort or hang."""
    return any(name in os.environ for name in _SET_BY_MPIEXEC)


def _in_slurm_shell() -> bool:
    """Whether a shell of an allocation started us, and so passed on variables meant for itself."""
    if (_number("SLURM_STEP_ID") or 0) >= _SLURM_SPECIAL_STEPS:
        return True
    task = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task == os.getpid():
        return False
    try:  # steps that such a shell starts inherit the port, but not the terminal
        terminal = os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
        program, first, *_ = Path(f"/proc/{task}/cmdline").read_bytes().split(b"\0")
    except (OSError, ValueError):
        return True
    runs_a_script = program.endswith(b"sh") and (first == b"-c" or first[:1] not in b"-")
    return terminal and not runs_a_script


def launch() -> Launch:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return max(_announced(), Launch(mpi.COMM_WORLD.size))
    return _announced()


def _announced() -> Launch:
    if _in_slurm_shell() and not by_mpiexec():
        return Launch()
    for name in _SIZES:
        if tasks := _number(name):
            return Launch(tasks, True, name)
    counts = {"PALS_LOCAL_SIZE": 0, "PALS_RANKID": 1, "PMIX_RANK": 1}
    least = [
        (n + extra, name) for name, extra in counts.items() if (n := _number(name)) is not None
    ]
    return Launch(max(least)[0], False, max(least)[1]) if least else Launch()


def warn_if_unconnected() -> None:
    """Open MPI aborts as it starts under Slurm's default, so the cure must be named before."""
    connected = any(name.startswith("PMI") for name in os.environ) or "mpi4py.MPI" in sys.modules
    started = _announced()
    first_of_many = started.tasks > 1 and not _number("SLURM_PROCID")
    if first_of_many and started.source.startswith("SLURM") and not connected:
        print(f"pyproxgal: srun offers no PMI. If MPI fails: {_SLURM_CURE}.", file=sys.stderr)


def mismatch(started: Launch, size: int, library: str) -> str:
    """Why MPI_COMM_WORLD has only `size` ranks, and the cure."""
    if started.source.startswith("SLURM") or ("SLURM_STEP_ID" in os.environ and not by_mpiexec()):
        cure = _SLURM_CURE
    else:
        cure = "Use the mpiexec of that library (under Slurm: srun --mpi=pmix or --mpi=pmi2)"
    return (
        f"The launcher started {'' if started.exact else 'at least '}{started.tasks} tasks "
        f"({started.source}), but {library}, which mpi4py uses, joined only {size}: the same "
        f"solve would be repeated. {cure}. For independent tasks, set PYPROXGAL_ENGINE=serial."
    )
