"""Users' nonlinear forms: MFEM's neo-Hookean integrator, and one written in Python."""

import numpy as np
import pytest
from exact import MESHES
from pytest import approx
from scipy.optimize import brentq

import pyproxgal as pg
from pyproxgal import mfem


class Pointwise(mfem.PyNonlinearFormIntegrator):
    """(flux(u, u′), v′) on segments. `law` gives the flux and its derivatives by u and by u′."""

    def __init__(self, law):
        super().__init__()
        self.law = law

    def _terms(self, element, transformation, state):
        shape, slope = mfem.Vector(element.GetDof()), mfem.DenseMatrix(element.GetDof(), 1)
        rule, u = mfem.IntRules.Get(element.GetGeomType(), 5), state.GetDataArray()
        for q in range(rule.GetNPoints()):
            point = rule.IntPoint(q)
            transformation.SetIntPoint(point)
            element.CalcShape(point, shape)
            element.CalcPhysDShape(transformation, slope)
            v, dv = shape.GetDataArray().copy(), slope.GetDataArray()[:, 0].copy()
            yield point.weight * transformation.Weight(), v, dv, *self.law(v @ u, dv @ u)

    def AssembleElementVector(self, element, transformation, state, out):
        out.SetSize(element.GetDof())
        terms = self._terms(element, transformation, state)
        out.GetDataArray()[:] = sum(w * flux * dv for w, _, dv, flux, _, _ in terms)

    def AssembleElementGrad(self, element, transformation, state, out):
        out.SetSize(element.GetDof())
        terms = self._terms(element, transformation, state)
        out.GetDataArray()[:] = sum(w * np.outer(dv, a * v + b * dv) for w, v, dv, _, a, b in terms)


def string(law, load, n=16):
    space = pg.h1_space(pg.interval(n), 2)
    a, b = pg.NonlinearForm(space), pg.LinearForm(space)
    a.AddDomainIntegrator(Pointwise(law))
    b.AddDomainIntegrator(mfem.DomainLFIntegrator(mfem.ConstantCoefficient(load)))
    return a, b


@pytest.mark.parametrize("pair", ["lumped", "broken"])
def test_the_4_laplacian_whose_gradient_vanishes_at_zero(pair):
    """u′³ = f (x − s) beyond the free boundary s = 3/4."""
    load = 500
    depth = 0.75 * load ** (1 / 3) * 0.25 ** (4 / 3)
    exact = lambda x: depth * (np.maximum(4 * abs(x[0] - 0.5) - 1, 0) ** (4 / 3) - 1)
    a, b = string(lambda u, du: (du**3, 0, 3 * du**2), -load)
    result = pg.FormProblem(a, b, lower=-depth, pair=pair).solve()
    assert result.u.l2_error(exact) < 3e-3 * depth
    assert result.multiplier.integral() == approx(load / 2, rel=0.02)
    assert result.linear_solves <= 60


@pytest.mark.parametrize("lower", [None, -0.25])
def test_a_gradient_that_is_symmetric_only_at_the_start(lower):
    """With the flux exp(u) u′, w = exp(u) − 1 solves the linear problem."""
    a, b = string(lambda u, du: (np.exp(u) * du, np.exp(u) * du, np.exp(u)), -4)
    result = pg.FormProblem(a, b, lower=lower).solve()
    depth = 0.5 if lower is None else -np.expm1(lower)
    free = np.sqrt(depth / 2)
    exact = lambda x: np.log1p(2 * np.maximum(abs(x[0] - 0.5) - 0.5 + free, 0) ** 2 - depth)
    assert result.u.l2_error(exact) < 3e-4


def test_a_wrong_gradient_is_not_taken_for_convergence():
    a, b = string(lambda u, du: (du, 0, 1e9), -8, n=2)
    with pytest.raises(pg.ConvergenceError):
        pg.FormProblem(a, b, dirichlet=1).solve(initial=1, max_iterations=2)


def test_a_nonlinear_form_evolves_from_where_it_is_dead():
    shared = {"lower": 0, "upper": lambda t: 0.2 + t, "dirichlet": lambda t: t, "pair": "lumped"}
    form = pg.FormProblem(*string(lambda u, du: (abs(du) * du, 0, 2 * abs(du)), 4, n=4), **shared)
    flux = lambda x, u, du: abs(du) * du
    stated = pg.QuasilinearProblem(pg.interval(4), 2, flux=flux, source=4, **shared)
    (*_, ours), (*_, theirs) = (p.evolve(0, [0, 0.1, 0.2]) for p in (form, stated))
    assert ours.u.l2_error(theirs.u) < 1e-6 < ours.multiplier.l2_error()


def test_integrators_that_fail_are_named():
    with pytest.raises(pg.InputError, match=r"NaN or infinite at u = 0.*initial"):
        pg.FormProblem(*string(lambda u, du: (np.nan, 0, 1), 1, n=2)).solve()
    with pytest.raises(pg.InputError, match="could not assemble a"):
        pg.FormProblem(*string(lambda u, du: 1 // 0, 1, n=2)).solve()


def neo_hookean(mesh, degree=1):
    a = pg.NonlinearForm(pg.h1_space(mesh, degree, mesh.Dimension()))
    a._model = mfem.NeoHookeanModel(1.0, 5.0)
    a.AddDomainIntegrator(mfem.HyperelasticNLFIntegrator(a._model))
    return a


def pressed_block(mesh, degree=1, pair=None):
    """The unit square, with its top pushed down to 0.8 and its bottom on the floor y = 0."""
    sides = {lambda x: x[0] < 1e-9: (0, None), lambda x: x[1] > 1 - 1e-9: (None, 0.8)}
    return pg.FormProblem(neo_hookean(mesh, degree), lower=(-np.inf, 0), dirichlet=sides, pair=pair)


def uniform_compression():
    """The width that minimizes W = (|F|²/J − 2)/2 + 5 (J − 1)²/2, and the force −∂W/∂height."""
    slope = lambda a, b: (1 / b - b / a**2) / 2 + 5 * (a * b - 1) * b
    width = brentq(slope, 0.5, 3, args=(0.8,))
    return width, -slope(0.8, width)


@pytest.mark.parametrize("name", ["quad", "triangle", "hanging quad"])
def test_a_neo_hookean_block_pressed_on_a_floor(name):
    width, force = uniform_compression()
    result = pressed_block(MESHES[name][1](3), 2).solve()
    assert result.u.l2_error(lambda x: (width * x[0], 0.8 * x[1])) < 1e-6
    assert result.multiplier.integral() == approx([0, force], abs=1e-5)
    assert result.linear_solves <= 40


def test_the_users_essential_dofs_are_ignored_and_kept():
    a = neo_hookean(pg.rectangle(3, 3))
    a.SetEssentialTrueDofs(mfem.intArray([10, 11]))
    sheared = lambda x: (x[0] + 0.8 * x[1], 1.5 * x[1])
    assert pg.FormProblem(a, dirichlet=sheared).solve().u.l2_error(sheared) < 1e-8
    assert a.GetEssentialTrueDofs().ToList() == [10, 11]
