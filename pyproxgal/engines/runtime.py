"""Which engine this process uses, and the PyMFEM module that goes with it.

A process can load only one of `mfem.ser` and `mfem.par`, so the choice is made once, on import.
"""

import gc
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

from ..errors import InputError

_ENGINES = ("serial", "mpi", "parmfem")
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
    "FLUX_JOB_SIZE",
    "PALS_LOCAL_SIZE",
)


def launched_ranks() -> int:
    """How many ranks an MPI launcher started; 0 in a plain run. Starts no MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return int(mpi.COMM_WORLD.size)
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 2 if "PMIX_RANK" in os.environ else 0  # PMIx tells the rank but not the size


def _parallel_mfem_is_built() -> bool:
    """Look for the files: a failed `import mfem.par` would leave `mfem.ser` unloadable."""
    spec = importlib.util.find_spec("mfem")
    folders = (spec and spec.submodule_search_locations) or []
    built = any(next(Path(folder, "_par").glob("_pmesh*"), None) for folder in folders)
    return built and importlib.util.find_spec("mpi4py") is not None


def _choose() -> str:
    asked = os.environ.get("PYPROXGAL_ENGINE", "").strip().lower()
    if asked and asked not in _ENGINES:
        raise InputError(f"PYPROXGAL_ENGINE is {asked!r}; use one of {', '.join(_ENGINES)}.")
    can_parmfem = "mfem.ser" not in sys.modules and _parallel_mfem_is_built()
    if asked == "parmfem" and not can_parmfem:
        raise InputError(
            "PYPROXGAL_ENGINE=parmfem needs mpi4py and a PyMFEM built with MPI, in a process that "
            "has not imported mfem.ser. Install them, or set PYPROXGAL_ENGINE=mpi."
        )
    if asked:
        return asked
    if "mfem.par" in sys.modules:
        return "parmfem"
    if launched_ranks():
        return "parmfem" if can_parmfem else "mpi"
    return "serial"


def _import(name: str) -> Any:
    """Import with the garbage collector paused: it would sweep the many new objects in vain."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        if collecting:
            gc.enable()


ENGINE = _choose()
STARTS_MPI = "mpi4py.MPI" not in sys.modules
mfem = _import("mfem.par" if ENGINE == "parmfem" or "mfem.par" in sys.modules else "mfem.ser")
