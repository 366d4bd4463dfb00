"""Write the stored results of a new format version: `mpirun -n 3 python write_fixtures.py`.

Use the parmfem engine, which stores the most. Files of earlier versions are never written again:
later releases must open them as they are.
"""

import json
from pathlib import Path

import numpy as np

import pyproxgal as pg
from pyproxgal.io.archive import VERSION

HERE = Path(__file__).resolve().parent


def obstacle():
    """Curved cells with hanging vertices, a clipped ψ, a sampled bound and a constant one."""
    mesh = pg.mfem.Mesh(str(HERE.parents[2] / "meshes" / "disk.mesh"), 1, 1)
    mesh.SetCurvature(3)
    mesh.GeneralRefinement(pg.mfem.intArray([0, 1]), 1)
    lower = lambda x: 0.3 - x[0] ** 2 - x[1] ** 2
    data = dict(lower=lower, upper=0.31, load=lambda x: 5 * x[0], dirichlet={1: 0})
    return pg.ObstacleProblem(mesh, 2, **data).solve()


def compliance():
    mesh = pg.rectangle(6, 3, cell="triangle")
    data = dict(volume_fraction=0.5, filter_radius=0.1, fixed="left", traction={"right": (0, -1)})
    return pg.ComplianceProblem(mesh, 2, **data).solve()


def adapted():
    """Enough cells for ranks to regrow the mesh from its lineage, and a bound with gaps."""
    lower = lambda x: np.where(x[0] < 0.5, -0.1, -np.inf)
    problem = pg.ObstacleProblem(pg.rectangle(12, 12), load=-9, lower=lower)
    return problem.solve_adaptive(max_dofs=1200)


def evolved():
    data = dict(load=-9, boundary_lower={"top": lambda x: -0.1 * x[0]}, dirichlet={"bottom": 0})
    return list(pg.ObstacleProblem(pg.rectangle(3, 3), **data).evolve(0, [0, 0.1, 0.3]))[-1]


def contact():
    data = dict(lame=(1, 1), fixed="top", body_force=(0, -1))
    floor = {"bottom": lambda x: x[1] + 0.05}
    return pg.ContactProblem(pg.rectangle(3, 3), contact=floor, **data).solve()


def gradient():
    return pg.GradientProblem(pg.rectangle(4, 4), max_gradient=1, load=9).solve()


for solve, names in (
    (obstacle, ("u", "u_tilde", "psi", "multiplier", "contact")),
    (compliance, ("density", "filtered_density", "displacement")),
    (adapted, ("u", "u_feasible", "multiplier")),
    (evolved, ("u",)),
    (contact, ("displacement", "von_mises")),
    (gradient, ("u", "multiplier")),
):
    path = HERE / f"{solve.__name__}-v{VERSION}.pg"
    if path.with_suffix(".json").exists():
        continue
    result = solve()
    result.save(path)
    x = np.random.default_rng(1).uniform(0.05, 0.65, (result.mesh.Dimension(), 6))
    expected = {
        "x": x.tolist(),
        "values": {name: getattr(result, name)(x).tolist() for name in names},
        "counts": [result.converged, result.iterations, result.linear_solves, result.dofs],
        "last": result.history[-1],
    }
    if result.rank == 0:
        path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
