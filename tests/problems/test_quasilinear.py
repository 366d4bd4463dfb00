"""Nonlinear diffusion against exact solutions, and fluxes that must be refused."""

import numpy as np
import pytest
from exact import MESHES, PAIRS

import pyproxgal as pg

MOST_SOLVES = 40


def radius(x):
    return np.linalg.norm(x, axis=0)


def laplace(x, u, du):
    return du


def p_laplace(p):
    return lambda x, u, du: radius(du) ** (p - 2) * du


def minimal_surface(x, u, du):
    return du / np.sqrt(1 + (du**2).sum(axis=0))


def errors(meshes, exact, order=1, **data):
    results = [pg.QuasilinearProblem(mesh, order, **data).solve() for mesh in meshes]
    assert max(result.linear_solves for result in results) <= MOST_SOLVES
    return [result.u.l2_error(exact) for result in results]


@pytest.mark.parametrize("p", [1.5, 3, 5])
@pytest.mark.parametrize("load", [1e-6, 1, 1e6])
def test_the_p_laplacian_converges_from_zero_in_any_units(p, load):
    q = p / (p - 1)
    size = (load / 2) ** (q - 1) / q
    exact = lambda x: size * (1 - radius(x) ** q)
    coarse, fine = errors(map(pg.disk, (1, 3)), exact, flux=p_laplace(p), source=load)
    assert fine < min(coarse / 10, 3e-4 * size)


@pytest.mark.parametrize("p", [1.5, 5])
@pytest.mark.parametrize("pair", ["broken", "lumped"])
def test_the_p_laplacian_finds_its_free_boundary(p, pair):
    q = p / (p - 1)
    exact = lambda x: np.maximum(abs(x[0]) - 0.4, 0) ** q / q
    data = {"flux": p_laplace(p), "source": -1, "lower": 0, "dirichlet": exact, "pair": pair}
    coarse, fine = errors([pg.interval(n, (-1, 1)) for n in (32, 512)], exact, **data)
    assert fine < min(coarse / 10, 2e-4)


def ball(x):
    return np.sqrt(np.maximum(0.36 - radius(x) ** 2, 0)) - np.maximum(radius(x) - 0.6, 0)


def catenoid_on_ball(x):
    """It leaves the ball at r = 0.45 along the tangent."""
    neck, r = 0.45**2 / 0.6, np.maximum(radius(x), 0.45)
    fall = neck * (np.arccosh(r / neck) - np.arccosh(0.45 / neck))
    return np.where(r > 0.45, np.sqrt(0.36 - 0.45**2) - fall, ball(x))


@pytest.mark.parametrize("pair", PAIRS)
def test_a_minimal_surface_over_a_ball_is_a_catenoid(pair):
    data = {"flux": minimal_surface, "lower": ball, "dirichlet": catenoid_on_ball, "pair": pair}
    coarse, fine = errors(map(pg.disk, (2, 4)), catenoid_on_ball, **data)
    assert fine < min(coarse / 5, 2e-3)


def test_scherks_surface_converges_at_the_full_rate():
    exact = lambda x: np.log(np.cos(x[0]) / np.cos(x[1]))
    meshes = [pg.rectangle(n, n, ((-1, 1), (-1, 1))) for n in (4, 8)]
    coarse, fine = errors(meshes, exact, 3, flux=minimal_surface, dirichlet=exact, pair="lumped")
    assert fine < coarse / 12


def test_bratus_source_gives_the_lower_branch():
    b = 3 - np.sqrt(8)
    exact = lambda x: np.log(8 * b / (1 + b * radius(x) ** 2) ** 2)
    (error,) = errors([pg.disk(2)], exact, 2, flux=laplace, source=lambda x, u, du: np.exp(u))
    assert error < 2e-5


def test_a_source_with_no_solution_is_not_reported_as_solved():
    problem = pg.QuasilinearProblem(pg.interval(8), flux=laplace, source=lambda x, u: 5 * np.exp(u))
    with pytest.raises(pg.ConvergenceError):
        problem.solve(max_iterations=30)


def test_a_root_as_sink_leaves_a_dead_core():
    exact = lambda x: np.maximum(x[0] - 0.3, 0) ** 4
    sink = lambda x, u, du: -12 * np.sqrt(u)
    (error,) = errors([pg.interval(32)], exact, flux=laplace, source=sink, lower=0, dirichlet=exact)
    assert error < 3e-6


def test_a_source_may_depend_on_the_gradient():
    exact = lambda x: -np.tanh((x[0] - 0.5) / 0.2)
    data = {"flux": lambda x, u, du: 0.1 * du, "source": lambda x, u, du: -u * du[0]}
    assert errors([pg.interval(32)], exact, dirichlet=exact, **data)[0] < 5e-5


def test_a_flux_that_is_dead_at_the_start_wakes():
    exact = lambda x: np.sqrt(np.maximum(1 - radius(x) ** 2, 0) / 2)
    data = {"flux": lambda x, u, du: u * du, "source": 1, "lower": 0}
    coarse, fine = errors(map(pg.disk, (1, 3)), exact, **data)
    assert fine < min(coarse / 3, 0.02)


