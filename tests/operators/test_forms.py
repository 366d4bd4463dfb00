"""Users' linear forms, against the built-in problem, exact solutions and MFEM's own solves."""

import gc
from contextlib import suppress

import numpy as np
import pytest
from exact import MESHES, PAIRS, Ball, sphere
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

ONE = mfem.ConstantCoefficient(1.0)
constant = mfem.ConstantCoefficient


def forms(space, load=None, *integrators):
    a, b = pg.BilinearForm(space), pg.LinearForm(space)
    for integrator in integrators or [mfem.DiffusionIntegrator()]:
        a.AddDomainIntegrator(integrator)
    if load is not None:
        b.AddDomainIntegrator(mfem.DomainLFIntegrator(constant(load)))
    return a, b


def values(vector):
    return vector.GetDataArray().copy()


@pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")  # the meshes are very coarse
@pytest.mark.parametrize(("index", "name"), list(enumerate(MESHES)))
def test_a_form_that_states_the_built_in_equation_gives_its_answer(index, name):
    dim, make = MESHES[name]
    data = dict(lower=lambda x: -0.1 - 0.2 * x[0], upper=0.5, dirichlet=lambda x: 0.1 * x[0])
    for pair in PAIRS[index % 3], "lumped":
        mesh, order = make(2 if dim == 3 else 4), 2 if pair == "lumped" else 1
        built_in = pg.ObstacleProblem(mesh, order, load=-30, pair=pair, **data).solve(rtol=1e-9)
        degree = built_in.u.grid_function.FESpace().FEColl().GetOrder()
        a, b = forms(pg.h1_space(mesh, degree), -30)
        result = pg.FormProblem(a, b, pair=pair, **data).solve(rtol=1e-9)
        close = 2e-3 if name == "curved" else 1e-7  # where MFEM's rule is not exact
        assert result.u.l2_error(built_in.u) < close * built_in.u.l2_error()
        assert result.multiplier.integral() == approx(built_in.multiplier.integral(), 100 * close)
        assert result.multiplier.integral() > 1
        assert result.linear_solves <= built_in.linear_solves + 6


@pytest.mark.parametrize("cell", ["triangle", "tet"])
def test_nodal_bounds_on_quadratic_simplices_converge_with_their_force(cell):
    dim, make = MESHES[cell]
    ball, errors = Ball(dim), []
    for n in (4, 16) if dim == 2 else (2, 6):
        data = dict(
            load=ball.load,
            lower=0,
            dirichlet={lambda x: x.max(axis=0) > 1 - 1e-9: ball.u},
            pair="lumped",
        )
        result = pg.ObstacleProblem(make(n), 2, **data).solve()
        errors.append(result.u.h1_error(ball.u, ball.gradient))
        assert values(result.u.grid_function).min() > -1e-15
    assert errors[0] / errors[1] > (4 if dim == 2 else 3) ** 1.7
    total = 8 * ball.a2 * (np.pi / 4 * ball.a2 if dim == 2 else np.pi / 6 * ball.a2**1.5)
    assert result.multiplier.integral() == approx(total, rel=0.03)


@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_degree_13(cell):
    a, _ = forms(pg.h1_space(pg.rectangle(2, 2, ((-1, 1),) * 2, cell), 13))
    result = pg.FormProblem(a, lower=sphere.obstacle, dirichlet=sphere.solution).solve()
    assert result.u.h1_error(sphere.solution, sphere.gradient) < 0.04


def test_boundary_integrators_with_markers_and_advection():
    """−u″ + 2u′ = −8 with u′ + u = 3 on the right, over an obstacle, against the ODE's solution."""
    space = pg.h1_space(pg.rectangle(24, 1), 3)
    flow = mfem.ConvectionIntegrator(mfem.VectorConstantCoefficient(mfem.Vector([2.0, 0.0])))
    a, b = forms(space, -8, mfem.DiffusionIntegrator(), flow)
    a.AddBoundaryIntegrator(mfem.MassIntegrator(), mfem.intArray([0, 1, 0, 0]))
    b.AddBoundaryIntegrator(mfem.BoundaryLFIntegrator(constant(3)), mfem.intArray([0, 1, 0, 0]))
    gc.collect()  # the markers have no other owner
    from scipy.optimize import brentq

    leaves = brentq(lambda s: 6 * np.exp(2 * (1 - s)) - 6 - 4 * (1 - s) - 3, 0, 1)
    exact = lambda x: 2 * np.expm1(2 * (t := np.maximum(x[0] - leaves, 0))) - 4 * t
    for pair in "lumped", "broken":
        result = pg.FormProblem(a, b, lower=0, dirichlet={"left": 0}, pair=pair).solve()
        assert result.u.l2_error(exact) < 2e-4


