"""Every mesh that comes with PyMFEM is either solved on correctly or refused with its reason."""

from pathlib import Path

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.mesh.cells import cell_groups

DATA = Path(pg.mfem.__file__).parent / "external/ser/data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="this PyMFEM has no sample meshes")

REASONS = {
    "pyramids": ["*pyramid*", "fichera-mixed-16.mesh", "octahedron.mesh", "tinyzoo-3d.mesh"],
    "is a surface": ["*-surf.mesh", "klein-*", "mobius-*"],
    "is a curve": ["diag-segment-*", "nurbs-segments*"],
    "unknown format": ["*.geo", "*.fms"],
}
REFUSED = {
    path.name: reason
    for reason, patterns in REASONS.items()
    for pattern in patterns
    for path in DATA.glob(pattern)
}
PERIODS_IN_X = {
    "periodic-segment.mesh": 1,
    "periodic-square.mesh": 2,
    "periodic-square.msh": 1,
    "periodic-hexagon.mesh": 1.5,
    "periodic-cube.mesh": 2,
    "periodic-cube.msh": 1,
}
SECTORS = sorted(path.name for path in DATA.glob("periodic-*-sector.msh"))
ORDINARY = sorted({path.name for path in DATA.glob("*")} - {*REFUSED, *PERIODS_IN_X, *SECTORS})


def fine_mesh(name):
    mesh = pg.read_mesh(DATA / name)
    # The rt meshes and the pipes have few cells along x, where the solution varies.
    cells = 500 if name.startswith(("rt-", "pipe-")) else (16, 64, 48)[mesh.Dimension() - 1]
    while mesh.GetNE() < cells:
        mesh.UniformRefinement()
    return mesh


def relative_error(result, exact):
    return result.u.l2_error(exact) / result.u.l2_error(0)


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_refused_with_its_reason(name):
    with pytest.raises(pg.InputError, match=f"{name}: .*{REFUSED[name]}"):
        pg.read_mesh(DATA / name)


def test_a_patch_corner_beyond_the_knots_of_its_edge_is_refused(tmp_path):
    text = (DATA / "nc3-nurbs.mesh").read_text()
    (tmp_path / "mesh").write_text(text.replace("\n7 1 4 5\n", "\n7 5 4 5\n"))
    with pytest.raises(pg.InputError, match="vertex 7 is not on a knot"):
        pg.read_mesh(tmp_path / "mesh")


@pytest.mark.parametrize("name", ORDINARY)
def test_an_obstacle_problem_is_solved(name):
    """u = max(s, 0)³, where s runs from −1 to 1 along x. It lies on the obstacle for s < 0."""
    mesh = fine_mesh(name)
    along = np.concatenate([group.nodes[0].ravel() for group in cell_groups(mesh)])
    slope = 2 / np.ptp(along)
    s = lambda x: slope * (x[0] - along.min()) - 1
    exact = lambda x: np.maximum(s(x), 0) ** 3
    load = lambda x: -6 * slope**2 * np.abs(s(x))
    bounded, free = (
        pg.ObstacleProblem(mesh, order=2, load=load, lower=lower, dirichlet=exact).solve()
        for lower in (0, None)
    )
    assert relative_error(bounded, exact) < min(0.01, relative_error(free, exact) / 4)


@pytest.mark.parametrize("name", [name for name in PERIODS_IN_X if (DATA / name).exists()])
def test_a_periodic_problem_is_solved(name):
    """The sine fails a natural boundary condition, so it is the solution only if the sides meet."""
    k = 2 * np.pi / PERIODS_IN_X[name]
    exact = lambda x: np.sin(k * x[0])
    load = lambda x: 2 * k**2 * exact(x)
    problem = pg.ObstacleProblem(
        fine_mesh(name), 2, load=load, reaction=k**2, lower=-2, dirichlet={}
    )
    assert relative_error(problem.solve(), exact) < 0.005


@pytest.mark.parametrize("name", SECTORS)
def test_a_problem_on_a_periodic_sector_is_solved(name):
    """The sides meet after a turn about the z axis, which leaves the radius as it is."""
    exact = lambda x: x[0] ** 2 + x[1] ** 2
    result = pg.ObstacleProblem(fine_mesh(name), load=-4, lower=-1, dirichlet=exact).solve()
    assert relative_error(result, exact) < 0.002