def test_a_source_holds_u_without_a_dirichlet_part():
    data = {"flux": laplace, "source": lambda x, u, du: 8 - u**3, "dirichlet": {}}
    assert errors([pg.disk(1)], 2, **data)[0] < 1e-7


@pytest.mark.parametrize("name", MESHES)
def test_a_linear_solution_is_exact_on_every_mesh(name):
    dim, make = MESHES[name]
    exact = lambda x: 1 + x[0]
    result = pg.QuasilinearProblem(
        make(2),
        3 if name == "curved" else 1,
        flux=lambda x, u, du: u**2 * radius(du) * du,
        source=lambda x: -2 * exact(x),
        dirichlet={lambda x: x[0] < 1e-9: exact},
        neumann={lambda x: x[0] > 1 - 1e-9: 4},
        lower=0.5,
        pair=PAIRS[len(name) % 4] if dim < 3 else "lumped",
    ).solve()
    assert result.u.l2_error(exact) < 1e-6


def test_a_linear_flux_gives_the_obstacle_problems_solution():
    mesh, matrix = pg.rectangle(6, 6, cell="triangle"), np.array([[2, 1], [-0.5, 1]])
    shared = {"lower": lambda x: 0.1 - radius(x - 0.5) ** 2, "upper": 0.15}
    linear = pg.ObstacleProblem(mesh, diffusion=matrix.tolist(), reaction=3, load=4, **shared)
    flux, source = lambda x, u, du: matrix @ du, lambda x, u, du: 4 - 3 * u
    problem = pg.QuasilinearProblem(mesh, flux=flux, source=source, **shared)
    first, again = problem.solve(), problem.solve()
    assert first.u.l2_error(linear.solve().u) < 1e-7
    assert again.u.l2_error(first.u) == 0
    assert problem.solve(initial=first).linear_solves < first.linear_solves


@pytest.mark.parametrize(
    ("flux", "words"),
    [
        (lambda x, u, du: -du, "not monotone"),
        (lambda x, u, du: du * [[1], [-1]], "not monotone"),
        (lambda x, u, du: du * np.sign(0.7 - x[0]), "not monotone"),
        (lambda x, u, du: du / (1 + radius(du) ** 2), "not monotone"),
        (lambda x, u, du: du * np.nan, "flux is NaN"),
        (lambda x, u, du: du * np.sqrt(x[0] - 0.5), "flux is NaN"),
        (lambda x, u, du: np.sqrt(du), "flux is NaN"),
        (lambda x, u, du: np.where(radius(du) < 1, du, np.nan), "flux is NaN"),
        (lambda x, u, du: du[0], "wrong shape"),
        (lambda x, u, du: du.T, "wrong shape"),
        (lambda x, u, du: 1, "wrong shape"),
        (lambda x, u, du: du * 1j, "real numbers"),
        (lambda x, u, du: 0 * du, "no diffusion"),
        (lambda x, u, du: du * np.linalg.norm(du), "axis=0"),
        (lambda du: du, r"called as flux\(x, u, du\)"),
        (1, "must be a function"),
    ],
)
@pytest.mark.parametrize("lower", [None, -1])
def test_a_bad_flux_is_refused(flux, words, lower):
    with pytest.raises(pg.InputError, match=words):
        pg.QuasilinearProblem(pg.rectangle(4, 4), flux=flux, source=20, lower=lower).solve()


def test_a_flux_need_only_be_monotone_where_the_solution_lies():
    # du/(1 + du²) = 0.8·(1/2 − x)
    flux = lambda x, u, du: du / (1 + du**2)
    result = pg.QuasilinearProblem(pg.interval(16), 2, flux=flux, source=0.8).solve()
    root = lambda s: np.sqrt(1 - 4 * s * s)
    peak = (np.log((1 + root(0.4)) / 2) + 1 - root(0.4)) / 1.6
    assert result.u([0.5]) == pytest.approx(peak, rel=1e-6)


RANKS = """
import numpy as np, pyproxgal as pg
from mpi4py import MPI
flux = lambda x, u, du: np.exp(u) * du
totals = [
    pg.QuasilinearProblem(pg.disk(2, comm=c), flux=flux, source=20, upper=1.5, comm=c)
    .solve().u.integral()
    for c in (MPI.COMM_WORLD, MPI.COMM_SELF)
]
assert abs(totals[0] - totals[1]) < 1e-6, totals
# One rank has no cell, and in the second problem only one sees the fault.
flux = lambda x, u, du: abs(du) ** -0.5 * du
assert pg.QuasilinearProblem(pg.interval(1), flux=flux, source=1).solve().u.integral() > 0
try:
    pg.QuasilinearProblem(pg.interval(8), flux=lambda x, u, du: du * np.sqrt(x - 0.2)).solve()
except pg.InputError as error:
    print(error)
"""


def test_two_ranks_agree_with_one(mpirun):
    assert mpirun(2, "-c", RANKS).stdout.count("flux is NaN") == 2
