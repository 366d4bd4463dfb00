"""A step profile carried round a quarter circle at diffusion 1e-6.

The bounds remove over- and undershoots, and streamline (SUPG) stabilization removes the
oscillations between them. The lumped pair keeps u itself in [0, 1].

    python examples/rotating_step.py --plot step.png
"""

import argparse

import numpy as np

import pyproxgal as pg

profile = lambda x: 1.0 * (abs(np.hypot(x[0], x[1]) - 0.5) < 0.21)


def solve(n: int = 64, **options: object) -> pg.Result:
    return pg.AdvectionDiffusionProblem(
        pg.rectangle(n, n),
        diffusion=1e-6,
        velocity=lambda x: (-x[1], x[0]),
        dirichlet={"bottom": profile, "right": 0},
        **{"stabilization": "supg"} | options,
    ).solve()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="write a picture")
    path = parser.parse_args().plot
    result = solve()
    outflow = result.u([np.zeros(513), np.linspace(0, 1, 513)])
    if path:
        result.u.plot(path)
    if result.rank == 0:
        variation = abs(np.diff(outflow)).sum()
        print(f"{result}\nOutflow from {outflow.min():.3f} to {outflow.max():.3f}")
        print(f"Its total variation is {variation:.4f}, and that of the exact step is 2")
