"""Defaults need no tuning, bounds hold, and nothing wrong is reported as converged."""

import gc

import numpy as np
import pytest
from exact import MESHES, PAIRS, Ball, last_iterate, lumps, sphere

import pyproxgal as pg
from pyproxgal.mesh.domain import Quadrature

dome = lambda x: 0.3 - x[0] ** 2 - x[1] ** 2
wave = lambda x: 10 * np.sin(3 * x[0]) * np.cos(2 * x[1])


def scaled(pair, order, data=1.0, length=1.0, diffusion=1.0, shift=0.0, upper=None):
    mesh = pg.rectangle(8, 8, ((-length, length),) * 2)
    return pg.ObstacleProblem(
        mesh,
        order,
        load=lambda x: data * diffusion / length**2 * wave(x / length),
        lower=lambda x: shift + data * dome(x / length),
        upper=upper and shift + data * upper,
        dirichlet=shift,
        diffusion=diffusion,
        pair=pair,
    )


@pytest.mark.parametrize("upper", [None, 0.45])
@pytest.mark.parametrize("pair", PAIRS)
def test_scaling_scales_the_answer_and_nothing_else(pair, upper):
    x = np.random.default_rng(1).uniform(-1, 1, (2, 50))
    plain = scaled(pair, 2, upper=upper).solve()
    for factor in 1e6, 1e-6:
        for name in "data", "length", "diffusion":
            result = scaled(pair, 2, upper=upper, **{name: factor}).solve()
            values = result.u(x * factor if name == "length" else x)
            assert values / (factor if name == "data" else 1) == pytest.approx(plain.u(x), abs=1e-7)
            assert result.iterations == plain.iterations


@pytest.mark.parametrize("order", [1, 2, 6])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_load_1000_times_larger_converges(order, sign):
    load = lambda x: sign * 1000 * (1 + wave(x))
    result = pg.ObstacleProblem(pg.disk(2), order, load=load, lower=dome).solve()
    assert result.linear_solves < 60
    assert result.multiplier.integral() > 0
    assert result.kkt().primal_feasibility < 1e-2 * result.u.l2_error(0)


@pytest.mark.parametrize("upper", [None, 0.45])
@pytest.mark.parametrize(
    ("pair", "order"), [("broken", 1), ("broken", 6), ("lumped", 1), ("continuous", 2)]
)
@pytest.mark.parametrize("steps", [1e4, pg.steps.geometric(4, 1e4), pg.steps.factorial()])
def test_long_steps_reach_the_same_answer(pair, order, steps, upper):
    problem = scaled(pair, order, upper=upper)
    expected = problem.solve(rtol=1e-8)
    assert problem.solve(steps=steps).u.l2_error(expected.u) < 1e-5


def test_counts_do_not_grow_with_refinement():
    solve = lambda mesh: pg.ObstacleProblem(
        mesh, lower=lambda x: 0.3 - (x**2).sum(axis=0), load=-1
    ).solve()
    for meshes in map(pg.disk, (3, 4, 5, 6)), (pg.interval(n, (-1, 1)) for n in (100, 2000, 20000)):
        results = list(map(solve, meshes))
        assert max(r.iterations for r in results) <= 12
        assert max(r.linear_solves for r in results) <= 20
        assert max(h.krylov_iterations / h.newton_steps for r in results for h in r.history) <= 12


def test_a_contact_set_that_must_recede_over_thousands_of_cells():
    lower = lambda x: 0.2 * np.cos(9 * x[0]) - 0.1 * x[0] ** 2
    result = pg.ObstacleProblem(pg.interval(20000, (-1, 1)), lower=lower).solve()
    assert result.linear_solves < 80
    from scipy.spatial import ConvexHull

    x = np.linspace(-1, 1, 20001)
    points = np.array([x, np.maximum(lower(x[None]), 0)]).T
    top = points[np.sort(ConvexHull(points).vertices)]
    assert result.u(x[None]) == pytest.approx(np.interp(x, *top.T), abs=1e-6)


