"""The eikonal equation: MFEM's Example 40.

|∇u| = 1 with u = 0 on the boundary, so that u is the distance from it. That is the largest u with
|∇u| ≤ 1. u is continuous of degree p + 1, and ∇u = ψ/√(1 + |ψ|²) with a broken latent field ψ.

    python examples/ex40.py
    python examples/ex40.py -r 5 -o 1 -step 10 -gr 2 -mi 20
    python examples/ex40.py -m meshes/plate-with-hole.msh -r 1 --plot distance.png
    mpirun -n 2 python examples/ex40.py -r 6 -no-vis
"""

import argparse
import sys

import numpy as np

import pyproxgal as pg


def l_shape(refine: int):
    """The unit square without its upper right quarter."""
    points = [(x / 2, y / 2) for y in range(3) for x in range(3)][:-1]
    return pg.make_mesh(points, [(0, 1, 4, 3), (1, 2, 5, 4), (3, 4, 7, 6)], refine=refine)


def distance(x: np.ndarray) -> np.ndarray:
    return np.minimum(np.minimum(x, 1 - x).min(axis=0), np.hypot(*np.maximum(0.5 - x, 0)))


def step(text: str) -> float | None:
    return None if text == "auto" else float(text)


parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
option = parser.add_argument
option("-m", "--mesh", metavar="FILE", help="by default, an L with a known solution")
option("-o", "--order", type=int, default=1, help="the order p")
option("-r", "--refs", type=int, default=3, help="uniform refinements")
option("-mi", "--max-it", type=int, default=1000, help="most outer iterations")
option("-tol", "--tol", type=float, default=1e-4, help="stop at this L2 increment")
option("-step", "--step", type=step, help='the first step size α, or "auto" (default)')
option("-gr", "--growth-rate", type=float, default=1.0, help="the growth of a given step")
option("-vis", "--visualization", action="store_true", default=True, help="stream to GLVis")
option("-no-vis", "--no-visualization", action="store_false", dest="visualization")
option("--json", metavar="FILE", help="write the figures to a file")
option("--plot", metavar="FILE", help="write a picture")
args = parser.parse_args()


def watch(record: dict) -> None:
    if args.visualization:
        record.result.u.show(title="Discrete solution")


try:
    mesh = pg.read_mesh(args.mesh, args.refs) if args.mesh else l_shape(args.refs)
    steps = None if args.step is None else pg.steps.geometric(max(args.growth_rate, 1), args.step)
    result = pg.EikonalProblem(mesh, args.order + 1).solve(
        rtol=0,
        atol=args.tol,
        steps=steps,
        max_iterations=args.max_it,
        callback=watch,
        progress=True,
    )
    failure = None
except pg.ConvergenceError as error:
    result, failure = error.result, str(error)
except pg.InputError as error:
    sys.exit(f"error: {error}")

integral = result.u.integral()
errors = {} if args.mesh else {"l2": result.u.l2_error(distance)}
if args.plot:
    result.plot(args.plot)
if args.json:
    result.save_json(args.json, integral=integral, errors=errors)
if result.rank == 0:
    print(result)
    print(f"Integral of u  {integral:.6f}")
    if errors:
        print("L2 error of u  {l2:.4e}".format(**errors))
    sys.exit(failure)
