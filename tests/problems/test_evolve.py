"""Runs in time against exact solutions."""

import itertools

import numpy as np
import pytest
from exact import MESHES, PAIRS
from pytest import approx

import pyproxgal as pg

mfem = pg.mfem
UNEVEN = {
    "equal": lambda n: np.linspace(0, 1, n + 1),
    "graded": lambda n: np.linspace(0, 1, n + 1) ** 2,
    "by turns": lambda n: np.cumsum([0, *[1, 1.9] * (n // 2)]) / (1.45 * n),
    "in leaps": lambda n: np.cumsum([0, *[1, 9] * (n // 2)]) / (5 * n),
}


def last(results):
    *_, result = results
    return result


def rate(problem, exact, grid="equal", steps=20, **options):
    """The order in time, from the error at t = 1."""
    runs = (problem.evolve(exact, UNEVEN[grid](n), **options) for n in (steps, 2 * steps))
    coarse, fine = (last(run).u.l2_error(lambda x: exact(x, 1)) for run in runs)
    return np.log2(coarse / fine)


def front(x, t):
    """It advances and then retreats."""
    return np.maximum(x[0] - 0.6 + 0.4 * np.sin(2.5 * t), 0) ** 2


def front_load(x, t):
    return 2 * np.sqrt(front(x, t)) * np.cos(2.5 * t) - 2


@pytest.mark.parametrize(
    ("grid", "pair"), [*((grid, "lumped") for grid in UNEVEN), ("equal", "broken")]
)
def test_a_moving_free_boundary_is_followed_to_second_order(grid, pair):
    data = {"load": front_load, "lower": 0, "dirichlet": front, "pair": pair}
    order = 1 if pair == "broken" else 2
    assert rate(pg.ObstacleProblem(pg.interval(250), order, **data), front, grid, 24) > 1.8


def test_every_kind_of_datum_may_depend_on_time():
    exact = lambda x, t: 50 + np.sin(3 * t) * x[0] ** 2 + np.exp(t)
    slope = lambda x, t: 2 * np.sin(3 * t) * x[0]
    capacity = lambda x, t: 1 + t * x[0]

    def load(x, *, t):
        storage = capacity(x, t) * (3 * np.cos(3 * t) * x[0] ** 2 + np.exp(t))
        return storage - 2 * (1 + t) * np.sin(3 * t) + (t - 0.5) * slope(x, t) + t * exact(x, t)

    problem = pg.ObstacleProblem(
        pg.rectangle(3, 2),
        2,
        load=load,
        diffusion=lambda t: 1 + t,
        velocity=(lambda t, x: t - 0.5, 0),
        reaction=lambda x, t=0: t,
        dirichlet={"left": exact},
        neumann={"top": 0},
        robin={"right": (lambda t: t, lambda x, t: (1 + t) * slope(x, t) + t * exact(x, t))},
        upper=lambda x, t: exact(x, t) + 1,
    )
    assert rate(problem, exact, capacity=capacity) == approx(2, abs=0.2)


def test_a_moving_obstacle_carries_u():
    floor = lambda x, t: np.sin(2 * t) + 0 * x[0]
    exact = lambda x, t: floor(x, t) + front(x, t)
    load = lambda x, t: front_load(x, t) + 2 * np.cos(2 * t)
    data = {"load": load, "lower": floor, "dirichlet": exact, "pair": "lumped"}
    problem = pg.ObstacleProblem(pg.interval(150), 2, **data)
    assert rate(problem, exact, steps=16) > 1.8
    for result in problem.evolve(exact, [0, 0.1, 0.2]):
        assert result.u_tilde([0.05]) == approx(np.sin(2 * result.time), abs=1e-9)


@pytest.mark.parametrize("times", [[0, 1e6], [0, 1e-6, 1e6], [0, 1e6, 2e6, 3e6]])
def test_a_long_step_damps_everything(times):
    problem = pg.ObstacleProblem(pg.interval(40), load=-8, lower=-0.5)
    rough = lambda x: np.sign(np.sin(20 * x[0]))
    assert last(problem.evolve(rough, times)).u.l2_error(problem.solve().u) < 1e-6


def test_a_start_out_of_bounds_is_put_on_them_and_does_not_fly_off():
    problem = pg.ObstacleProblem(pg.interval(4), lower=1, dirichlet={})
    assert last(problem.evolve(0, np.linspace(0, 1, 6))).u.l2_error(1) < 1e-6


@pytest.mark.parametrize("name", MESHES)
def test_a_solution_that_is_linear_in_time_is_exact_on_every_mesh(name):
    dim, make = MESHES[name]
    exact = lambda x, t: 1 + t * x[0]
    pair = PAIRS[len(name) % 4] if dim < 3 else "lumped"
    data = {"load": lambda x: x[0], "dirichlet": exact, "lower": 0.5, "pair": pair}
    problem = pg.ObstacleProblem(make(2), 3 if name == "curved" else 1, **data)
    assert last(problem.evolve(1, [0, 0.1, 0.2, 1])).u.l2_error(lambda x: exact(x, 1)) < 1e-6


def test_streamline_diffusion_tests_the_time_derivative_too():
    exact = lambda x, t: (x[0] - t) / 3 + 0.5
    data = {"diffusion": 1e-4, "velocity": 1, "dirichlet": {"left": exact}}
    problem = pg.AdvectionDiffusionProblem(
        pg.interval(8), neumann={"right": 1e-4 / 3}, stabilization="supg", **data
    )
    assert last(problem.evolve(exact, [0, 0.5, 1])).u.l2_error(lambda x: exact(x, 1)) < 1e-6


def test_the_linearized_algorithm_gives_the_same_steps():
    data = {"diffusion": 0.1, "velocity": 1, "load": 3}
    plain, other = (
        last(pg.AdvectionDiffusionProblem(pg.interval(8), rho=rho, **data).evolve(0, [0, 0.5, 1]))
        for rho in (None, 1)
    )
    assert plain.u.l2_error(other.u) < 1e-7


def test_the_entropic_equation_relaxes_at_its_own_rate():
    exact = lambda x, t: 2 + np.sin(2 * t) * x[0]
    load = lambda x, t: 2 * np.cos(2 * t) * x[0] + 0.5 * np.log(exact(x, t))
    data = {"load": load, "dirichlet": exact, "temperature": 0.5, "pair": "lumped"}
    problem = pg.EntropicPoissonProblem(pg.interval(16), 2, **data)
    assert rate(problem, exact, steps=40) == approx(2, abs=0.2)


@pytest.mark.parametrize("order", [1, 2])
def test_american_put(order):
    payoff = lambda x: np.maximum(100 - np.exp(x[0]), 0)
    mesh = pg.interval(200, (np.log(100) - 1.5, np.log(100) + 1.5))
    data = {"diffusion": 0.02, "velocity": 0.02 - 0.05, "reaction": 0.05}
    problem = pg.ObstacleProblem(mesh, order, lower=payoff, dirichlet=payoff, **data)
    results = list(problem.evolve(payoff, np.linspace(0, 1, 101)))
    assert results[-1].u([np.log(100)]) == approx(6.090, abs=2e-3)
    assert np.mean([result.linear_solves for result in results]) <= 4


def test_barenblatts_drop_spreads():
    exact = lambda x, t: (
        np.maximum(1 - x[0] ** 2 / (1 + t) ** (2 / 3), 0) / (6 * (1 + t) ** (1 / 3))
    )
    mesh = pg.interval(200, (-2, 2))
    problem = pg.QuasilinearProblem(mesh, flux=lambda x, u, du: u * du, lower=0, pair="lumped")
    results = list(problem.evolve(exact, np.linspace(0, 1, 41), conserve=True))
    assert results[-1].u.l2_error(lambda x: exact(x, 1)) < 3e-4
    assert results[-1].u.integral() == approx(2 / 9, rel=1e-10)


def test_a_flux_and_a_source_may_depend_on_time():
    exact = lambda x, t: np.exp(t) * (1 + x[0])
    problem = pg.QuasilinearProblem(
        pg.interval(4),
        flux=lambda x, u, du, t: (1 + t) * u * du,
        source=lambda x, u, du, t: u - (1 + t) * np.exp(2 * t),
        dirichlet={"left": exact},
        neumann={"right": lambda t: 2 * (1 + t) * np.exp(2 * t)},
        lower=lambda t: t,
    )
    assert rate(problem, exact) == approx(2, abs=0.2)


def test_a_form_evolves_like_the_problem_that_it_states():
    mesh, start = pg.rectangle(4, 4), lambda x: x[0] * (1 - x[0])
    a = pg.BilinearForm(pg.h1_space(mesh, 2))
    a.AddDomainIntegrator(mfem.DiffusionIntegrator())
    shared = {
        "lower": lambda x, t: 0.2 - t - (x[0] - 0.5) ** 2 - (x[1] - 0.5) ** 2,
        "pair": "lumped",
    }
    shared["dirichlet"] = lambda t: t
    problems = pg.FormProblem(a, **shared), pg.ObstacleProblem(mesh, 2, **shared)
    ours, theirs = (last(p.evolve(start, [0, 0.01, 0.02, 0.1], capacity=2)) for p in problems)
    assert ours.u.l2_error(theirs.u) < 1e-7
    with pytest.raises(pg.InputError, match="depends on time"):
        problems[0].solve()


def test_a_moving_bound_on_the_boundary_lifts_and_lets_go():
    exact = lambda x, t: np.exp(t - x[0])
    problem = pg.ObstacleProblem(
        pg.interval(8), 3, boundary_lower={"left": exact}, dirichlet={"right": exact}
    )
    assert rate(problem, exact) == approx(2, abs=0.2)
    sinking = {"left": lambda t: 1 if t < 0.15 else -np.inf}
    problem = pg.ObstacleProblem(pg.interval(8), boundary_lower=sinking, dirichlet={})
    held, *_, free = problem.evolve(0, [0, 0.1, 0.2, 1e7])
    assert held.u([0]) == approx(1) and free.u([0]) == approx(free.u([1]), abs=1e-6)


def blob(x):
    return (np.hypot(x[0] - 0.5, x[1] - 0.75) < 0.16) * 1.0


def swirl(x, t=0):
    s, c = np.sin(np.pi * x), np.cos(np.pi * x)
    return np.cos(t) * np.array([s[0] ** 2 * s[1] * c[1], -(s[1] ** 2) * s[0] * c[0]])


@pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")
@pytest.mark.parametrize("pair", ["broken", "lumped"])
def test_a_transported_blob_keeps_its_mass_and_its_bounds(pair):
    mesh = pg.rectangle(12, 12, cell="triangle" if pair == "lumped" else "quad")
    data = {"diffusion": 1e-4, "velocity": swirl, "dirichlet": {}, "pair": pair}
    problem, times = pg.AdvectionDiffusionProblem(mesh, **data), np.linspace(0, 0.5, 6)
    kept, loose = (list(problem.evolve(blob, times, conserve=flag)) for flag in (True, False))
    totals = [result.u.integral() for result in kept]
    assert totals == approx([totals[0]] * 5, rel=1e-10)
    assert totals[0] == approx(np.pi * 0.16**2, rel=0.03)
    assert abs(loose[-1].u.integral() / totals[0] - 1) > 1e-2
    if pair == "lumped":
        assert kept[-1].violation == 0
        assert np.mean([result.linear_solves for result in kept]) <= 4


def test_the_total_follows_loads_and_fluxes():
    capacity = lambda x: 1 + (x[0] > 0.5)
    data = {"load": lambda x: (x[0] > 0.5) * -0.2, "neumann": {"left": 0.3}, "dirichlet": {}}
    problem = pg.ObstacleProblem(pg.interval(20), lower=0, diffusion=0.01, **data)
    for result in problem.evolve(lambda x: x[0] < 0.25, [0, 0.1, 0.2, 1], capacity, True):
        x, weights = np.polynomial.legendre.leggauss(3)
        x = ((np.arange(20)[:, None] + (x + 1) / 2) / 20)[None]
        total = (capacity(x) * result.u(x) * weights).sum() / 40
        assert total == approx(0.25 + 0.2 * result.time, rel=1e-10)


def test_a_total_that_drains_within_a_step_stays_positive():
    problem = pg.ObstacleProblem(pg.interval(10), lower=0, pair="lumped")
    totals = [result.u.integral() for result in problem.evolve(1, [0, 1, 2, 3], conserve=True)]
    assert 0 <= totals[2] <= totals[0] / 10 < 0.01


def test_conserving_changes_nothing_where_no_bound_acts():
    problem = pg.ObstacleProblem(
        pg.interval(10), lower=-1, boundary_upper={"left": 0.2}, dirichlet={"right": 0}
    )
    kept, loose = (last(problem.evolve(1, [0, 0.1, 0.2], conserve=flag)) for flag in (True, False))
    assert kept.u.l2_error(loose.u) < 1e-7


@pytest.mark.parametrize("pair", PAIRS)
def test_an_irreversible_u_stops_at_its_peak(pair):
    shape = lambda x: np.sin(np.pi * x[0])
    load = lambda x, t: shape(x) * (np.pi**2 * np.sin(t) + np.cos(t))
    problem = pg.ObstacleProblem(pg.interval(24), 2, load=load, pair=pair)
    results = list(problem.evolve(0, np.linspace(0, np.pi, 31), irreversible=True))
    assert results[7].u.l2_error(lambda x: shape(x) * np.sin(results[7].time)) < 1e-3
    assert results[-1].u.l2_error(shape) < 1e-3
    assert results[-1].u_tilde([0.5]) == approx(1, abs=2e-3)


def test_damage_never_heals_and_never_passes_one():
    load = lambda x, t: 400 * np.exp(-200 * (x[0] - t) ** 2) - 1
    data = {"load": load, "lower": 0, "upper": 1, "dirichlet": {}, "reaction": 100}
    problem = pg.ObstacleProblem(pg.interval(50), pair="lumped", **data)
    nodes = np.linspace(0, 1, 51)
    run = problem.evolve(0, np.linspace(0, 0.5, 11), capacity=0, irreversible=True)
    values = np.array([result.u(nodes) for result in run])
    assert np.diff(values, axis=0).min() >= -1e-15 and values.max() <= 1 + 1e-15
    assert values[-1, 2:25] == approx(1) and values[-1, -1] < 0.05


def test_nothing_drifts_where_u_rests_on_a_bound_without_force():
    problem = pg.ObstacleProblem(pg.interval(20), lower=0, diffusion=1e-12, dirichlet={})
    start = lambda x: np.maximum(x[0] - 0.5, 0)
    result = next(itertools.islice(problem.evolve(start, np.arange(301)), 299, None))
    assert result.u.integral() == approx(0.125, rel=1e-6)


@pytest.mark.parametrize("irreversible", [False, True])
def test_a_sandpile_grows_as_a_cone(irreversible):
    data = {"max_gradient": 1, "diffusion": 0, "load": lambda x: 10.0 * (abs(x[0]) < 0.05)}
    problem = pg.GradientProblem(pg.interval(80, (-1, 1)), **data)
    result = last(problem.evolve(0, np.linspace(0, 0.25, 6), irreversible=irreversible))
    assert result.u.l2_error(lambda x: np.maximum(0.5 - abs(x[0]), 0)) < 1e-2


def test_point_sources_may_depend_on_time():
    data = {"point_sources": [([0.3], lambda t: 2 * t)], "dirichlet": {}}
    result = last(pg.ObstacleProblem(pg.interval(4), **data).evolve(0, np.linspace(0, 1, 41)))
    assert result.u.integral() == approx(1, abs=1e-3)


def test_without_diffusion_each_point_melts_by_itself_in_any_units():
    problem = pg.ObstacleProblem(
        pg.interval(10, (0, 1e-6)), load=-1e-9, diffusion=0, lower=0, dirichlet={}
    )
    start = lambda x: 1 + (x[0] > 5e-7)
    first, second = (r.u([1e-6]) for r in problem.evolve(start, [0, 5e8, 1e9]))
    assert (first, second) == approx((1.5, 1), abs=1e-3)
