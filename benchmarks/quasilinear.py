"""Linear solves and L2 errors of nonlinear problems on finer and finer disks, with no tuning.

python benchmarks/quasilinear.py [--refine 2 4 6]
"""

import argparse

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--refine", type=int, nargs="+", default=[2, 4, 6])
args = parser.parse_args()

norm = lambda v: np.linalg.norm(v, axis=0)
ball = lambda x: np.sqrt(np.maximum(0.36 - norm(x) ** 2, 0)) - np.maximum(norm(x) - 0.6, 0)


def catenoid(x, neck=0.45**2 / 0.6):
    fall = neck * (np.arccosh(norm(x) / neck) - np.arccosh(0.45 / neck))
    return np.where(norm(x) > 0.45, np.sqrt(0.36 - 0.45**2) - fall, ball(x))


def p_laplacian(p):
    q = p / (p - 1)
    exact = lambda x: 0.5 ** (q - 1) * (1 - norm(x) ** q) / q
    return exact, {"flux": lambda x, u, du: norm(du) ** (p - 2) * du, "source": 1}


film = lambda x, u, du: du / np.sqrt(1 + norm(du) ** 2)
cases = {
    "minimal surface over a ball": (catenoid, {"flux": film, "lower": ball, "dirichlet": catenoid}),
    **{f"p-Laplacian, p = {p}": p_laplacian(p) for p in (1.5, 3, 5)},
    "Bratu": (
        lambda x, b=3 - 8**0.5: np.log(8 * b / (1 + b * norm(x) ** 2) ** 2),
        {"flux": lambda x, u, du: du, "source": lambda x, u, du: np.exp(u)},
    ),
}
for name, (exact, data) in cases.items():
    results = (pg.QuasilinearProblem(pg.disk(r), **data).solve(progress=False) for r in args.refine)
    print(f"{name:28}", *(f"{r.linear_solves:3} ({r.u.l2_error(exact):.1e})" for r in results))
