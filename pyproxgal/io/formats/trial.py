"""Read a file in a process of its own, where a crash or an endless loop does no harm."""

import os
import re
import signal
import subprocess
import sys
from typing import Any

from ...engines.runtime import mfem
from ...errors import InputError

# With these set, a new process would try to join the job of an MPI launcher.
_LAUNCHER_VARIABLES = (
    "OMPI_",
    "PMI",
    "OPAL_",
    "PRTE_",
    "HYDRA_",
    "I_MPI_",
    "MV2_",
    "SLURM_",
    "PALS_",
)
_SMALL = 2000  # cells; larger meshes are not refined on trial

_PROGRAM = """
import contextlib, importlib, os, resource, sys
module, path, values, seconds, memory, small = sys.argv[1:3] + list(map(int, sys.argv[3:]))
sys.modules["numba"] = None  # optional in PyMFEM, and half of its import time
Mesh = importlib.import_module(module).Mesh
limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: seconds + int(sum(os.times()[:2]))}
with contextlib.suppress(OSError), open("/proc/self/statm") as pages:
    limits[resource.RLIMIT_AS] = memory + int(pages.read().split()[0]) * resource.getpagesize()
for kind, limit in limits.items():
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))
print("started", flush=True)
mesh = Mesh(path, 1, 0, False)
if values and mesh.GetNodes().Size() != values:
    print("miscounted", flush=True)
    os._exit(1)
for _ in range(2):
    if mesh.GetNE() < small:
        mesh.UniformRefinement()
del mesh
os._exit(0)
"""


def run_python(arguments: list[Any], seconds: int) -> "subprocess.CompletedProcess[str]":
    """Run a program that limits itself to so many seconds of work. If it cannot run, it fails."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    environment |= {"MPI4PY_RC_INITIALIZE": "0", "PYTHONUTF8": "1"}
    command = [sys.executable, "-P", *map(str, arguments)]
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=environment,
            timeout=120 + 10 * seconds,
            encoding="utf-8",
            errors="replace",
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, *[type(error).__name__] * 2)


def try_in_subprocess(path: str, node_values: int) -> None:
    """Raise `InputError` unless MFEM reads the file and wants `node_values` numbers as nodes."""
    size = os.path.getsize(path)
    seconds, memory = 5 + size // 500_000, 2**31 + 200 * size
    arguments = [mfem.Mesh.__module__, path, node_values, seconds, memory, _SMALL]
    run = run_python(["-c", _PROGRAM, *arguments], seconds)
    if "started" not in run.stdout:
        raise _no_trial(run.stderr.strip().rpartition("\n")[2])
    if "miscounted" in run.stdout:
        raise InputError(
            "the number of nodes does not fit the cells: the file is cut short or damaged. "
            "Copy or export it again."
        )
    if run.returncode:
        said = re.search(
            r"(?:MFEM abort:|-->|Verification failed:)(.*?)\.\.\. in", run.stderr, re.S
        )
        reason = f"says: {' '.join(said[1].split())[:300]}" if said else "fails on it"
        if run.returncode == -signal.SIGXCPU:
            reason = "does not finish reading it"
        raise InputError(
            f"the cells, vertices and patches do not fit together (MFEM {reason}). "
            "Correct the file, or export the mesh again."
        )


def _no_trial(reason: str) -> InputError:
    return InputError(
        f"NURBS and nonconforming meshes are first read in a new Python process, which failed "
        f"({reason}). Load the file with pyproxgal.mfem.Mesh(path, 1, 1) if you trust it."
    )
