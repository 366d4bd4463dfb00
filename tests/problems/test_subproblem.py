"""The MFEM face: coefficients, and a subproblem as an operator."""

import sys

import numpy as np
import pytest
from exact import MESHES, PAIRS, last_iterate
from scipy.sparse.linalg import spsolve

import pyproxgal as pg
from pyproxgal import mfem
from pyproxgal.engines.arrays import to_scipy

ALPHA = 0.7
lower = lambda x: 0.1 - ((x - 0.5) ** 2).sum(axis=0)
DATA = {"load": lambda x: -3 + x[0], "lower": lower, "dirichlet": lambda x: 0.2 * x[0]}


def residual(operator, x):
    y = mfem.Vector(len(x))
    operator.Mult(mfem.Vector(x), y)
    return y.GetDataArray().copy()


def fast_path(problem):
    """The first subproblem from ψ = −1."""
    initial = lambda x: lower(x) + np.exp(-1)
    return last_iterate(
        problem, rtol=1e-12, steps=ALPHA, max_iterations=1, newton_steps=50, initial=initial
    )


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(("name", "order"), [("hanging quad", 2), ("mixed", 1), ("hex", 1)])
@pytest.mark.parametrize("extra", [{}, {"upper": 1, "reaction": 2}])
def test_the_jacobian_agrees_with_finite_differences(name, order, pair, extra):
    dim, make = MESHES[name]
    problem = pg.ObstacleProblem(
        make(3), order, pair=pair, velocity=(1, 2, 3)[:dim], **DATA, **extra
    )
    operator = problem.operator(ALPHA, lambda x: x[0] - 1)
    x, direction = np.random.default_rng(0).normal(size=(2, operator.Height()))
    difference = (
        residual(operator, x + 1e-6 * direction) - residual(operator, x - 1e-6 * direction)
    ) / 2e-6
    product = mfem.Vector(len(x))
    operator.GetGradient(mfem.Vector(x)).Mult(mfem.Vector(direction), product)
    assert product.GetDataArray() == pytest.approx(difference, abs=1e-7)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(("name", "order"), [("quad", 2), ("mixed", 1)])
def test_mfems_newton_solver_reaches_the_fast_paths_solution(name, order, pair):
    problem = pg.ObstacleProblem(MESHES[name][1](3), order, pair=pair, **DATA)
    operator = problem.operator(ALPHA, -1)
    krylov, newton = mfem.GMRESSolver(), mfem.NewtonSolver()
    krylov.SetKDim(500)
    for solver, tolerance, most in (krylov, 1e-13, 2000), (newton, 1e-11, 60):
        solver.SetRelTol(tolerance)
        solver.SetMaxIter(most)
    newton.SetSolver(krylov)
    newton.SetOperator(operator)
    x = operator.initial_guess()
    newton.Mult(mfem.Vector(), x)
    assert newton.GetConverged()
    u, psi = operator.fields(x)
    expected = fast_path(problem)
    assert operator.Height() == operator.offsets[2] == expected.dofs
    assert u.h1_error(expected.u) < 1e-8
    assert psi.l2_error(expected.psi) < 1e-5


