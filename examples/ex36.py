"""The spherical obstacle problem: MFEM's Example 36, and Experiment 4 of the paper.

Minimize the Dirichlet energy of u on the unit disk, with u = 0 on the circle and u above a sphere.
u is continuous of degree p + 1, and the latent field ψ = ln(u − obstacle) is discontinuous of
degree p − 1.

    python examples/ex36.py -o 2 -r 4
    python examples/ex36.py -o 12 -r 0 -step auto --plot sphere.png
    mpirun -n 4 python examples/ex36.py -r 7 -no-vis
"""

import argparse
import sys

import numpy as np

import pyproxgal as pg

CONTACT_RADIUS, AMPLITUDE = 0.348982574111686, -0.340129705945858


def obstacle(x: np.ndarray) -> np.ndarray:
    """A sphere of radius 1/2, continued along its tangent from r = 0.45."""
    r = np.sqrt(x[0] ** 2 + x[1] ** 2)
    inner = np.minimum(r, 0.45)
    return (0.25 - inner * r) / np.sqrt(0.25 - inner**2)


def exact(x: np.ndarray) -> np.ndarray:
    r2 = x[0] ** 2 + x[1] ** 2
    return np.where(r2 < CONTACT_RADIUS**2, np.sqrt(0.25 - r2), AMPLITUDE / 2 * np.log(r2))


def exact_gradient(x: np.ndarray) -> np.ndarray:
    r2 = x[0] ** 2 + x[1] ** 2
    return x * np.where(r2 < CONTACT_RADIUS**2, -1 / np.sqrt(0.25 - r2), AMPLITUDE / r2)


def step(text: str) -> float | None:
    return None if text == "auto" else float(text)


parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
option = parser.add_argument
option("-o", "--order", type=int, default=1, help="the order p")
option("-r", "--refs", type=int, default=3, help="uniform refinements")
option("-mi", "--max-it", type=int, default=1000, help="most outer iterations")
option("-tol", "--tol", type=float, default=1e-5, help="stop at this L2 increment")
option("-step", "--step", type=step, default=1.0, help='the step size α, or "auto"')
option("-vis", "--visualization", action="store_true", default=True, help="stream to GLVis")
option("-no-vis", "--no-visualization", action="store_false", dest="visualization")
option("-m", "--mesh", metavar="FILE", help="another 2D mesh; the errors assume the unit disk")
option("--json", metavar="FILE", help="write the figures to a file")
option("--plot", metavar="FILE", help="write a picture")
args = parser.parse_args()


def watch(record: dict) -> None:
    if args.visualization:
        record.result.u.show(title="Discrete solution")


def problem() -> pg.ObstacleProblem:
    mesh = pg.read_mesh(args.mesh, args.refs) if args.mesh else pg.disk(args.refs)
    return pg.ObstacleProblem(mesh, args.order, lower=obstacle)


try:
    result = problem().solve(
        rtol=0,
        atol=args.tol,
        steps=args.step,
        max_iterations=args.max_it,
        initial=None if args.step is None else lambda x: 1 - x[0] ** 2 - x[1] ** 2,
        callback=watch,
        progress=True,
    )
    failure = None
except pg.ConvergenceError as error:
    result, failure = error.result, str(error)
except pg.InputError as error:
    sys.exit(f"error: {error}")

errors = {
    "l2": result.u.l2_error(exact),
    "h1": result.u.h1_error(exact, exact_gradient),
    "l2_tilde": result.u_tilde.l2_error(exact),
}
if args.plot:
    result.plot(args.plot)
if args.json:
    result.save_json(args.json, errors=errors)
if result.rank == 0:
    print(result)
    print("L2 error of u  {l2:.4e}\nH1 error of u  {h1:.4e}".format(**errors))
    print("L2 error of obstacle + exp(psi)  {l2_tilde:.4e}".format(**errors))
    if args.plot:
        print(f"Wrote {args.plot}")
    sys.exit(failure)
