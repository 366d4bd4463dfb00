"""Meshes, data of every kind, and fields."""

import math
import subprocess
import sys

import numpy as np
import pytest
from exact import DATA, MESHES

import pyproxgal as pg
from pyproxgal import mfem

quadratic = lambda x: 1 + x[0] * x[-1]


def solution(mesh, order=2):
    """A field that equals `quadratic`."""
    load = -2 * (mesh.Dimension() == 1)
    return pg.ObstacleProblem(mesh, order, load=load, dirichlet=quadratic).solve(rtol=1e-10).u


@pytest.mark.parametrize(
    ("make", "sides"),
    [
        (lambda: pg.interval(2, (1, 4)), ["left", "right"]),
        (
            lambda: pg.rectangle(2, 3, ((1, 4), (1, 4)), "triangle"),
            ["left", "right", "bottom", "top"],
        ),
        (
            lambda: pg.box(1, 2, 2, ((1, 4),) * 3),
            ["left", "right", "front", "back", "bottom", "top"],
        ),
    ],
)
def test_sides_have_their_names(make, sides):
    x = np.random.default_rng(0).uniform(1, 4, (len(sides) // 2, 9))
    for axis in range(len(x)):
        dirichlet = {sides[2 * axis]: 1, sides[2 * axis + 1]: 4}
        assert pg.ObstacleProblem(make(), dirichlet=dirichlet).solve().u(x) == pytest.approx(
            x[axis]
        )


def test_triangles_are_cut_along_the_rising_diagonal():
    mesh = pg.rectangle(1, 1, cell="triangle")
    shared = set(mesh.GetElementVertices(0)) & set(mesh.GetElementVertices(1))
    assert sorted(tuple(mesh.GetVertexArray(v)) for v in shared) == [(0, 0), (1, 1)]


def test_the_disk_is_mfems_and_exact():
    ours, theirs = pg.disk(1), mfem.Mesh(str(DATA / "disc-nurbs.mesh"), 1, 1)
    theirs.UniformRefinement()
    centres = lambda mesh: np.array([mesh.GetElementCenterArray(e) for e in range(20)])
    distances = np.linalg.norm(centres(ours)[:, None] - centres(theirs) / math.sqrt(8), axis=2)
    assert distances.min(axis=1).max() < 1e-14
    one = pg.ObstacleProblem(pg.disk(), 12, dirichlet=1).solve().u
    assert one.integral() == pytest.approx(math.pi, abs=1e-10)


@pytest.mark.parametrize("name", MESHES)
def test_fields_evaluate_anywhere(name):
    dim, make = MESHES[name]
    u = solution(make(3), 6 if name == "curved" else 2)
    x = np.random.default_rng(0).random((dim, 400))
    x[:, :100] = np.round(3 * x[:, :100]) / 3  # on vertices and on the boundary
    assert u(x) == pytest.approx(quadratic(x), abs=1e-9)
    assert u(x.reshape(dim, 20, 20)).shape == (20, 20)
    assert u(x[:, 0]) == pytest.approx(quadratic(x[:, 0]))
    assert u(x[:, :0]).shape == (0,)
    assert u.integral() == pytest.approx(4 / 3 if dim == 1 else 5 / 4)


def test_points_are_found_on_a_strongly_graded_and_stretched_mesh():
    mesh = pg.rectangle(40, 40)
    for v in range(mesh.GetNV()):
        x, y = mesh.GetVertexArray(v)
        mesh.GetVertexArray(v)[:] = x**6 + y / 2, y
    x = np.random.default_rng(0).random((2, 2000))
    x[0] = x[0] ** 6 + x[1] / 2
    assert pg.ObstacleProblem(mesh, dirichlet=lambda x: x[0]).solve().u(x) == pytest.approx(
        x[0], abs=1e-6
    )


def test_points_are_found_in_one_strongly_curved_cell():
    x = np.random.default_rng(0).random((2, 2000))
    assert solution(MESHES["curved"][1](1), 6)(x) == pytest.approx(quadratic(x), abs=1e-9)


def test_a_field_refuses_points_that_are_not_its_own():
    u = solution(pg.disk(2))
    angles = np.linspace(0, 6, 50)
    assert np.isfinite(u([np.cos(angles), np.sin(angles)])).all()
    for x, words in (
        ([0.9, 0.9], "outside"),
        ([1, 2, 3], "shape"),
        ([np.nan, 0], "finite"),
        ("a", "shape"),
    ):
        with pytest.raises(pg.InputError, match=words):
            u(x)


def test_norms_equal_mfems():
    u = pg.ObstacleProblem(pg.disk(1), 2, load=1, lower=-1, pair="bubble").solve().u
    zero, zeros = (
        mfem.ConstantCoefficient(0.0),
        mfem.VectorConstantCoefficient(mfem.Vector([0.0, 0.0])),
    )
    assert u.l2_error(0) == pytest.approx(u.grid_function.ComputeL2Error(zero), rel=1e-12)
    assert u.h1_error(0, (0, 0)) == pytest.approx(
        u.grid_function.ComputeH1Error(zero, zeros), rel=1e-12
    )


class Quadratic(mfem.PyCoefficient):
    def EvalValue(self, x):
        return quadratic(x)


def grid_function(mesh, collection):
    space = mfem.FiniteElementSpace(mesh, collection)
    function, coefficient = mfem.GridFunction(space), Quadratic()
    function.ProjectCoefficient(coefficient)
    function.kept = mesh, collection, space
    return function


def branching(x):
    if x[0] > 2:
        return 0
    return quadratic(x)


@pytest.mark.parametrize("name", ["quad", "mixed"])
@pytest.mark.parametrize(
    "make",
    [
        lambda mesh: lambda x: 1 + math.prod(x) + math.sin(0 * x[0]),
        lambda mesh: branching,
        lambda mesh: lambda x: 1 + np.prod(x),
        lambda mesh: lambda x: 1 + (np.sum(x) ** 2 - np.linalg.norm(x) ** 2) / 2,
        lambda mesh: (
            lambda x: (
                quadratic(x) * np.linalg.norm(x) / np.hypot(x[0], x[1] + 1e-300)
                + (x[0] + x[1] == 0)
            )
        ),
        lambda mesh: lambda x: quadratic(x)[None],
        lambda mesh: Quadratic(),
        lambda mesh: grid_function(mesh, mfem.H1_FECollection(2, 2)),
        lambda mesh: grid_function(pg.rectangle(5, 2), mfem.L2_FECollection(2, 2)),
        lambda mesh: grid_function(pg.rectangle(2, 2), mfem.QuadraticFECollection()),
        lambda mesh: solution(pg.rectangle(4, 5, cell="triangle")),
        lambda mesh: solution(pg.rectangle(4, 5, cell="triangle")).coefficient,
    ],
)
def test_every_kind_of_datum_gives_the_same_problem(make, name):
    mesh = MESHES[name][1](3)
    datum = make(mesh)
    data = {"load": datum, "reaction": 1, "dirichlet": datum, "lower": 0}
    result = pg.ObstacleProblem(mesh, **data).solve(rtol=1e-10)
    assert result.u.l2_error(quadratic) < 1e-10
    assert result.u.l2_error(datum) < 1e-10


def test_a_result_does_not_follow_later_changes_of_its_bound():
    mesh = pg.rectangle(3, 3)
    lower = grid_function(mesh, mfem.H1_FECollection(2, 2))
    result = pg.ObstacleProblem(mesh, load=-1, lower=lower, dirichlet=lower).solve()
    lower.Assign(9.0)
    assert result.u_tilde.l2_error(quadratic) < 1e-8


def test_a_callable_gets_all_points_at_once():
    shapes = []
    pg.ObstacleProblem(pg.rectangle(30, 30), load=lambda x: shapes.append(x.shape) or x[0])
    assert max(shapes) == (2, 900 * 9)
    assert len(shapes) <= 3


def test_piecewise_constant_diffusion_follows_the_attributes():
    mesh = pg.interval(4)
    for cell in 2, 3:
        mesh.SetAttribute(cell, 2)
    mesh.SetAttributes()
    diffusion = mfem.PWConstCoefficient(mfem.Vector([1.0, 3.0]))
    problem = pg.ObstacleProblem(mesh, diffusion=diffusion, dirichlet={1: 0, 2: 1}, lower=-1)
    assert problem.solve().u(0.5) == pytest.approx(0.75)


@pytest.mark.parametrize(
    "velocity",
    [
        np.array([1.0, 2.0]),
        (1, lambda x: 2 + 0 * x[0]),
        lambda x: (1, 2),
        lambda x: [1 + 0 * x[0], 2],
        lambda x: [math.cos(0 * x[0]), 2],
        mfem.VectorConstantCoefficient(mfem.Vector([1.0, 2.0])),
    ],
)
def test_every_kind_of_vector_datum(velocity):
    load = lambda x: x[1] + 2 * x[0]
    problem = pg.ObstacleProblem(
        pg.rectangle(2, 2), velocity=velocity, load=load, dirichlet=quadratic
    )
    assert problem.solve().u.l2_error(quadratic) < 1e-10


def test_the_part_named_last_rules_at_a_corner():
    solve = lambda dirichlet: (
        pg.ObstacleProblem(pg.rectangle(2, 2), dirichlet=dirichlet).solve().u([0, 0])
    )
    assert solve({"left": 1, "bottom": 2}) == pytest.approx(2)
    assert solve({"bottom": 2, ("left", "top"): 1}) == pytest.approx(1)


def test_importing_starts_no_mpi_and_no_plotting():
    code = (
        "import sys, pyproxgal as pg; pg.ObstacleProblem(pg.disk(1), lower=-1).solve();"
        "print(sorted({'mpi4py.MPI', 'matplotlib', 'mfem.par'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"
