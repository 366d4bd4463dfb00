"""The paper's Experiment 2: strict complementarity, checked through the KKT conditions.

−Δu ≥ 2π² sin πx sin πy and u ≥ 0 on (−1, 1)², with u = 0 on the boundary and the bubble pair.

    python examples/experiment2.py
"""

import numpy as np

import pyproxgal as pg


def solve(n: int, ratio: float = 2, rtol: float = 1e-14) -> pg.Result:
    """On the mesh h∞/n, with the steps ratio^(k − 1)."""
    mesh = pg.rectangle(2 * n, 2 * n, ((-1, 1), (-1, 1)), "triangle")
    load = lambda x: 2 * np.pi**2 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])
    problem = pg.ObstacleProblem(mesh, load=load, lower=0, pair="bubble")
    return problem.solve(rtol, steps=pg.steps.geometric(ratio), max_iterations=1000)


if __name__ == "__main__":
    for n in 1, 2, 4, 8, 16, 32:
        result = solve(n)
        residuals = result.kkt()
        if result.rank == 0:
            print(f"h/{n:<2}", *(f"{name} {r:.2e} " for name, r in residuals._asdict().items()))
