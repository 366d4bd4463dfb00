"""Which engine this process uses, and the PyMFEM module that goes with it.

A process can load only one of `mfem.ser` and `mfem.par`, so the choice is made once, on import.
"""

import importlib
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

from ..errors import InputError
from .launcher import by_mpiexec, launch, warn_if_unconnected

_ENGINES = ("serial", "mpi", "parmfem")


def is_built(flavour: str) -> bool:
    """Whether PyMFEM has "ser" or "par". A failed import of one would bar the other."""
    spec = importlib.util.find_spec("mfem")
    folders = (spec and spec.submodule_search_locations) or []
    built = any(next(Path(folder, f"_{flavour}").glob("_mesh*"), None) for folder in folders)
    return built and (flavour == "ser" or importlib.util.find_spec("mpi4py") is not None)


def _choose() -> tuple[str, str]:
    """The engine for the whole job, and the module."""
    if ASKED and ASKED not in _ENGINES:
        raise InputError(f"PYPROXGAL_ENGINE is {ASKED!r}; use one of {', '.join(_ENGINES)}.")
    imported = "mfem.par" in sys.modules
    parallel = imported or ("mfem.ser" not in sys.modules and is_built("par"))
    if ASKED == "parmfem" and not parallel:
        raise InputError(
            "PYPROXGAL_ENGINE=parmfem needs mpi4py and a PyMFEM built with MPI, in a process that "
            "has not imported mfem.ser. Install them, or set PYPROXGAL_ENGINE=mpi."
        )
    engine = ASKED or "serial"
    if not ASKED and (imported or launch().may_be_parallel):
        engine = "parmfem" if parallel else "mpi"
    # Under `mpiexec -n 1` a script finds the classes that it finds on more ranks.
    wanted = imported or engine == "parmfem" or (by_mpiexec() and not ASKED)
    return engine, "mfem.par" if parallel and (wanted or not is_built("ser")) else "mfem.ser"


ASKED = os.environ.get("PYPROXGAL_ENGINE", "").strip().lower()
ENGINE, _MODULE = _choose()
if ENGINE != "serial":
    warn_if_unconnected()
mfem: Any = importlib.import_module(_MODULE)
