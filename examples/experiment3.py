"""The paper's Experiment 3: a solution whose multiplier jumps.

u = max(1 − 4r², 0)⁴ ≥ 0 on (−1, 1)², and the obstacle pushes with force 1 where r² > 3/4. In the
ring between, u touches it with no force. The bubble pair on triangles.

    python examples/experiment3.py
"""

import numpy as np

import pyproxgal as pg

bump = lambda x: np.maximum(1 - 4 * (x[0] ** 2 + x[1] ** 2), 0)
exact = lambda x: bump(x) ** 4
exact_gradient = lambda x: -32 * bump(x) ** 3 * x
exact_multiplier = lambda x: x[0] ** 2 + x[1] ** 2 > 3 / 4
load = lambda x: 64 * bump(x) ** 2 * (4 * bump(x) - 3) - exact_multiplier(x)


def errors(n: int) -> tuple[dict[str, float], pg.Result]:
    """On the mesh h∞/n."""
    mesh = pg.rectangle(2 * n, 2 * n, ((-1, 1), (-1, 1)), "triangle")
    problem = pg.ObstacleProblem(mesh, load=load, lower=0, pair="bubble")
    result = problem.solve(rtol=1e-6, steps=pg.steps.geometric(1.2))
    return {
        "H1 of u": result.u.h1_error(exact, exact_gradient),
        "L2 of u": result.u.l2_error(exact),
        "L2 of u_tilde": result.u_tilde.l2_error(exact),
        "L2 of the multiplier": result.multiplier.l2_error(exact_multiplier),
    }, result


if __name__ == "__main__":
    for n in 16, 32:
        figures, result = errors(n)
        if result.rank == 0:
            print(f"h/{n}", *(f"{name} {error:.3e} " for name, error in figures.items()))
