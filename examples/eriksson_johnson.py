"""The Eriksson–Johnson problem: a boundary layer that plain Galerkin overshoots.

−εΔu + ∂u/∂x = 0 on the unit square with ε = 0.01. The solution lies in [0, 1]; plain Galerkin on
a coarse mesh does not, and proximal Galerkin does.

    python examples/eriksson_johnson.py
"""

import numpy as np

import pyproxgal as pg

EPSILON = 1e-2
R1, R2 = (1 + np.array([1, -1]) * np.sqrt(1 + 4 * np.pi**2 * EPSILON**2)) / (2 * EPSILON)


def exact(x: np.ndarray) -> np.ndarray:
    layer = (np.exp(R2 * (x[0] - 1)) - np.exp(R1 * (x[0] - 1))) / (np.exp(-R2) - np.exp(-R1))
    return (1 + np.cos(np.pi * x[1]) * layer) / 2


def problem(n: int = 16, **options: object) -> pg.AdvectionDiffusionProblem:
    dirichlet = {"left": exact, "right": exact}
    return pg.AdvectionDiffusionProblem(
        pg.rectangle(n, n), diffusion=EPSILON, velocity=(1, 0), dirichlet=dirichlet, **options
    )


def compare() -> tuple[dict[str, tuple], pg.Result]:
    """Each method's least and greatest value and its L2 error, and the plain Galerkin result."""
    points = np.mgrid[0:1:129j, 0:1:129j]
    plain = problem(lower=None, upper=None).solve()
    fields = {
        "plain Galerkin": plain.u,
        "lumped, u": problem().solve().u,
        "continuous, u_tilde": problem(pair="continuous").solve().u_tilde,
    }
    return {
        k: (f(points).min(), f(points).max(), f.l2_error(exact)) for k, f in fields.items()
    }, plain


if __name__ == "__main__":
    rows, result = compare()
    if result.rank == 0:
        for name, row in rows.items():
            print("{:>20}: from {:+.4f} to {:.4f}, error {:.2e}".format(name, *row))
