"""u_feasible, violation and the warning; infinite bounds; and chains of results."""

import gc
import weakref

import numpy as np
import pytest
from exact import MESHES, PAIRS, sphere
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

pytestmark = pytest.mark.filterwarnings("error::pyproxgal.AccuracyWarning")


@pytest.mark.parametrize(("order", "refine"), [(1, 1), (2, 1), (8, 0)])
def test_u_feasible_is_within_the_bounds_and_nowhere_worse_than_u(order, refine):
    problem = pg.ObstacleProblem(pg.disk(refine), order, lower=sphere.obstacle)
    result, x = problem.solve(), np.random.default_rng(0).uniform(-0.7, 0.7, (2, 3000))
    u, feasible, exact = result.u(x), result.u_feasible(x), sphere.solution(x)
    assert feasible == approx(np.maximum(u, sphere.obstacle(x)), abs=1e-12)
    assert (abs(feasible - exact) <= abs(u - exact) + 1e-12).all()
    assert result.violation == approx((feasible - u).max(), rel=0.5)


@pytest.mark.parametrize("pair", ["broken", "bubble", "continuous"])
@pytest.mark.parametrize(
    ("where", "place"),
    [
        (lambda x: np.isclose(x[0], 0.5), r"\(0.5, "),
        (lambda x: x[0] == 0, r"\(0, "),
        (lambda x: np.hypot(x[0] - 0.25, x[1] - 0.5) < 1e-9, r"\(0.25, 0.5\)"),
    ],
    ids=["line", "side", "vertex"],
)
def test_a_bound_that_the_pair_does_not_see_is_named_and_the_cure_works(pair, where, place):
    data = dict(diffusion=0.02, load=-1, lower=lambda x: 1.0 * where(x), upper=1, dirichlet={})
    with pytest.warns(pg.AccuracyWarning, match=f'lower bound by 1 at {place}.*"lumped"') as caught:
        result = pg.ObstacleProblem(pg.rectangle(8, 4), pair=pair, **data).solve()
    assert (result.violation, caught[0].filename) == (approx(1, abs=1e-4), __file__)
    assert pg.ObstacleProblem(pg.rectangle(8, 4), pair="lumped", **data).solve().violation < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_load_that_drives_u_through_the_obstacle_is_named(sign):
    name = "lower" if sign > 0 else "upper"
    problem = pg.ObstacleProblem(pg.rectangle(8, 8), load=lambda x: -sign * x[0] ** 3, **{name: 0})
    with pytest.warns(pg.AccuracyWarning, match=f"its {name} bound"):
        problem.solve()


@pytest.mark.parametrize("pair", PAIRS)
def test_a_u_that_lies_flat_on_its_bound_is_no_cause_for_a_warning(pair):
    for data in dict(lower=0, load=-5), dict(lower=7, load=-1, dirichlet={}), dict(upper=0):
        assert pg.ObstacleProblem(pg.rectangle(3, 3), pair=pair, **data).solve().violation < 1e-5


def test_a_bound_need_not_be_defined_where_the_pair_does_not_look():
    lower = lambda x: np.sin(9 * (x[0] - 0.5)) / (x[0] - 0.5) / 9 - 0.5
    assert pg.ObstacleProblem(pg.interval(32), lower=lower).solve().violation < 5e-3


def half(x):
    """On the obstacle −1/4 from x = 1/4 to 1/2, and free beyond."""
    right = 4 * (x[0] - 0.5) * (x[0] - 1) + (x[0] - 1) / 2
    return np.where(x[0] <= 0.5, 4 * np.maximum(0.25 - x[0], 0) ** 2 - 0.25, right)


@pytest.mark.parametrize("pair", ["broken", "continuous", "lumped"])
@pytest.mark.parametrize(
    ("order", "none", "top"), [(1, -np.inf, None), (2, -1e20, 1), (3, -1e12, np.inf)]
)
def test_an_obstacle_under_one_half(pair, order, none, top, tmp_path):
    lower = lambda x: np.where(x[0] <= 0.5, -0.25, none)
    problem = pg.ObstacleProblem(pg.interval(64), order, load=-8, lower=lower, upper=top, pair=pair)
    result, x = problem.solve(), np.linspace(0.001, 0.999, 400)
    result.save(tmp_path / "half.pg")
    loaded = pg.load(tmp_path / "half.pg")
    for field in result.u, result.u_feasible, result.u_tilde:
        assert field(x) == approx(half(x[None]), abs=0.03)
    assert loaded.u_tilde(x) == approx(result.u_tilde(x), abs=1e-9)
    assert loaded.violation == result.violation < 0.03
    assert loaded.kkt() == approx(result.kkt(), abs=1e-9)
    assert loaded.contact([0.1, 0.4, 0.8]) == approx([0, 1, 0])


@pytest.mark.parametrize("pair", PAIRS)
def test_infinite_bounds_that_cut_through_cells(pair, tmp_path):
    disk = lambda x: np.hypot(x[0] - 0.45, x[1] - 0.5) < 0.3
    data = dict(load=lambda x: 60 * (x[0] - 0.6), pair=pair)

    def problem(none):
        lower = lambda x: np.where(disk(x), -0.2, -none)
        upper = lambda x: np.where(x[1] < 0.57, 0.05, none)
        return pg.ObstacleProblem(MESHES["mixed"][1](6), 1, lower=lower, upper=upper, **data)

    with pytest.warns(pg.AccuracyWarning):  # six cells do not resolve the disk's edge
        result, finite = problem(np.inf).solve_adaptive(tol=100), problem(9).solve()
    if pair == "lumped":  # the others average the finite bound
        assert result.u.l2_error(finite.u) < 1e-5
    assert 0 < result.estimate < 10 and result.u_tilde.l2_error(result.u) < 0.15
    result.save_paraview(tmp_path / "a")
    result.save(tmp_path / "a.pg")
    assert pg.load(tmp_path / "a.pg").u_feasible.l2_error(result.u_feasible) < 0.02


