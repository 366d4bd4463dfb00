"""Meshes that users build with MFEM alone."""

import numpy as np
import pytest

import pyproxgal as pg

POINTS = [[0.3, 0.2], [0, 0], [1, 0], [9, 9], [1, 1], [0, 1], [0.6, 0.6]]
paraboloid = lambda x: x[0] ** 2 + x[1] ** 2


def square(kind="straight"):
    """Three of its vertices are in no cell."""
    mesh = pg.mfem.Mesh(2, len(POINTS), 1)
    for point in POINTS:
        mesh.AddVertex([float(x) for x in point])
    mesh.AddQuad([1, 2, 4, 5], 1)
    if kind == "unfinalized":
        return mesh
    mesh.FinalizeMesh()
    mesh.UniformRefinement()
    if kind in ("curved", "broken"):
        mesh.SetCurvature(2, kind == "broken")
        x = mesh.GetNodes().GetDataArray().reshape(-1, 2)
        x[:, 1] += x[:, 0] * (1 - x[:, 0]) * x[:, 1]
    return mesh


def check_solution(kind):
    mesh = square(kind)
    vertices = mesh.GetNV()
    problem = pg.ObstacleProblem(mesh, 3, load=-4, lower=-1, dirichlet=paraboloid)
    for result in (problem.solve(), problem.solve_adaptive(max_dofs=300)):
        assert result.u.l2_error(paraboloid) < 1e-5
        area = result.u.l2_error(lambda x: paraboloid(x) + 1) ** 2
        assert area == pytest.approx(7 / 6 if kind in ("curved", "broken") else 1, rel=1e-4)
    assert mesh.GetNV() == vertices


@pytest.mark.parametrize("kind", ["straight", "curved", "broken"])
def test_unused_vertices_do_no_harm_and_stay_in_the_users_mesh(kind):
    check_solution(kind)


def test_a_grid_function_on_a_mesh_with_unused_vertices_is_a_datum():
    mesh, elements = square(), pg.mfem.H1_FECollection(1, 2)
    space = pg.mfem.FiniteElementSpace(mesh, elements)
    function = pg.mfem.GridFunction(space)
    function.Assign(np.array(mesh.GetVertexArray()) @ [1.0, 2.0])
    result = pg.ObstacleProblem(mesh, dirichlet=function).solve()
    assert result.u([0.3, 0.4]) == pytest.approx(1.1)


def check_periodic_interval():
    line = pg.mfem.Mesh.MakeCartesian1D(32)
    ring = pg.mfem.Mesh.MakePeriodic(
        line, line.CreatePeriodicVertexMapping([pg.mfem.Vector([1.0])])
    )
    exact = lambda x: np.sin(2 * np.pi * x[0])
    load = lambda x: (1 + 4 * np.pi**2) * exact(x)
    result = pg.ObstacleProblem(ring, 2, load=load, reaction=1, lower=-2, dirichlet={}).solve()
    assert result.u.l2_error(exact) < 1e-4


def test_an_interval_that_mfem_made_periodic():
    check_periodic_interval()


def test_a_mesh_that_is_not_finalized_or_has_grown_since_is_refused():
    grown = square()
    grown.AddTriangle(2, 3, 4)
    for mesh in (square("unfinalized"), grown):
        with pytest.raises(pg.InputError, match="not finalized"):
            pg.ObstacleProblem(mesh, lower=0)


def test_unused_vertices_do_no_harm_under_mpi(mpirun):
    script = f"""if True:
        import runpy
        checks = runpy.run_path({__file__!r})
        for kind in ("straight", "curved"):
            checks["check_solution"](kind)
        checks["check_periodic_interval"]()
    """
    mpirun(2, "-c", script)
