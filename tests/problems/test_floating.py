"""Meshes, or pieces of them, with no Dirichlet part."""

import numpy as np
import pytest
from exact import MESHES, PAIRS
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

left = lambda x: x[0] < 1e-9
LEFT, ONE = {left: 0}, mfem.ConstantCoefficient(1.0)
pytestmark = pytest.mark.filterwarnings("error::pyproxgal.AccuracyWarning")


def squares(gap, refine=2):
    """Two unit squares side by side, which share no vertex."""
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    points = np.vstack([corners, corners + np.array([1 + gap, 0])])
    return pg.make_mesh(points, np.arange(8).reshape(2, 4), [1, 2], refine)


def forms(mesh, load):
    space = pg.h1_space(mesh, 2)
    a, b = pg.BilinearForm(space), pg.LinearForm(space)
    a.AddDomainIntegrator(mfem.DiffusionIntegrator())
    b.AddDomainIntegrator(mfem.DomainLFIntegrator(load))
    return a, b


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pg.ObstacleProblem(m, load=1, dirichlet=LEFT),
        lambda m: pg.ObstacleProblem(m, load=1, lower=0, dirichlet=LEFT, pair="lumped"),
        lambda m: pg.ObstacleProblem(m, load=1, upper={1: 5}, dirichlet=LEFT),
        lambda m: pg.ObstacleProblem(m, load=1, reaction={1: 1}, dirichlet={}),
        lambda m: pg.ObstacleProblem(m, load=1, robin={left: (1, 0)}, dirichlet={}),
        lambda m: pg.QuasilinearProblem(m, flux=lambda x, u, du: du, source=1, dirichlet=LEFT),
        lambda m: pg.FormProblem(*forms(m, ONE), dirichlet=LEFT),
    ],
)
def test_a_piece_that_nothing_holds_is_refused_with_its_place(make):
    with pytest.raises(pg.InputError, match=r"around \(2.5, 0.5\), from \(2, 0\).* pushes u up"):
        make(squares(1)).solve()


@pytest.mark.parametrize("pair", PAIRS)
def test_a_bound_holds_a_piece(pair):
    result = pg.ObstacleProblem(squares(1), load=2, upper=3, dirichlet=LEFT, pair=pair).solve()
    assert result.u([[1, 2.5], [0.5, 0.5]]) == approx([1, 3], abs=1e-4)


def test_a_free_component_of_a_vector_is_refused():
    space = pg.h1_space(pg.rectangle(2, 2), 1, 2)
    a = pg.BilinearForm(space)
    a.AddDomainIntegrator(mfem.VectorDiffusionIntegrator())
    with pytest.raises(pg.InputError, match="component 0 of u is determined only up to"):
        pg.FormProblem(a, lower=(-np.inf, -1), upper=(np.inf, 1), dirichlet={}).solve()


def test_bodies_that_touch_are_named():
    with pytest.warns(pg.AccuracyWarning, match=r"touch at \(1, 0\.\d+\).*fuse") as caught:
        pg.ObstacleProblem(squares(0), load=1).solve()
    assert [warning.filename for warning in caught] == [__file__]
    assert pg.ObstacleProblem(squares(1e-3), load=1).solve().converged


@pytest.mark.parametrize("name", ["segment", "mixed", "curved", "hanging triangle", "tet"])
def test_a_balanced_problem_has_mean_zero(name):
    dim, make = MESHES[name]
    fluxes = {left: -1, (lambda x: x[0] > 1 - 1e-9): np.e}
    problem = pg.ObstacleProblem(
        make(2 if dim == 3 else 5), load=lambda x: -np.exp(x[0]), neumann=fluxes, dirichlet={}
    )
    u = problem.solve().u
    assert abs(u.integral()) < 1e-9
    assert u.l2_error(lambda x: np.exp(x[0]) - np.e + 1) < 2e-3


def test_a_load_that_only_quadrature_unbalances_is_balanced():
    load = lambda x: np.where(x[0] < 0.3, 7, -3)
    u = pg.ObstacleProblem(pg.interval(64), load=load, dirichlet={}).solve().u
    assert u(0.0) - u(1.0) == approx(1.05, rel=0.01)
    with pytest.raises(pg.InputError, match="net load"):
        pg.ObstacleProblem(pg.interval(64), load=lambda x: x[0] - 0.499, dirichlet={}).solve()


class Cosine(mfem.PyCoefficient):
    def EvalValue(self, x):
        return np.pi**2 * np.cos(np.pi * x[0])


def test_each_balanced_piece_has_its_own_mean_also_with_forms():
    mesh, exact = squares(1), lambda x: np.cos(np.pi * x[0]) - (x[0] < 1.5)
    for problem in (
        pg.ObstacleProblem(mesh, load=Cosine(), dirichlet=LEFT),
        pg.FormProblem(*forms(mesh, Cosine()), dirichlet=LEFT),
    ):
        assert problem.solve().u.l2_error(exact) < 5e-3


@pytest.mark.parametrize(
    ("length", "pair"), list(zip([1e-6, 1e-4, 1e-9, 1e-6], PAIRS, strict=True))
)
def test_a_tiny_domain_keeps_its_level_and_its_variation(length, pair):
    mesh = pg.rectangle(8, 2, ((0, length), (0, length)))
    wave, x = lambda x: np.cos(np.pi * x[0] / length), np.array([[0, 0.5, 1], [0, 0, 0]]) * length
    data = dict(reaction=1, dirichlet={}, pair=pair)
    for bounds, level in ({}, 1), ({"lower": 0}, 1), ({"lower": 3}, 3), ({"upper": -2}, -2):
        u = pg.ObstacleProblem(mesh, load=lambda x: 1 + wave(x), **bounds, **data).solve().u
        assert u(x) == approx(level, abs=1e-6), bounds
    u = pg.ObstacleProblem(mesh, load=wave, **data).solve().u(x)
    assert (u - u[1]) * (np.pi / length) ** 2 == approx([1, 0, -1], abs=1e-3)


@pytest.mark.parametrize("weak", [dict(reaction=1e-7), dict(robin={"left": (1e-7, -1e-7)})])
def test_a_weak_hold_still_sets_the_level_under_an_idle_bound(weak):
    data = dict(load=Cosine(), dirichlet={}, **weak)
    free, bounded = (
        pg.ObstacleProblem(pg.interval(8), lower=b, **data).solve() for b in (None, -4)
    )
    assert bounded.u.l2_error(free.u) < 1e-4


def test_a_balanced_load_has_a_solution_in_a_closed_flow_only():
    swirl = lambda x: (x[0] * (1 - x[0]) * (1 - 2 * x[1]), -x[1] * (1 - x[1]) * (1 - 2 * x[0]))
    exact, mesh = lambda x: np.cos(np.pi * x[0]), pg.rectangle(6, 6)
    load = lambda x: np.pi**2 * exact(x) - np.pi * swirl(x)[0] * np.sin(np.pi * x[0])
    result = pg.ObstacleProblem(mesh, load=load, velocity=swirl, dirichlet={}).solve()
    assert result.u.l2_error(exact) < 1e-3
    with pytest.raises(pg.InputError, match="no Dirichlet part"):
        pg.ObstacleProblem(mesh, load=exact, velocity=(1, 0), dirichlet={}).solve()
