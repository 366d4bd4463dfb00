import numpy as np
import pytest
from exact import MESHES, Wave
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

X = np.random.default_rng(0).random((3, 20))


@pytest.mark.parametrize("name", ["segment", "mixed", "hanging quad", "wedge"])
def test_values_at_the_vertices_make_a_linear_field(name):
    dim, make = MESHES[name]
    mesh, slope = make(3), np.array([2.0, -1.0, 0.5])[:dim]
    values = np.array(mesh.GetVertexArray()) @ slope
    field, vector = (pg.Field.from_vertices(mesh, v) for v in (values, np.c_[values, -values]))
    values[:] = 0
    assert field(X[:dim]) == approx(slope @ X[:dim])
    assert vector(X[:dim]) == approx(np.outer([1, -1], slope @ X[:dim]))
    assert field.gradient.integral() == approx(slope)
    assert vector.gradient(X[:dim, 0]) == approx(np.append(slope, -slope))


def test_values_belong_to_the_given_vertices_even_if_some_are_unused():
    mesh = mfem.Mesh(1, 3, 1, 0, 1)
    for x in 7.0, 0.0, 1.0:
        mesh.AddVertex(x)
    mesh.AddSegment(1, 2)
    mesh.FinalizeTopology()
    assert pg.Field.from_vertices(mesh, [9, 2, 4])(0.25) == approx(2.5)


@pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")
def test_fields_from_arrays_are_data():
    mesh = pg.interval(2)
    diffusion = pg.Field.from_cells(mesh, [1, 4])
    lower = pg.Field.from_vertices(mesh, [0, 2, -np.inf])
    data = dict(diffusion=diffusion, dirichlet=lambda x: 1.25 * x[0], pair="lumped")
    assert pg.ObstacleProblem(pg.interval(6), **data).solve().u(0.5) == approx(1)
    assert pg.ObstacleProblem(mesh, lower=lower, **data).solve().u(0.5) == approx(2)
    assert diffusion.integral() == approx(2.5)


@pytest.mark.parametrize(
    ("values", "words"),
    [([1, 2], "3 vertices"), ([1, np.nan, 2], "NaN at index 1"), ("abc", "real"), (1, "shape")],
)
def test_bad_arrays_are_refused(values, words):
    with pytest.raises(pg.InputError, match=words):
        pg.Field.from_vertices(pg.interval(2), values)


@pytest.mark.parametrize(("name", "pair"), [("curved", "bubble"), ("triangle", "broken")])
def test_the_gradient_is_that_of_finite_differences(name, pair):
    wave, mesh, x = Wave(2), MESHES[name][1](3), 0.01 + 0.98 * X[:2]
    u = pg.ObstacleProblem(mesh, 2, load=wave.load, dirichlet=wave.u, pair=pair).solve().u
    differences = [(u(x + step) - u(x - step)) / 2e-6 for step in 1e-6 * np.eye(2)[..., None]]
    assert u.gradient(x) == approx(np.array(differences), abs=1e-6)
    errors = u.l2_error(wave.u), u.gradient.l2_error(wave.gradient)
    assert np.hypot(*errors) == approx(u.h1_error(wave.u, wave.gradient))
    assert u.gradient.grid_function.VectorDim() == u.gradient.coefficient.GetVDim() == 2


def test_a_gradient_is_a_velocity():
    mesh = pg.rectangle(3, 3)
    potential = pg.ObstacleProblem(mesh, dirichlet=lambda x: 2 * x[0] + x[1]).solve().u
    exact = lambda x: x[0] * x[1]
    data = dict(velocity=potential.gradient, load=lambda x: 2 * x[1] + x[0], dirichlet=exact)
    assert pg.ObstacleProblem(mesh, **data).solve().u.l2_error(exact) < 1e-9


def test_the_h1_error_of_a_vector_field():
    mesh, exact = pg.rectangle(2, 2), lambda x: (x[0] * x[1], 3 * x[0])
    field = pg.Field.from_vertices(mesh, np.transpose(exact(np.array(mesh.GetVertexArray()).T)))
    assert field.h1_error() == approx(np.sqrt(1 / 9 + 3 + 2 / 3 + 9))
    for gradient in (
        lambda x: [[x[1], x[0]], [3, 0]],
        lambda x: np.array([[x[1], x[0]], [3 + 0 * x[0], 0 * x[0]]]),
        [[lambda x: x[1], lambda x: x[0]], [3, 0]],
        field.gradient,
    ):
        assert field.h1_error(exact, gradient) < 1e-13
    assert field.h1_error(field) < 1e-13
