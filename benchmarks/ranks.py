"""Iteration counts and memory by the number of ranks, which may share cores: nothing is timed.

    python benchmarks/ranks.py --engine parmfem --ranks 1 4 16

Memory is the largest rise of any rank's resident size during a step. It needs Linux.
"""

import argparse
import ctypes
import gc
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
}


def megabytes(name: str) -> float:
    return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) / 1000


def measure(folder: str, refine: int) -> None:
    from mpi4py import MPI

    import pyproxgal as pg

    row: dict[str, Any] = {}
    path = Path(folder, "result.pg")
    dome = lambda x: 0.3 - x[0] ** 2 - x[1] ** 2

    def step(name: str, work: Callable[[], Any]) -> Any:
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
        before, outcome = megabytes("VmRSS"), work()
        row[f"{name} MB"] = round(MPI.COMM_WORLD.allreduce(megabytes("VmHWM") - before, MPI.MAX))
        return outcome

    def count(name: str, result: Any) -> None:
        row[f"{name} solves"] = result.linear_solves
        row[f"{name} Krylov"] = sum(record.krylov_iterations for record in result.history)

    obstacle = lambda refine: pg.ObstacleProblem(pg.disk(refine), lower=dome)
    obstacle(4).solve(progress=False).save(path)  # load all code first
    pg.load(path)
    result = step("solve", lambda: obstacle(refine).solve(progress=False))
    count("obstacle", result)
    step("save", lambda: result.save(path))
    step("load", lambda: pg.load(path))
    result = pg.AdvectionDiffusionProblem(
        pg.rectangle(128, 128),
        diffusion=1e-6,
        velocity=lambda x: (-x[1], x[0]),
        dirichlet={"bottom": lambda x: 1.0 * (abs(x[0] - 0.5) < 0.21), "right": 0},
        stabilization="supg",
    ).solve(progress=False)
    count("advection", result)
    if result.rank == 0:
        print(json.dumps(row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--engine", choices=["mpi", "parmfem"], default="mpi")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 4, 16])
    parser.add_argument("--refine", type=int, default=7, help="of the disk")
    parser.add_argument("--folder", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.folder:
        return measure(options.folder, options.refine)
    environment = os.environ | OVERSUBSCRIBED | {"PYPROXGAL_ENGINE": options.engine}
    for ranks in options.ranks:
        with tempfile.TemporaryDirectory() as folder:
            command = ["mpirun", "-n", str(ranks), sys.executable, __file__, "--folder", folder]
            command += ["--refine", str(options.refine)]
            output = subprocess.check_output(command, env=environment, text=True)
        figures = ", ".join(f"{name} {value}" for name, value in json.loads(output).items())
        print(f"{options.engine} on {ranks}: {figures}", flush=True)


if __name__ == "__main__":
    main()
