"""Time the spherical obstacle against PETSc as an expert would tune it: see petsc_solver.py.

    sudo apt-get install python3-dolfinx
    python benchmarks/petsc.py                     # a million unknowns: about two minutes
    python benchmarks/petsc.py --cells 256 --repeat 5

Both solve for Q2 with bounds at the nodes, on one core, and ours has default options. Then
`solve_adaptive` runs to PETSc's H1 error. Times cover the mesh, the set-up and the solve, without
imports and the error. The runs take turns, each in a new process, and the fastest of each counts.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

from process import measure

PEER = Path(__file__).with_name("petsc_solver.py")
SQUARE = ((-1, 1), (-1, 1))


def child(kind, number):
    import pyamg  # noqa: F401

    import pyproxgal as pg
    from pyproxgal import _sphere as sphere

    data = {"order": 2, "lower": sphere.obstacle, "dirichlet": sphere.solution}
    if kind == "search":  # for the estimate that goes with PETSc's error

        def stop(level):
            if (error := level.u.h1_error(sphere.solution, sphere.gradient)) <= number:
                print(json.dumps({"tol": level.estimate * number / error}))
                sys.exit()

        problem = pg.ObstacleProblem(pg.rectangle(8, 8, SQUARE), **data)
        problem.solve_adaptive(number / 10, on_level=stop, progress=False)
    start = time.perf_counter()
    if kind == "uniform":
        mesh = pg.rectangle(int(number), int(number), SQUARE)
        result = pg.ObstacleProblem(mesh, pair="lumped", **data).solve(progress=False)
    else:
        problem = pg.ObstacleProblem(pg.rectangle(8, 8, SQUARE), **data)
        result = problem.solve_adaptive(number, progress=False)
    seconds = time.perf_counter() - start
    error = result.u.h1_error(sphere.solution, sphere.gradient)
    print(json.dumps({"seconds": seconds, "h1": error, "solves": result.linear_solves}))


def run(*command):
    output, costs = measure(command, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    return costs | json.loads(next(line for line in output.splitlines() if line.startswith("{")))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cells", type=int, default=512, choices=[2**k for k in range(4, 12)])
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--python", default="/usr/bin/python3", help="the one that has DOLFINx")
    args = parser.parse_args()
    try:
        subprocess.run([args.python, "-c", "import dolfinx"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"{args.python} cannot import DOLFINx: sudo apt-get install python3-dolfinx")
    ours = (sys.executable, __file__, "--child")
    runs, tol = {"PETSc": [], "uniform": [], "adaptive": []}, None
    for _ in range(args.repeat):
        runs["PETSc"].append(run(args.python, PEER, args.cells))
        runs["uniform"].append(run(*ours, "uniform", args.cells))
        tol = tol or run(*ours, "search", runs["PETSc"][0]["h1"])["tol"]
        runs["adaptive"].append(run(*ours, "adaptive", tol))
    best = {name: min(rows, key=lambda row: row["seconds"]) for name, rows in runs.items()}
    for name, row in best.items():
        print(
            f"{name:<10}{row['seconds']:>7.2f} s  H1 error {row['h1']:.3e}{row['solves']:>4} solves"
            f"   PETSc over this: {best['PETSc']['seconds'] / row['seconds']:.2f}"
        )
    if best["adaptive"]["h1"] > best["PETSc"]["h1"]:
        sys.exit("The adaptive run is less accurate than PETSc, so its ratio does not count.")
    print(f"uniform: {args.cells}² cells.  adaptive: from 8² cells, with tol={tol:.2e}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(sys.argv[2], float(sys.argv[3]))
    else:
        main()