def test_a_tiny_step_is_not_reported_as_converged():
    with pytest.raises(pg.ConvergenceError, match="No convergence in 30 iterations") as caught:
        scaled("broken", 1).solve(rtol=1e-3, steps=1e-9, max_iterations=30)
    assert caught.value.result.history[-1].increment < 1e-4  # which alone would pass


@pytest.mark.parametrize("pair", PAIRS)
def test_a_start_stuck_on_the_obstacle_is_not_reported_as_converged(pair):
    problem = pg.ObstacleProblem(pg.rectangle(8, 8), load=1, lower=0, pair=pair)
    expected = problem.solve()
    assert expected.u([0.5, 0.5]) == pytest.approx(0.0737, rel=0.02)
    for steps in None, 1:
        result = problem.solve(atol=1e-7, initial=1e-14, steps=steps)
        assert result.u.l2_error(expected.u) < 1e-5


def test_a_failed_solve_carries_its_last_iterate():
    with pytest.raises(pg.ConvergenceError, match="max_iterations") as caught:
        scaled("broken", 2).solve(max_iterations=2)
    result = caught.value.result
    assert (result.converged, result.iterations) == (False, 2)
    assert "Not converged" in str(result)
    assert 0 < result.u.l2_error(scaled("broken", 2).solve().u) < 1


@pytest.mark.parametrize("seed", range(24))
def test_the_bounds_hold_on_random_problems(seed):
    random = np.random.default_rng(seed)
    name = list(MESHES)[seed % len(MESHES)]
    dim, make = MESHES[name]
    pair = PAIRS[seed % 4]
    order = int(random.integers(1, 3 if dim == 3 else 6))
    order = order if pair != "lumped" or lumps(name, order) else 1
    k = random.normal(0, 4, (3, dim))
    lower = lambda x: -0.2 + 0.15 * np.sin(k[0] @ x)
    upper = lambda x: 0.2 + 0.15 * np.sin(k[1] @ x)
    load = lambda x: 300 * np.sin(k[2] @ x + 1)
    bounds = [(lower, upper), (lower, None), (None, upper)][seed % 3]
    problem = pg.ObstacleProblem(
        make(2 if dim == 3 else 4), order, load=load, lower=bounds[0], upper=bounds[1], pair=pair
    )
    result = problem.solve(rtol=1e-9)
    x = random.random((dim, 2000))
    values = result.u_tilde(x)
    assert np.isfinite(values).all()
    discrete = problem._saddle.operator
    rule = Quadrature(discrete.space.domain, discrete.rule.degree)
    nodes = discrete.space.nodes(discrete.space.whole).points
    for bound, sign in zip(bounds, (1, -1), strict=True):
        if bound is None:
            continue
        assert (sign * (values - bound(x))).min() > -1e-14
        if pair in ("broken", "bubble"):
            gaps = rule.cell_integrals(
                sign * (result.u._function.at(rule) - bound(rule.coordinates()))
            )
            assert min(gap.min() for gap in gaps) > -1e-9 * result.u.l2_error(0)
        if pair == "lumped":
            assert (
                sign * (result.u._function.at(nodes) - bound(nodes.coordinates()))
            ).min() > -1e-13


def test_a_high_order_latent_field_settles_between_two_jumping_bounds():
    step = lambda a, b, x: np.sign(np.sin(a * x[0] + b * x[1]))
    result = pg.ObstacleProblem(
        MESHES["mixed"][1](4),
        9,
        load=lambda x: 733.81148 * np.sin(0.8709 * x[0] + 5.82881 * x[1] + 1),
        lower=lambda x: 0.15 * (step(-6.92481, -1.08341, x) - 1),
        upper=lambda x: 0.15 * (step(-0.17418, -2.12125, x) + 1),
        diffusion=lambda x: np.exp(3.01256 * step(-0.25815, -0.56694, x)),
        pair="bubble",
    ).solve()
    assert result.u.l2_error(0) < 0.3


def test_u_tilde_does_not_blow_up_at_high_order_after_long_steps():
    problem = pg.ObstacleProblem(pg.disk(1), 8, lower=sphere.obstacle)
    result = problem.solve(steps=pg.steps.geometric(10), rtol=1e-9)
    x = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 20000))
    assert abs(result.u_tilde(x) - sphere.solution(x)).max() < 0.5
    assert result.u_tilde.l2_error(sphere.solution) < 0.02


