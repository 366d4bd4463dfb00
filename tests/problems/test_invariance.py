"""What must not matter: levels, places, directions, numbers, signs and idle bounds."""

import numpy as np
import pytest
from exact import PAIRS
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

pytestmark = pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")
N = 4
SEEDS = list(enumerate(PAIRS))


def solved(seed, pair, *, level=0.0, origin=0.0, angle=0.0, shuffle=False, sign=1, idle=None):
    """A random problem under some changes: its u at fixed points, changed back, and the result."""
    rng = np.random.default_rng(seed)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    there, back = (lambda x: turn @ x + origin), (lambda x: turn.T @ (x - origin))
    points = np.mgrid[: N + 1, : N + 1].reshape(2, -1) / N
    points += rng.uniform(-0.04, 0.04, points.shape) * (points % 1 > 0)
    first = np.arange(N * (N + 1)).reshape(N, -1)[:, :-1].reshape(-1, 1)
    cells = first + np.array([0, N + 1, N + 2, 1])
    a, b = rng.uniform(-1, 1, 2), rng.uniform(1, 2)
    source, probes = rng.random((2, 1)), rng.random((2, 30))
    if shuffle:
        numbers = rng.permutation(points.shape[1])
        points = points[:, np.argsort(numbers)]
        cells = [np.roll(cell, rng.integers(4)) for cell in rng.permutation(numbers[cells])]
    reaction = 2.0 * (seed % 2)
    value = lambda f: lambda x: sign * f(back(x)) + level
    obstacle = value(lambda x: 0.1 * a @ x - 0.3 - (x[0] - 0.5) ** 2)
    bounds = dict(zip(("lower", "upper")[::sign], (obstacle, idle), strict=True))
    result = pg.ObstacleProblem(
        pg.make_mesh(there(points).T, cells),
        diffusion=turn @ [[b, 0.3], [0.3, 1]] @ turn.T,
        velocity=turn @ a if seed > 1 else None,
        reaction=reaction,
        load=lambda x: sign * (-9 + back(x)[1]) + reaction * level,
        point_sources=[(there(source), sign * 0.2)],
        robin={lambda x: back(x)[0] > 0.999: (2, sign + 2 * level)},
        dirichlet={lambda x: back(x)[0] < 0.001: value(lambda x: 0.2 * x[1])} if seed else {},
        pair=pair,
        **bounds,
    ).solve()
    assert sign * result.multiplier.integral() > 0.5
    return sign * (result.u(there(probes)) - level), result


@pytest.mark.parametrize(("seed", "pair"), SEEDS)
def test_shifts_rotations_numbering_and_mirrors_change_nothing(seed, pair):
    u, plain = solved(seed, pair)
    for change in (
        dict(level=-3.0),
        dict(level=1e7),
        dict(origin=1e6),
        dict(angle=1.0),
        dict(shuffle=True),
        dict(sign=-1),
    ):
        other, result = solved(seed, pair, **change)
        assert other == approx(u, abs=2e-6), change
        # The typical size of u follows the mesh's bounding box, which turns with it.
        assert result.linear_solves == plain.linear_solves or "angle" in change, change
        assert result.violation == approx(plain.violation, abs=1e-5), change


@pytest.mark.parametrize(("seed", "pair"), SEEDS)
def test_a_bound_that_is_never_reached_changes_nothing(seed, pair):
    u = solved(seed, pair)[0]
    for idle in 9, 1e15, lambda x: np.where(x[0] < 0.4, 1e20, 9):
        assert solved(seed, pair, idle=idle)[0] == approx(u, abs=1e-5), idle


LEVEL, SIZE = 101325.0, 0.01


def _form_problem(mesh, lower, dirichlet, kind=pg.BilinearForm):
    space = pg.h1_space(mesh, 2)
    a, b = kind(space), pg.LinearForm(space)
    a.AddDomainIntegrator(mfem.DiffusionIntegrator())
    b.AddDomainIntegrator(mfem.DomainLFIntegrator(mfem.ConstantCoefficient(-8 * SIZE)))
    return pg.FormProblem(a, b, lower=lower, dirichlet=dirichlet)


@pytest.mark.parametrize(
    "make",
    [
        lambda mesh, **data: pg.ObstacleProblem(mesh, 2, load=-8 * SIZE, **data),
        lambda mesh, **data: pg.AdvectionDiffusionProblem(
            mesh, 2, diffusion=1, velocity=(0, 3), load=-8 * SIZE, upper=LEVEL + 1, **data
        ),
        lambda mesh, **data: pg.EntropicPoissonProblem(
            mesh, 2, load=-8 * SIZE, temperature=1e-7, **data
        ),
        lambda mesh, **data: pg.QuasilinearProblem(
            mesh, 2, flux=lambda x, u, du: du, source=-8 * SIZE, **data
        ),
        _form_problem,
        lambda mesh, **data: _form_problem(mesh, kind=pg.NonlinearForm, **data),
    ],
    ids=["obstacle", "advection", "entropic", "quasilinear", "form", "nonlinear form"],
)
def test_absolute_pressure_gives_what_gauge_pressure_gives(make):
    exact = lambda x: LEVEL + SIZE * (4 * np.maximum(abs(x[0] - 0.5) - 0.25, 0) ** 2 - 0.25)
    problem = make(pg.rectangle(8, 1), lower=LEVEL - SIZE / 4, dirichlet={("left", "right"): LEVEL})
    result = problem.solve()
    assert result.u.l2_error(exact) < 1e-4 * SIZE
    for initial in result, LEVEL:
        assert problem.solve(initial=initial).u.l2_error(exact) < 1e-4 * SIZE


def test_a_level_that_only_a_bound_sets():
    data = dict(load=-8 * SIZE, dirichlet={}, pair="lumped")
    ends = pg.ObstacleProblem(pg.interval(8), boundary_lower={("left", "right"): LEVEL}, **data)
    assert (ends.solve().u(0.5) - LEVEL) / SIZE == approx(-1, abs=1e-5)
    peak = pg.ObstacleProblem(pg.interval(8), lower=lambda x: LEVEL - abs(x[0] - 0.5), **data)
    assert (peak.solve().u(0.0) - LEVEL) / SIZE == approx(-1, abs=1e-5)


def test_adaptivity_at_a_high_level_takes_the_same_meshes():
    def levels(level):
        lower = lambda x: level + 0.3 - x[0] ** 2 - (x[1] - 0.1 * x[0] - 0.05) ** 2
        problem = pg.ObstacleProblem(pg.disk(1), lower=lower, dirichlet=level)
        return [record["estimate"] for record in problem.solve_adaptive(max_dofs=900).levels]

    assert levels(LEVEL) == approx(levels(0), rel=1e-4)


def test_evolution_at_a_high_level():
    def last(level):
        problem = pg.ObstacleProblem(pg.interval(8), load=-SIZE, lower=level, dirichlet={})
        *_, result = problem.evolve(lambda x: level + SIZE * x[0] ** 2, [0, 0.1, 0.2])
        return (result.u(np.linspace(0, 1, 9)) - level) / SIZE

    assert last(LEVEL) == approx(last(0), abs=1e-6)
