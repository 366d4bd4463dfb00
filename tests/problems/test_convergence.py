"""Exact solutions and their rates, on every kind of cell and for every pair."""

import numpy as np
import pytest
from exact import MESHES, PAIRS, Ball, Wave, lumps, rate

import pyproxgal as pg


def h1_errors(name, sizes, truth, order, pair="broken", **data):
    problems = (
        pg.ObstacleProblem(MESHES[name][1](n), order, pair=pair, dirichlet=truth.u, **data)
        for n in sizes
    )
    return [p.solve(rtol=1e-9).u.h1_error(truth.u, truth.gradient) for p in problems]


@pytest.mark.parametrize("name", MESHES)
def test_a_free_boundary_converges_on_every_kind_of_mesh(name):
    dim = MESHES[name][0]
    truth = Ball(dim)
    sizes = {1: (16, 256), 2: (6, 24), 3: (3, 6)}[dim]
    errors = h1_errors(name, sizes, truth, 1, load=truth.load, lower=0)
    # u is in H^(5/2 − ε), so no method does better than 3/2 in the limit.
    assert rate(*errors) / np.log2(sizes[1] / sizes[0]) > 1.25


@pytest.mark.parametrize(
    ("name", "pair", "order"),
    [
        (name, pair, order)
        for name in ("quad", "triangle", "hex", "tet")
        for pair in PAIRS
        for order in range(1, 6 - MESHES[name][0])
        if pair != "lumped" or lumps(name, order)
    ],
)
def test_every_pair_converges_at_its_rate(name, pair, order):
    dim = MESHES[name][0]
    truth = Wave(dim)
    extra = {"quad": 1, "hex": 1, "triangle": 2, "tet": 3}[name] if pair == "broken" else 0
    sizes = (2, 4) if dim == 3 or order + extra > 3 else (4, 8)
    errors = h1_errors(name, sizes, truth, order, pair, load=truth.load, lower=0, upper=5)
    assert rate(*errors) == pytest.approx(order + extra, abs=0.3)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("name", ["quad", "triangle", "hex", "hanging quad"])
def test_every_pair_converges_on_a_free_boundary(name, pair):
    truth = Ball(MESHES[name][0])
    sizes = (4, 8) if name == "hex" else (8, 16)
    assert rate(*h1_errors(name, sizes, truth, 1, pair, load=truth.load, lower=0)) > 0.9


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("segment", 12),
        ("quad", 12),
        ("triangle", 12),
        ("mixed", 8),
        ("hex", 6),
        ("tet", 5),
        ("wedge", 5),
    ],
)
def test_high_orders_are_spectrally_accurate(name, order):
    dim = MESHES[name][0]
    truth = Wave(dim)
    data = {"load": lambda x: truth.load(x) - 1, "lower": truth.u}
    (error,) = h1_errors(name, [2 if dim < 3 else 1], truth, order, **data)
    assert error < (1e-7 if dim < 3 else 2e-3)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("pair", ["broken", "bubble", "continuous"])
def test_a_quadratic_is_reproduced_with_all_terms_of_the_operator(name, pair):
    dim, make = MESHES[name]
    order = 6 if name == "curved" else 2
    u = lambda x: 1 + (x**2).sum(axis=0)
    diffusion = lambda x: 1 + x[0]
    velocity = (1.0, -2.0, 0.5)[:dim]
    reaction = lambda x: 2 + x[-1]
    load = lambda x: -2 * x[0] - 2 * dim * diffusion(x) + 2 * (velocity @ x) + reaction(x) * u(x)
    result = pg.ObstacleProblem(
        make(2),
        order,
        load=load,
        lower=0,
        dirichlet=u,
        neumann={lambda x: x[0] == 1: 4},
        diffusion=diffusion,
        velocity=velocity,
        reaction=reaction,
        pair=pair,
    ).solve(rtol=1e-10)
    assert result.u.h1_error(u, lambda x: 2 * x) < 1e-7


@pytest.mark.parametrize("pair", PAIRS)
def test_without_contact_the_answer_is_plain_galerkins(pair):
    truth = Wave(2)
    solve = lambda **bounds: pg.ObstacleProblem(
        pg.disk(2), 2, load=truth.load, dirichlet=truth.u, pair=pair, **bounds
    ).solve(rtol=1e-10)
    plain = solve()
    assert (plain.iterations, plain.linear_solves, plain.psi) == (1, 1, None)
    for bounds in {"lower": 0}, {"upper": 4}, {"lower": -1e9, "upper": 1e12}:
        result = solve(**bounds)
        assert result.u.h1_error(plain.u) < 1e-7
        assert result.multiplier.l2_error(0) < 1e-6


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("order", [1, 3])
def test_contact_everywhere_with_data_on_the_obstacle(pair, order):
    result = pg.ObstacleProblem(pg.rectangle(6, 6), order, load=-3, lower=0, pair=pair).solve()
    assert result.u.l2_error(0) < 1e-10
    assert result.u_tilde.l2_error(0) < 1e-8
    assert result.multiplier([0.5, 0.5]) == pytest.approx(
        3, rel=0.15 if pair == "continuous" else 1e-6
    )