def test_dominant_advection_keeps_its_bounds():
    mesh, data = pg.rectangle(12, 12), dict(dirichlet=lambda x: 1.0 * (x[1] > 0.5 + x[0]))
    flow = mfem.ConvectionIntegrator(mfem.VectorConstantCoefficient(mfem.Vector([1.0, 0.3])))
    a, _ = forms(pg.h1_space(mesh, 1), None, mfem.DiffusionIntegrator(constant(5e-3)), flow)
    result = pg.FormProblem(a, lower=0, upper=1, **data).solve()
    known = pg.AdvectionDiffusionProblem(mesh, diffusion=5e-3, velocity=(1, 0.3), **data).solve()
    assert result.u.l2_error(known.u) < 1e-6


def elasticity(space):
    a, b = pg.BilinearForm(space), pg.LinearForm(space)
    a.AddDomainIntegrator(mfem.ElasticityIntegrator(constant(0), constant(0.5)))
    b._force = mfem.VectorConstantCoefficient(mfem.Vector([0.0, -8.0]))
    weight = mfem.VectorDomainLFIntegrator.__new__(mfem.VectorDomainLFIntegrator)
    with suppress(NameError):  # PyMFEM 4.8 raises it when the object is already made
        weight.__init__(b._force)
    b.AddDomainIntegrator(weight)
    return a, b


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("ordering", [mfem.Ordering.byNODES, mfem.Ordering.byVDIM])
def test_a_vector_space_in_either_ordering(ordering, pair):
    """With ν = 0, a column under its weight is the string of −u″ = −8 over the bound −1/4."""
    mesh, elements = pg.rectangle(2, 8), mfem.H1_FECollection(2, 2)
    space = mfem.FiniteElementSpace(mesh, elements, 2, ordering)
    sides = {("left", "right"): (0, None), ("bottom", "top"): (0, 0)}
    problem = pg.FormProblem(*elasticity(space), lower=(-np.inf, -0.25), dirichlet=sides, pair=pair)
    result = problem.solve(rtol=1e-8)
    sag = lambda x: 4 * np.maximum(abs(x[1] - 0.5) - 0.25, 0) ** 2 - 0.25
    close = {"lumped": 1e-6, "broken": 1e-5}.get(pair, 5e-3)
    assert result.u.l2_error((0, sag)) < close
    assert result.multiplier.integral() == approx([0, 4], abs=0.05)
    theirs = mfem.GridFunction(space)
    theirs.Assign(result.u.grid_function)
    assert result.u.l2_error(theirs) < 1e-14
    x = np.random.default_rng(0).random((2, 30))
    assert result.u_tilde(x)[1].min() >= -0.25
    assert result.u_tilde(x)[0] == approx(result.u(x)[0])
    assert problem.solve(initial=result).u.l2_error(result.u) < 1e-5


def test_bernstein_elements_get_their_own_coefficients_back():
    mesh, elements = pg.rectangle(4, 4), mfem.H1_FECollection(3, 2, mfem.BasisType.Positive)
    space = mfem.FiniteElementSpace(mesh, elements)
    result = pg.FormProblem(*forms(space, -8), lower=-0.2).solve()
    known = pg.ObstacleProblem(mesh, 3, load=-8, lower=-0.2, pair="lumped").solve()
    theirs = mfem.GridFunction(space)
    theirs.Assign(result.u.grid_function)
    assert known.u.l2_error(theirs) < 1e-6


def test_each_solve_sees_changed_coefficients_and_meshes():
    mesh, load = pg.interval(4), constant(-8)
    space = pg.h1_space(mesh, 2)
    a, b = forms(space)
    b.AddDomainIntegrator(mfem.DomainLFIntegrator(load))
    problem = pg.FormProblem(a, b, lower=-2)
    assert problem.solve().u(0.5) == approx(-1)
    load.constant = -4
    assert problem.solve().u(0.5) == approx(-0.5)
    mesh.UniformRefinement()
    with pytest.raises(pg.InputError, match="older than its mesh"):
        problem.solve()
    space.Update()
    assert problem.solve().u.grid_function.Size() == 17


@pytest.mark.parametrize("state", ["system", "partial", "condensed"])
def test_a_form_in_any_state_works_and_stays_as_it_was(state):
    space = pg.h1_space(pg.rectangle(3, 3), 3)
    a, b = forms(space, -8)
    if state == "partial":
        a.SetAssemblyLevel(mfem.AssemblyLevel_PARTIAL)
    if state == "condensed":
        a.EnableStaticCondensation()
    a.Assemble()
    b.Assemble()
    matrix, fixed = mfem.OperatorPtr(), mfem.intArray()
    space.GetBoundaryTrueDofs(fixed)
    a.FormSystemMatrix(fixed, matrix)

    def products():
        x, y = mfem.Vector(np.sin(np.arange(matrix.Width()))), mfem.Vector(matrix.Height())
        matrix.Ptr().Mult(x, y)
        return [*values(y), *values(b)]

    before = products()
    result = pg.FormProblem(a, b, lower=-0.2).solve()
    assert products() == before
    assert result.u.l2_error(pg.FormProblem(*forms(space, -8), lower=-0.2).solve().u) < 1e-30


