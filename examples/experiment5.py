"""The paper's Experiment 5: a discontinuous obstacle.

u = 0 on the unit circle, and u ≥ 1 where r ≤ 1/2. MFEM first refines the mesh nonconformingly
until the obstacle's oscillation is small.

    python examples/experiment5.py
"""

from pathlib import Path

import numpy as np

import pyproxgal as pg

r2 = lambda x: x[0] ** 2 + x[1] ** 2
obstacle = lambda x: 1.0 * (x[0] ** 2 + x[1] ** 2 <= 1 / 4)
exact = lambda x: np.log(np.maximum(r2(x), 1 / 4)) / np.log(1 / 4)
exact_gradient = lambda x: (1 - obstacle(x)) * 2 * x / (np.maximum(r2(x), 1 / 4) * np.log(1 / 4))


def solve(oscillation: float = 1e-4) -> pg.Result:
    # A whole mesh, also under MPI: the problem distributes it.
    mesh = pg.mfem.Mesh(str(Path(__file__).parent.parent / "meshes" / "disk.mesh"))
    for _ in range(3):
        mesh.UniformRefinement()
    mesh.SetCurvature(2)
    mesh.EnsureNCMesh()
    coefficient = pg.mfem.jit.scalar(obstacle)
    refiner = pg.mfem.CoefficientRefiner(coefficient, 1)
    refiner.SetThreshold(oscillation)
    refiner.PreprocessMesh(mesh)
    problem = pg.ObstacleProblem(mesh, lower=obstacle)
    return problem.solve(rtol=0, atol=1e-4)


if __name__ == "__main__":
    result = solve()
    error = result.u.l2_error(exact)
    if result.rank == 0:
        print(f"{result}\nL2 error {error:.2e}")
