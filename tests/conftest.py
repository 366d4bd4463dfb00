import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
_INSTALL = "sudo apt-get install libhypre-dev openmpi-bin"


def _launch(ranks, arguments, engine, timeout=300, **options):
    environment = os.environ | {
        "PYPROXGAL_ENGINE": engine,
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_pml": "ob1",
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # or MPICH's idle ranks hold on to the cores
        "PYTHONPATH": os.pathsep.join(str(ROOT / name) for name in ("", "tests", "examples")),
    }
    if (yielding := Path(sys.prefix, "lib", "libyielding.so")).exists():  # see build_parmfem.py
        environment["LD_PRELOAD"] = str(yielding)
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, env=environment, stdout=pipe, stderr=pipe, text=True, **options
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpirun then ends its ranks
            out, err = process.communicate()
            pytest.fail(f"mpirun hung:\n{out}\n{err}")
    return subprocess.CompletedProcess(command, process.returncode, out, err)


@cache
def _mpi_problem(engine):
    if not shutil.which("mpirun"):
        return "mpirun is missing"
    run = _launch(1, ["-c", "import pyproxgal as pg; pg.interval(1)"], engine)
    return run.stderr.strip()[-300:] if run.returncode else None


def _engines():
    from pyproxgal.engines.runtime import is_built

    built = [engine for engine, kind in [("mpi", "ser"), ("parmfem", "par")] if is_built(kind)]
    return [pytest.param(engine, marks=getattr(pytest.mark, engine)) for engine in built]


@pytest.fixture(scope="session", params=_engines())
def mpirun(request):
    """mpirun(ranks, *python_arguments, check=True), once for each distributed engine here."""
    if problem := _mpi_problem(request.param):
        needed = os.environ.get("CI") == "true" or request.param == "parmfem"
        report = pytest.fail if needed else pytest.skip
        report(f"MPI tests need: {_INSTALL} ({problem})")

    def run(ranks, *arguments, check=True, engine=request.param, **options):
        done = _launch(ranks, arguments, engine, **options)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    run.engine = request.param
    return run