@pytest.mark.parametrize("pair", PAIRS)
def test_dirichlet_data_may_jump_between_the_bounds(pair):
    dirichlet = lambda x: 1.0 * (x[0] + x[1] < 0.7)
    problem = pg.AdvectionDiffusionProblem(
        pg.rectangle(24, 24), diffusion=1e-2, velocity=(1, 0.5), dirichlet=dirichlet, pair=pair
    )
    assert problem.solve().u_tilde([[0.2, 0.03], [0.2, 0.9]]) == pytest.approx([1, 0], abs=0.1)


def test_bounds_may_coincide():
    lower = lambda x: np.where(x[0] < 0.5, 0.0, -1.0)
    result = pg.ObstacleProblem(pg.interval(20), 2, load=-8, lower=lower, upper=0).solve()
    assert result.u([[0.25, 0.75]]) == pytest.approx([0, -0.25], abs=0.03)


@pytest.mark.parametrize("pair", ["broken", "bubble"])
@pytest.mark.parametrize("velocity", [None, (2, 1)])
def test_the_uncondensed_system_gives_the_same_answer(pair, velocity):
    problem = pg.ObstacleProblem(pg.disk(3), 2, lower=sphere.obstacle, velocity=velocity, pair=pair)
    whole = problem.solve(condense=False)
    assert whole.u.l2_error(problem.solve().u) < 1e-6
    assert 0 < max(h.krylov_iterations / h.newton_steps for h in whole.history) < 40


@pytest.mark.parametrize("pair", ["broken", "bubble", "lumped"])
def test_an_earlier_result_shortens_the_solve_on_another_mesh_and_order(pair):
    coarse = pg.ObstacleProblem(pg.disk(3), 2, lower=sphere.obstacle).solve()
    problem = pg.ObstacleProblem(pg.disk(4), lower=sphere.obstacle, pair=pair)
    cold, warm = problem.solve(), problem.solve(initial=coarse)
    assert warm.linear_solves < cold.linear_solves
    assert warm.u.l2_error(cold.u) < 1e-6


@pytest.mark.parametrize("steps", [None, 1])
def test_a_wrong_contact_set_from_an_earlier_result_is_given_up(steps):
    truth, mesh = Ball(2), pg.rectangle(16, 16)
    pressed = pg.ObstacleProblem(mesh, load=-1e4, lower=0).solve()
    problem = pg.ObstacleProblem(mesh, load=truth.load, dirichlet=truth.u, lower=0)
    result = problem.solve(initial=pressed, steps=steps, max_iterations=2000)
    assert result.u.l2_error(problem.solve().u) < 1e-4


def test_solving_twice_gives_the_same_result_and_leaves_the_mesh_alone():
    mesh = pg.disk(4)
    nodes = mesh.GetNodes().GetDataArray().copy()
    problem = pg.ObstacleProblem(mesh, lower=sphere.obstacle)
    first, second = problem.solve(), problem.solve()
    assert first.history == second.history
    assert mesh.NURBSext is not None
    assert np.array_equal(nodes, mesh.GetNodes().GetDataArray())


def test_results_outlive_their_problem_and_mesh():
    result = pg.ObstacleProblem(pg.disk(3), lower=sphere.obstacle).solve()
    function, coefficient = result.u.grid_function, result.u_tilde.coefficient
    expected = result.u.l2_error(result.u_tilde)
    del result
    gc.collect()
    _ = [pg.disk(3) for _ in range(5)]
    assert function.ComputeL2Error(coefficient) == pytest.approx(expected, rel=1e-6)


def test_newton_steps_limits_each_subproblem_and_the_callback_sees_each_record():
    seen = []
    result = last_iterate(
        scaled("broken", 1), newton_steps=2, steps=0.5, max_iterations=4, callback=seen.append
    )
    assert seen == result.history
    assert [(r.k, r["alpha"], r.newton_steps) for r in seen] == [(k, 0.5, 2) for k in (1, 2, 3, 4)]
    assert result.linear_solves == 8