@pytest.mark.parametrize("pair", PAIRS)
def test_a_membrane_with_no_dirichlet_part_rests_on_the_obstacle(pair):
    # Under unit weight on the parabola −x², contact ends where 2a = 1 − a.
    a = 1 / 3
    u = lambda x: np.where(
        abs(x[0]) < a, -(x[0] ** 2), ((1 - abs(x[0])) ** 2 - (1 - a) ** 2) / 2 - a * a
    )
    mesh = pg.rectangle(96, 2, ((-1, 1), (0, 1)))
    lower = lambda x: -(x[0] ** 2)
    result = pg.ObstacleProblem(mesh, 2, load=-1, lower=lower, dirichlet={}, pair=pair).solve()
    assert result.u.l2_error(u) < 1e-4
    assert result.multiplier.integral() == pytest.approx(2, rel=1e-6)
    assert result.contact([[0, 0.3, 0.4, 0.9], [0.5] * 4]).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("pair", PAIRS)
def test_a_string_between_two_obstacles(pair):
    # −u″ = 64·sign x and |u| ≤ 1 on (−1, 1): parabolas join ±1 with zero slope.
    load, flat_to = 64.0, 1 - np.sqrt(2 / 64)
    flat_from = np.sqrt(2 / 64)
    edge = lambda d: np.maximum(d, 0) ** 2 * load / 2
    u = lambda x: np.sign(x[0]) * (1 - edge(flat_from - abs(x[0])) - edge(abs(x[0]) - flat_to))
    problem = pg.ObstacleProblem(
        pg.interval(200, (-1, 1)),
        2,
        load=lambda x: load * np.sign(x[0]),
        lower=-1,
        upper=1,
        pair=pair,
    )
    result = problem.solve()
    assert result.u.l2_error(u) < 3e-4
    assert result.multiplier([[-0.5, 0.5]]) == pytest.approx([load, -load], rel=1e-4)
    assert result.contact([[-0.5, 0.05, 0.5]]).tolist() == [1, 0, -1]


def test_an_upper_obstacle_mirrors_a_lower_one():
    truth = Ball(2)
    mesh = pg.rectangle(8, 8)
    lower = pg.ObstacleProblem(mesh, 2, load=truth.load, dirichlet=truth.u, lower=0).solve()
    upper = pg.ObstacleProblem(
        mesh, 2, load=lambda x: -truth.load(x), dirichlet=lambda x: -truth.u(x), upper=0
    ).solve()
    for name in "u", "u_tilde", "multiplier":
        assert getattr(upper, name).l2_error(lambda x, n=name: -getattr(lower, n)(x)) < 1e-8
    quarter_disk = np.pi * truth.a2 / 4
    assert lower.multiplier.integral() == pytest.approx(8 * truth.a2 * quarter_disk, rel=0.02)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(
    "bounds", [(0, None), (lambda x: x[0] / 2, None), (None, 4), (0.5, lambda x: 4 + x[1])]
)
def test_the_entropic_poisson_equation_converges(pair, bounds):
    truth, temperature = Wave(2), 3.0

    def load(x):
        lower, upper = (b(x) if callable(b) else b for b in bounds)
        below = 1 if lower is None else truth.u(x) - lower
        above = 1 if upper is None else upper - truth.u(x)
        return truth.load(x) + temperature * np.log(below / above)

    def error(n):
        data = {"load": load, "dirichlet": truth.u, "temperature": temperature, "pair": pair}
        problem = pg.EntropicPoissonProblem(
            pg.rectangle(n, n), 2, lower=bounds[0], upper=bounds[1], **data
        )
        return problem.solve(rtol=1e-9).u.h1_error(truth.u, truth.gradient)

    assert rate(error(4), error(8)) > (2.8 if pair == "broken" else 1.9)


def test_the_entropic_solution_tends_to_the_obstacle_solution():
    mesh, data = pg.rectangle(24, 24), {"load": -20, "dirichlet": 0.3, "lower": 0}
    limit = pg.ObstacleProblem(mesh, **data).solve(rtol=1e-10).u
    distances = []
    for temperature in 1, 1e-1, 1e-2, 1e-3, 1e-4:
        result = pg.EntropicPoissonProblem(mesh, temperature=temperature, **data).solve(rtol=1e-10)
        distances.append(result.u.h1_error(limit))
        # The paper's bound has the factor ∫(u ln u − u + 1), which is at most 1 for 0 ≤ u ≤ 1.
        assert distances[-1] ** 2 / 2 <= temperature
    assert (np.diff(np.log10(distances)) < -0.5).all()


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_streamline_diffusion_keeps_the_rate(cell, order):
    truth, diffusion = Wave(2), 1e-2
    velocity = lambda x: np.array([1 + x[1], 1 - x[0] ** 2])
    load = lambda x: diffusion * truth.load(x) + (velocity(x) * truth.gradient(x)).sum(axis=0)

    def error(n):
        data = {"velocity": velocity, "load": load, "dirichlet": truth.u, "upper": 4}
        mesh = pg.rectangle(n, n, cell=cell)
        problem = pg.AdvectionDiffusionProblem(
            mesh, order, diffusion=diffusion, stabilization="supg", **data
        )
        return problem.solve(rtol=1e-9).u.h1_error(truth.u, truth.gradient)

    assert rate(error(4), error(8)) > order - 0.2