def test_the_operator_takes_infinite_bounds():
    lower = lambda x: np.where(x[0] <= 0.5, -0.25, -np.inf)
    problem = pg.ObstacleProblem(pg.interval(8), load=-8, lower=lower, pair="lumped")
    x, residual = problem.operator(1, 0).initial_guess(), mfem.Vector()
    for k in range(12):
        operator = problem.operator(2.0**k / 8, x)
        for _ in range(8):
            operator.Mult(x, residual)
            matrix = operator.GetGradient(x).ToDenseMatrix().GetDataArray()
            x.GetDataArray()[:] -= np.linalg.solve(matrix, residual.GetDataArray())
    assert operator.fields(x)[0](0.75) == approx(-0.375, abs=1e-4)


@pytest.mark.parametrize(("pair", "floor"), [("lumped", -0.25), ("broken", lambda x: -0.25)])
def test_a_vector_with_a_free_component_saves_and_loads(pair, floor, tmp_path):
    space = pg.h1_space(pg.rectangle(8, 1), 2, 2)
    a, b = pg.BilinearForm(space), pg.LinearForm(space)
    a.AddDomainIntegrator(mfem.VectorDiffusionIntegrator())
    load = mfem.VectorConstantCoefficient(mfem.Vector([-8.0, -8.0]))
    b.AddDomainIntegrator(mfem.VectorDomainLFIntegrator(load))
    ends = {("left", "right"): (0, 0)}
    result = pg.FormProblem(a, b, lower=(-np.inf, floor), dirichlet=ends, pair=pair).solve()
    result.save(tmp_path / "a.pg")
    assert result.plot(tmp_path / "a.png")
    for own in result, pg.load(tmp_path / "a.pg"):
        for field in own.u_tilde, own.u_feasible:
            assert field([0.5, 0.5]) == approx([-1, -0.25], abs=1e-4)
        assert own.kkt()[:2] == approx((0, 0), abs=2e-3)


@pytest.mark.parametrize(
    ("pair", "link"),
    [
        ("broken", lambda r: r.u),
        ("lumped", lambda r: r.u_tilde),
        ("broken", lambda r: r.u_feasible),
        ("lumped", lambda r: {1: r.u_feasible}),
        ("broken", lambda r: r.u_tilde.coefficient),
        ("lumped", lambda r: lambda x: np.maximum(r.u_feasible(x), 0)),
        ("broken", lambda r: lambda x: r.u(x)),
    ],
    ids=["u", "u_tilde", "u_feasible", "region", "coefficient", "callable", "callable of u"],
)
def test_a_chain_of_results_lets_go_of_the_early_ones(pair, link):
    mesh, lower, meshes = pg.interval(2), 0, []
    for load in 1, 3, 2, 5, 4, 0, 0:
        data = dict(load=load, reaction=1, lower=lower, upper=9, dirichlet={}, pair=pair)
        result = pg.ObstacleProblem(mesh, **data).solve()
        lower = link(result)
        meshes.append(weakref.ref(result._domain))
    assert result.u_feasible(0.3) == approx(5, abs=1e-4)
    gc.collect()
    assert [earlier() for earlier in meshes[:3]] == [None] * 3


@pytest.mark.parametrize("as_field", [False, True])
def test_a_callable_may_name_the_variable_that_takes_its_own_result(as_field):
    old = pg.Field.from_cells(pg.interval(1), [0]) if as_field else lambda x: 0
    data = dict(reaction=1, lower=lambda x: old(x), dirichlet={})
    for load in 2, 1, 3, 0:
        old = pg.ObstacleProblem(pg.interval(2), load=load, **data).solve().u_feasible
        assert old(0.3) >= load - 1e-5
    assert old(0.3) == approx(3, abs=1e-4)


def test_damage_never_heals_at_any_node():
    mesh, x = pg.rectangle(8, 8), np.mgrid[:9, :9].reshape(2, -1) / 8
    upper = lambda x: 1 + 0.1 * np.cos(9 * x[0])
    lower = lambda x: 0.9 * ((x[1] == 0.5) & (x[0] <= 0.5))
    for k in range(6):
        load = lambda x, k=k: 40 * np.exp(-60 * ((x[0] - k / 5) ** 2 + (x[1] - 0.2) ** 2)) - 1
        data = dict(diffusion=0.02, load=load, upper=upper, dirichlet={}, pair="lumped")
        new = pg.ObstacleProblem(mesh, lower=lower, **data).solve().u_feasible
        assert (new(x) >= lower(x) - 1e-14).all()
        lower = new


@pytest.mark.parametrize("lower", [-np.inf, lambda x: np.where(x[0] < 0.5, 0, -1e20)])
def test_the_entropic_equation_needs_a_bound_everywhere(lower):
    with pytest.raises(pg.InputError, match="entropy needs a bound, but at"):
        pg.EntropicPoissonProblem(pg.interval(4), dirichlet=1, lower=lower)


@pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")
def test_u_tilde_is_the_bound_plus_exp_psi_also_where_u_vanishes():
    bowl, x = (lambda x: -1 - x[0] ** 2), np.linspace(0, 1, 7)
    result = pg.ObstacleProblem(pg.interval(2), lower=bowl).solve()
    assert result.u_tilde(x) == pytest.approx(bowl([x]) + np.exp(result.psi(x)))