def test_a_periodic_mesh_and_a_form_with_no_diffusion():
    strip = pg.rectangle(32, 1)
    pairs = strip.CreatePeriodicVertexMapping([mfem.Vector([1.0, 0.0])])
    mesh = mfem.Mesh.MakePeriodic(strip, pairs)
    space, dip = pg.h1_space(mesh, 2), lambda x: np.cos(2 * np.pi * x[0])
    result = pg.FormProblem(*forms(space, -1), lower=dip, dirichlet={}).solve()
    assert result.multiplier.integral() == approx(1)
    assert result.u([0.5, 0.5]) == approx(1 - 1 / 8, abs=5e-3)
    nearest = pg.FormProblem(
        *forms(space, 0.25, mfem.MassIntegrator()), lower=dip, dirichlet={}
    ).solve()
    assert nearest.u.l2_error(lambda x: np.maximum(dip(x), 0.25)) < 3e-3


def on(elements, components=1):
    mesh = pg.rectangle(2, 2)
    return mfem.FiniteElementSpace(mesh, elements, components)


def plain(add, *arguments):
    """A form made with MFEM alone."""
    space = pg.h1_space(pg.rectangle(2, 2))
    a = mfem.BilinearForm(space)
    a.AddDomainIntegrator(mfem.DiffusionIntegrator())
    getattr(a, add)(*arguments)
    a._alive = space, arguments
    return (a,)


square = lambda *more: pg.h1_space(pg.rectangle(2, 2), *more)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: (square(),), "must be an MFEM BilinearForm"),
        (lambda: (forms(square())[0], 1), "b must be"),
        (lambda: forms(on(mfem.L2_FECollection(1, 2))), "H1 space"),
        (lambda: forms(on(mfem.ND_FECollection(1, 2)), None, mfem.CurlCurlIntegrator()), "H1"),
        (lambda: (forms(square())[0], forms(square())[1]), "different spaces"),
        (lambda: (pg.BilinearForm(square()),), "no domain integrator"),
        (lambda: forms(square(1, 2)), "4 rows for an element with 8"),
        (lambda: forms(square(1, 2), 1, mfem.VectorDiffusionIntegrator()), "in b gives 4 rows"),
        (lambda: forms(square(), None, mfem.ElasticityIntegrator(ONE, ONE)), "8 rows"),
        (lambda: forms(square(), None, mfem.VectorFEMassIntegrator()), "vector elements"),
        (lambda: forms(square(), np.nan), "b has NaN"),
        (lambda: forms(square(), 1, mfem.DiffusionIntegrator(constant(np.inf))), "a has NaN"),
        (lambda: forms(square(), 1, mfem.DiffusionIntegrator(constant(0))), "vanishes"),
        (lambda: forms(square(), 1, mfem.DiffusionIntegrator(constant(-1))), "coercive"),
        (lambda: plain("AddDomainIntegrator", mfem.MassIntegrator(), mfem.intArray([1, 0])), "2 e"),
        (lambda: plain("AddBoundaryIntegrator", mfem.MassIntegrator(), mfem.intArray([1])), "is 4"),
        (lambda: plain("AddInteriorFaceIntegrator", mfem.DGDiffusionIntegrator(-1.0, 4.0)), "face"),
    ],
)
def test_forms_that_cannot_work_are_refused(make, words):
    with pytest.raises(pg.InputError, match=words):
        pg.FormProblem(*make(), lower=-1).solve()


def test_other_requests_that_cannot_work_are_refused():
    with pytest.raises(pg.InputError, match="degree 2 or more"):
        pg.FormProblem(*forms(square()), lower=-1, pair="broken")
    with pytest.raises(pg.InputError, match="exceeds upper"):
        pg.FormProblem(*forms(square()), lower=0, upper=-1)
    with pytest.raises(pg.InputError, match="no bound stops it"):
        pg.FormProblem(*forms(square(), 1), lower=0, dirichlet={}).solve()
    with pytest.raises(pg.InputError, match="2 components"):
        pg.FormProblem(*elasticity(space := square(1, 2)), lower=-1)
    with pytest.raises(pg.InputError, match="marker has 1"):
        pg.LinearForm(space).AddBoundaryIntegrator(mfem.BoundaryLFIntegrator(ONE), mfem.intArray(1))


def test_forms_on_two_ranks(mpirun):
    mpirun(2, __file__.replace("test_forms", "forms_on_ranks"))
