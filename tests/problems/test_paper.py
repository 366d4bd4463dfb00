"""The paper's experiments, with its printed figures as the truth."""

import eriksson_johnson
import experiment1
import experiment2
import experiment3
import experiment5
import numpy as np
import pytest
import rotating_step
from exact import last_iterate, rate, sphere

import pyproxgal as pg

INCREMENTS = {
    1: [2.10, 0.645, 0.173, 0.110, 7.76e-2, 4.76e-2, 2.24e-2, 5.82e-3, 6.04e-4, 1.80e-5, 9.41e-8],
    2: [2.10, 0.645, 0.173, 0.110, 7.77e-2, 4.77e-2, 2.25e-2, 5.85e-3, 6.07e-4, 1.81e-5, 9.50e-8],
}


@pytest.mark.parametrize("order", [1, 2])
def test_experiment_1_has_the_papers_increments(order):
    norms, result = experiment1.increments(pg.steps.double_exponential(), order=order)
    assert norms == pytest.approx(INCREMENTS[order], rel=0.02)
    assert result.linear_solves <= 21


def test_experiment_1_differs_when_every_subproblem_is_solved():
    mesh = pg.rectangle(32, 32, ((-1, 1), (-1, 1)), "triangle")
    iterates = []
    last_iterate(
        pg.ObstacleProblem(mesh, pair="bubble", **experiment1.DATA),
        steps=pg.steps.double_exponential(),
        newton_steps=50,
        max_iterations=3,
        callback=lambda record: iterates.append(record.result.u),
    )
    norms = [iterates[k].h1_error(iterates[k - 1]) for k in (1, 2)]
    assert norms == pytest.approx([0.562, 0.236], rel=0.02)


def test_step_rules_converge_sublinearly_linearly_and_superlinearly():
    ratios = {}
    for name, rule in experiment1.RULES.items():
        norms = np.array(experiment1.increments(rule, n=8)[0])
        ratios[name] = norms[6:] / norms[5:-1]
    assert (np.diff(ratios["constant"]) > 0).all()
    assert ratios["constant"][-1] > 0.75
    assert ratios["geometric"] == pytest.approx(0.48, abs=0.04)
    assert (np.diff(ratios["double exponential"]) < 0).all()
    assert ratios["double exponential"][-1] < 0.01


def test_experiment_1_rates_on_the_disk_grow_with_the_order():
    def error(order, refine):
        result = pg.ObstacleProblem(pg.disk(refine), order, **experiment1.DATA).solve(rtol=1e-10)
        return result.u.h1_error(experiment1.exact, experiment1.exact_gradient)

    rates = [rate(error(order, 2), error(order, 3)) for order in (1, 2, 3)]
    assert rates[0] > 1.4
    assert (np.diff(rates) > 0.5).all()


def test_experiment_2_meets_the_kkt_conditions():
    paper = {1: 6.97e-3, 2: 9.09e-3, 4: 1.16e-3, 8: 1.69e-4, 16: 4.08e-5, 32: 4.53e-6}
    for n, infeasibility in paper.items():
        residuals = experiment2.solve(n).kkt()
        assert residuals.complementarity < 1e-14
        assert residuals.dual_feasibility < 1e-12
        assert residuals.primal_feasibility == pytest.approx(infeasibility, rel=0.25)


@pytest.mark.parametrize(
    ("n", "paper"),
    [(16, [3.102e-1, 7.326e-3, 2.864e-2, 2.827e-1]), (32, [1.566e-1, 1.875e-3, 1.405e-2, 0.1823])],
)
def test_experiment_3_has_the_papers_errors(n, paper):
    errors = list(experiment3.errors(n)[0].values())
    assert errors[:3] == pytest.approx(paper[:3], rel=0.01)
    assert errors[3] == pytest.approx(paper[3], rel=0.05)


def solve_sphere(order, refine, **options):
    problem = pg.ObstacleProblem(pg.disk(refine), order, lower=sphere.obstacle)
    initial = lambda x: 1 - x[0] ** 2 - x[1] ** 2
    return problem.solve(rtol=0, atol=1e-6, steps=1, initial=initial, **options)


@pytest.mark.parametrize(
    ("refine", "paper"), [(3, 1.98e-2), (4, 8.73e-3), (5, 3.49e-3), (6, 1.18e-3), (7, 3.85e-4)]
)
def test_experiment_4_has_the_papers_table(refine, paper):
    result = solve_sphere(1, refine)
    assert result.u.h1_error(sphere.solution, sphere.gradient) <= 1.15 * paper
    assert result.iterations <= 12
    assert result.linear_solves <= 16


def test_experiment_4_has_the_papers_first_iterates():
    errors = []
    measure = lambda r: errors.append(r.result.u.h1_error(sphere.solution, sphere.gradient))
    solve_sphere(1, 5, callback=measure)
    assert errors[:3] == pytest.approx([2.70e-1, 1.38e-1, 3.31e-2], rel=0.02)


@pytest.mark.parametrize(
    ("order", "refine", "known"), [(2, 5, 1.47e-3), (4, 3, 3.9e-3), (12, 0, 7.5e-3)]
)
def test_experiment_4_at_high_order(order, refine, known):
    result = solve_sphere(order, refine)
    assert result.u.h1_error(sphere.solution, sphere.gradient) <= 1.15 * known


def test_experiment_5_has_the_papers_error():
    assert experiment5.solve().u.l2_error(experiment5.exact) <= 1.5 * 2.16e-3


def test_plain_galerkin_leaves_the_bounds_on_eriksson_johnson_and_ours_does_not():
    x = np.random.default_rng(0).random((2, 5000))
    plain = eriksson_johnson.problem(lower=None, upper=None).solve()
    assert plain.u(x).min() < -0.1
    assert plain.u(x).max() > 1.1
    lumped = eriksson_johnson.problem().solve()
    continuous = eriksson_johnson.problem(pair="continuous").solve()
    for field in lumped.u, lumped.u_tilde, continuous.u_tilde:
        assert field(x).min() >= 0
        assert field(x).max() <= 1
    assert lumped.u.l2_error(eriksson_johnson.exact) < plain.u.l2_error(eriksson_johnson.exact)


@pytest.mark.parametrize("pair", ["lumped", "continuous"])
def test_the_papers_linearized_algorithm_reaches_the_same_solution(pair):
    implicit = eriksson_johnson.problem(8, pair=pair).solve()
    problem = eriksson_johnson.problem(8, pair=pair, rho=1)
    linearized = problem.solve(rtol=1e-7, max_iterations=3000, initial=implicit.u_tilde)
    assert linearized.u.l2_error(implicit.u) < 1e-4


def test_streamline_diffusion_removes_the_oscillations_of_a_rotating_step():
    line = np.array([np.linspace(0, 1, 257)] * 2) / np.sqrt(2)

    def profile(**options):
        return rotating_step.solve(32, **options).u(line)

    ours = profile()
    assert ours.min() >= 0
    assert ours.max() <= 1
    assert ours.max() > 0.99
    assert abs(np.diff(ours)).sum() < 2.03  # a clean step goes up by 1 and down by 1
    assert abs(np.diff(profile(stabilization=None))).sum() > 2.1
    assert profile(lower=None, upper=None).max() > 1.02


@pytest.mark.parametrize("n", [16, 28, 36])
def test_the_rotating_step_converges_without_stabilization(n):
    result = rotating_step.solve(n, stabilization=None)
    assert result.linear_solves < 150
    assert result.u.l2_error(rotating_step.profile) < 0.2