def test_mfems_own_integrators_reach_the_fast_paths_solution():
    """Newton's method as in MFEM's Example 36, with nothing of ours but the coefficient."""

    class Function(mfem.PyCoefficient):
        def __init__(self, function):
            super().__init__()
            self.function = function

        def EvalValue(self, x):
            return float(self.function(x))

    mesh = pg.rectangle(4, 4)
    collections = mfem.H1_FECollection(3, 2), mfem.L2_FECollection(1, 2)
    primal, latent = (mfem.FiniteElementSpace(mesh, c) for c in collections)
    u, psi = mfem.GridFunction(primal), mfem.GridFunction(latent)
    data = {name: Function(datum) for name, datum in DATA.items()}
    u.ProjectCoefficient(data["dirichlet"])
    psi.Assign(-1.0)
    exp, rule = pg.ExpCoefficient(psi), mfem.IntRules.Get(mfem.Geometry.SQUARE, 7)

    def assembled(form, integrator):
        integrator.SetIntRule(rule)
        form.AddDomainIntegrator(integrator)
        form.Assemble()
        if isinstance(form, mfem.LinearForm):
            return form.GetDataArray().copy()
        form.Finalize()
        return to_scipy(form.SpMat())

    moments = lambda space, c: assembled(mfem.LinearForm(space), mfem.DomainLFIntegrator(c))
    a = assembled(mfem.BilinearForm(primal), mfem.DiffusionIntegrator())
    b = assembled(mfem.MixedBilinearForm(primal, latent), mfem.MixedScalarMassIntegrator())
    fixed = mfem.intArray()
    primal.GetBoundaryTrueDofs(fixed)
    free = np.setdiff1d(np.arange(primal.GetNDofs()), fixed.ToList())
    uh, psih = u.GetDataArray(), psi.GetDataArray()

    def equations():
        first = ALPHA * (a @ uh - moments(primal, data["load"])) + b.T @ (psih + 1)
        return first[free], b @ uh - moments(latent, exp) - moments(latent, data["lower"])

    import scipy.sparse as sp

    for _ in range(25):
        d = assembled(mfem.BilinearForm(latent), mfem.MassIntegrator(exp))
        jacobian = sp.bmat([[ALPHA * a[free][:, free], b[:, free].T], [b[:, free], -d]], "csc")
        step = spsolve(jacobian, -np.concatenate(equations()))
        uh[free] += step[: len(free)]
        psih += step[len(free) :]
    problem = pg.ObstacleProblem(mesh, 2, **DATA)
    expected = fast_path(problem)
    assert u.ComputeL2Error(expected.u.coefficient) < 1e-11
    assert expected.psi.l2_error(psi) < 1e-8
    # The operator numbers its unknowns as MFEM does.
    assert abs(residual(problem.operator(ALPHA, -1), np.concatenate([uh, psih]))).max() < 1e-12


def test_previous_may_be_a_result_a_grid_function_or_a_vector():
    problem = pg.ObstacleProblem(pg.rectangle(3, 3), 2, **DATA)
    result = fast_path(problem)
    expected = problem.operator(1, result).initial_guess()
    for previous in result.psi.grid_function, expected:
        start = problem.operator(1, previous).initial_guess()
        assert start.GetDataArray() == pytest.approx(expected.GetDataArray())
    size = result.psi.grid_function.Size()
    assert expected.GetDataArray()[-size:] == pytest.approx(result.psi.grid_function.GetDataArray())


@pytest.mark.parametrize(
    ("value", "exp", "expit"),
    [(0.0, 1, 0.5), (-2.0, np.exp(-2), 1 / (1 + np.exp(2))), (-1e9, 0, 0), (1e9, np.exp(600), 1)],
)
def test_the_coefficients_integrate_without_overflow(value, exp, expit):
    mesh, collection = pg.rectangle(2, 2), mfem.L2_FECollection(1, 2)
    space = mfem.FiniteElementSpace(mesh, collection)
    psi = mfem.GridFunction(space)
    coefficients = {pg.ExpCoefficient(psi): exp, pg.ExpitCoefficient(psi): expit}
    psi.Assign(value)
    for coefficient, expected in coefficients.items():
        form = mfem.LinearForm(space)
        form.AddDomainIntegrator(mfem.DomainLFIntegrator(coefficient))
        form.Assemble()
        assert form.Sum() == pytest.approx(expected)


def test_the_coefficients_call_no_python_unless_a_subclass_asks_for_it():
    class Doubled(pg.ExpCoefficient):
        def Eval(self, transformation, point):
            return 2 * super().Eval(transformation, point)

    space = pg.h1_space(pg.rectangle(8, 8))
    psi, totals, calls = mfem.GridFunction(space), [], []
    psi.Assign(1.0)
    for kind in pg.ExpCoefficient, Doubled:
        form, events = pg.LinearForm(space), []
        form.AddDomainIntegrator(mfem.DomainLFIntegrator(kind(psi)))
        sys.setprofile(lambda *event, events=events: events.append(None))
        form.Assemble()
        sys.setprofile(None)
        totals.append(form.Sum())
        calls.append(len(events))
    assert totals == pytest.approx([np.e, 2 * np.e])
    assert calls[0] < 64 < calls[1]
