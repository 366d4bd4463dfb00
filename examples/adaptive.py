"""Adaptive refinement for the spherical obstacle, against uniform refinement.

The solution is rough only along the free boundary, and the estimator puts the cells there.

    python examples/adaptive.py --plot adaptive.png
    mpirun -n 4 python examples/adaptive.py -o 2 --tol 1e-4
"""

import argparse

import numpy as np

import pyproxgal as pg

A, AMPLITUDE = 0.348982574111686, -0.340129705945858  # the contact radius, and u = AMPLITUDE·ln r
r = lambda x: np.hypot(x[0], x[1])
sphere = lambda x: np.sqrt(0.25 - np.minimum(r(x), 0.45) ** 2)
obstacle = lambda x: (0.25 - np.minimum(r(x), 0.45) * r(x)) / sphere(x)
exact = lambda x: np.where(r(x) < A, sphere(x), AMPLITUDE * np.log(r(x)))
gradient = lambda x: x * np.where(r(x) < A, -1 / sphere(x), AMPLITUDE / r(x) ** 2)

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("-o", "--order", type=int, default=1)
parser.add_argument("--tol", type=float, default=1e-3, help="for the estimated H1 error")
parser.add_argument("--plot", metavar="FILE", help="draw the mesh and the errors")
args = parser.parse_args()
adaptive = []


def measure(level: pg.Result) -> None:
    adaptive.append((level.dofs, level.u.h1_error(exact, gradient), level.estimate))
    if level.rank == 0:
        print("{:9,} unknowns  H1 error {:.2e}  estimate {:.2e}".format(*adaptive[-1]))


problem = lambda refine: pg.ObstacleProblem(pg.disk(refine), args.order, lower=obstacle)
result = problem(1).solve_adaptive(args.tol, on_level=measure)

if args.plot:
    import matplotlib.pyplot as plt

    solutions = (problem(refine).solve() for refine in range(1, 7))
    uniform = np.array([(s.dofs, s.u.h1_error(exact, gradient)) for s in solutions])
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    result.u.plot(ax=left, mesh=True)
    dofs, errors, estimates = np.transpose(adaptive)
    right.loglog(*uniform.T, "s-", label="uniform")
    right.loglog(dofs, errors, "o-", label="adaptive")
    right.loglog(dofs, estimates, ":", color="C1", label="adaptive, estimate")
    right.set(xlabel="unknowns", ylabel="H1 error")
    right.legend()
    if result.rank == 0:
        figure.savefig(args.plot, dpi=150)
