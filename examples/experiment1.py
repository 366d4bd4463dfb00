"""The paper's Experiment 1: a smooth solution that touches the obstacle with no force.

u = max(x, 0)⁴ ≥ 0 on (−1, 1)², with the bubble pair on triangles. The step rule decides whether
the iteration converges sublinearly, linearly or superlinearly.

    python examples/experiment1.py
"""

import numpy as np

import pyproxgal as pg

exact = lambda x: np.maximum(x[0], 0) ** 4
exact_gradient = lambda x: (4 * np.maximum(x[0], 0) ** 3, 0)
DATA = {"load": lambda x: -12 * np.maximum(x[0], 0) ** 2, "lower": 0, "dirichlet": exact}
RULES = {
    "constant": 1.0,
    "geometric": pg.steps.geometric(2),
    "double exponential": pg.steps.double_exponential(1.5, 1.5),
}


def increments(
    steps: object, n: int = 16, order: int = 1, count: int = 11
) -> tuple[list, pg.Result]:
    """The H1 norms of the first increments on the mesh h∞/n, and the last iterate."""
    mesh = pg.rectangle(2 * n, 2 * n, ((-1, 1), (-1, 1)), "triangle")
    norms, iterates = [], [0]

    def measure(record: dict) -> None:
        iterates.append(record.result.u)
        norms.append(iterates[-1].h1_error(iterates.pop(0)))

    problem = pg.ObstacleProblem(mesh, order, pair="bubble", **DATA)
    # As in the paper: Newton's method to convergence at first, and then one step each time.
    newton_steps = lambda k: None if k == 1 else 1
    try:
        return norms, problem.solve(1e-9, 0, steps, count, newton_steps, callback=measure)
    except pg.ConvergenceError as error:  # the table stops early on purpose
        return norms, error.result


if __name__ == "__main__":
    for name, rule in RULES.items():
        norms, result = increments(rule)
        if result.rank == 0:
            print(f"{name:>18}:", *(f"{norm:.2e}" for norm in norms))
