"""Gradient bounds and the eikonal equation, against exact solutions."""

import numpy as np
import pytest
from exact import MESHES, rate
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

radius = lambda x: np.hypot(x[0], x[1])
to_the_sides = lambda x: np.minimum(x, 1 - x).min(axis=0)


def torsion(x):
    """For the load 4, which leaves r < 1/2 elastic."""
    return np.where(radius(x) > 0.5, 1 - radius(x), 0.75 - radius(x) ** 2)


@pytest.mark.parametrize(("order", "levels", "error"), [(1, (2, 4), 3e-4), (2, (1, 3), 1e-4)])
def test_torsion_converges_in_as_many_solves_on_any_mesh(order, levels, error):
    results = [
        pg.GradientProblem(pg.disk(r), order, max_gradient=1, load=4).solve() for r in levels
    ]
    coarse, fine = (result.u.l2_error(torsion) for result in results)
    assert fine < error and rate(coarse, fine) / 2 > 1.8
    assert max(result.linear_solves for result in results) <= 25
    result = results[1]
    assert result.u.integral() == approx(1.014473, abs=1e-3)
    assert result.multiplier.l2_error(lambda x: -x * np.maximum(2 - 1 / radius(x), 0)) < 0.15
    assert result.plastic.integral() == approx(0.75 * np.pi, rel=0.05)
    x = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 300))
    assert np.linalg.norm(result.gradient_feasible(x), axis=0).max() <= 1 + 1e-14


@pytest.mark.parametrize("name", MESHES)
def test_the_distance_from_the_boundary_on_every_kind_of_mesh(name):
    dim, make = MESHES[name]
    result = pg.EikonalProblem(make({1: 8, 2: 6, 3: 2}[dim]), 2).solve()
    assert result.u.l2_error(to_the_sides) < {1: 1e-5, 2: 7e-3, 3: 4e-2}[dim]
    assert result.linear_solves <= 30


def test_ridges_leave_the_rate_three_halves():
    errors = [
        pg.EikonalProblem(pg.rectangle(n, n)).solve().u.l2_error(to_the_sides) for n in (8, 32)
    ]
    assert errors[1] < 1e-3
    assert rate(*errors) / 2 > 1.35


@pytest.mark.parametrize("cell", ["quad", "triangle"])
def test_exact_arrival_times_on_all_sides_in_a_medium_that_varies(cell):
    """The speed is 1 + y, so the times are hyperbolic distances. They just attain the bound."""
    times = lambda x: np.arccosh(1 + ((x[0] + 0.5) ** 2 + x[1] ** 2) / (2 * (1 + x[1])))
    data = dict(slowness=lambda x: 1 / (1 + x[1]), dirichlet=times)
    results = [pg.EikonalProblem(pg.rectangle(n, n, cell=cell), **data).solve() for n in (8, 16)]
    coarse, fine = (result.u.l2_error(times) for result in results)
    assert fine < 1e-3 and rate(coarse, fine) > 1
    assert max(result.linear_solves for result in results) <= 40


def test_a_bound_that_is_infinite_in_one_half_and_a_loaded_end():
    """The flux is 2 throughout, so the slope is 2 wherever the bound allows."""
    bound = lambda x: np.where(x[0] < 0.5, 2 * x[0], np.inf)
    data = dict(max_gradient=bound, dirichlet={"left": 0}, neumann={"right": 2})
    result = pg.GradientProblem(pg.interval(8), 2, **data).solve()
    assert result.u.l2_error(lambda x: np.where(x[0] < 0.5, x[0] ** 2, 2 * x[0] - 0.75)) < 1e-6
    assert result.multiplier(0.3125) == approx(2 - 0.625, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_units_and_offsets_change_nothing_else(seed):
    length, slope, diffusion, level = 10.0 ** np.random.default_rng(seed).uniform(-4, 4, 4)

    def solve(length, slope, diffusion, level):
        mesh, load = pg.rectangle(6, 6, ((0, length),) * 2), 8 * diffusion * slope / length
        data = dict(max_gradient=slope, load=load, diffusion=diffusion, dirichlet=level)
        return pg.GradientProblem(mesh, 2, **data).solve()

    level *= slope * length
    plain, scaled = solve(1, 1, 1, 0), solve(length, slope, diffusion, level)
    x = np.random.default_rng(seed).random((2, 20))
    assert (scaled.u(length * x) - level) / (slope * length) == approx(plain.u(x), abs=1e-8)
    assert scaled.linear_solves == plain.linear_solves


def test_data_as_steep_as_the_bound_are_kept():
    result = pg.EikonalProblem(pg.rectangle(6, 6), dirichlet={"left": lambda x: x[1]}).solve()
    assert result.u([[0, 0.5], [0.5, 1]]) == approx([0.5, np.hypot(0.5, 1)], abs=0.08)


def test_a_single_point_as_the_source():
    source = {lambda x: radius(x - 0.5) < 1e-9: 0}
    result = pg.EikonalProblem(pg.rectangle(12, 12), 2, dirichlet=source).solve()
    assert result.u.l2_error(lambda x: radius(x - 0.5)) < 0.03
    assert result.linear_solves <= 30


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"dirichlet": {"left": lambda x: 1.01 * x[1]}}, r"slope 1.01 along the boundary at \(0,"),
        ({"dirichlet": {"left": 0, "right": 1.01}}, "No function has the Dirichlet data"),
        ({"dirichlet": {"left": 0, "right": 30}}, "No function has the Dirichlet data"),
        ({"max_gradient": lambda x: x[0] - 0.5}, "must not be negative"),
        ({"max_gradient": 0}, "zero everywhere"),
        ({"max_gradient": np.nan}, "NaN"),
        ({"max_gradient": None}, "max_gradient must be"),
        ({"dirichlet": {}, "load": 1}, "Dirichlet"),
    ],
)
def test_problems_without_a_solution_are_refused(data, words):
    with pytest.raises(pg.InputError, match=words):
        pg.GradientProblem(pg.rectangle(4, 4), **{"max_gradient": 1} | data).solve()


def test_a_slowness_must_be_finite():
    with pytest.raises(pg.InputError, match="slowness"):
        pg.EikonalProblem(pg.interval(4), slowness=np.inf)


def laplacian(mesh, load):
    space = pg.h1_space(mesh, 2)
    a, b = pg.BilinearForm(space), pg.LinearForm(space)
    a.AddDomainIntegrator(mfem.DiffusionIntegrator())
    b.AddDomainIntegrator(mfem.DomainLFIntegrator(mfem.ConstantCoefficient(load)))
    return a, b


def test_a_form_takes_the_same_bound():
    result = pg.FormProblem(*laplacian(pg.disk(3), 4), max_gradient=1).solve()
    assert result.u.l2_error(torsion) < 1e-4
    assert result.plastic([0.8, 0]) == 1


@pytest.mark.parametrize("pair", ["lumped", "broken", "continuous"])
def test_a_form_takes_it_together_with_a_bound_on_u(pair):
    """The slope 1 up to x = 1/4, then a parabola that meets the ceiling at x = 3/8."""
    exact = lambda x: (lambda s: np.where(s < 0.25, s, 0.3125 - 4 * np.minimum(s - 0.375, 0) ** 2))(
        to_the_sides(x)
    )
    problem = pg.FormProblem(
        *laplacian(pg.interval(32), 8), max_gradient=1, upper=0.3125, pair=pair
    )
    result = problem.solve()
    assert result.u.l2_error(exact) < 1e-4
    assert result.multiplier.integral() == approx(-2, rel=0.05)


def test_a_result_is_saved_drawn_and_used_again(tmp_path):
    bound = lambda x: np.where(x[0] < 0.5, 1 + x[1], np.inf)
    problem = pg.GradientProblem(pg.rectangle(4, 4), 2, max_gradient=bound, load=20)
    result, x = problem.solve(), np.random.default_rng(0).random((2, 40))
    result.save(tmp_path / "bar.pg")
    loaded = pg.load(tmp_path / "bar.pg")
    for name in "u", "multiplier", "gradient_feasible", "plastic":
        assert getattr(loaded, name)(x) == approx(getattr(result, name)(x), abs=1e-12)
    assert problem.solve(initial=loaded).u.l2_error(result.u) < 1e-6
    titles = [ax.get_title() for ax in loaded.plot(tmp_path / "bar.png").axes]
    assert "plastic zone" in titles
    loaded.save_paraview(tmp_path)
    assert b'Name="plastic"' in next(tmp_path.rglob("*.vtu")).read_bytes()


def test_arrival_times_are_drawn_without_a_plastic_zone(tmp_path):
    pg.EikonalProblem(pg.interval(4)).solve().save(tmp_path / "times.pg")
    axes = pg.load(tmp_path / "times.pg").plot(tmp_path / "times.png").axes
    assert [ax.get_title() for ax in axes] == ["$u$", "convergence"]


def test_two_ranks_give_the_serial_answer(mpirun):
    make = (
        "pg.GradientProblem(pg.disk(3), max_gradient=1, load=4), pg.EikonalProblem(pg.box(4, 4, 4))"
    )
    code = f"[(r.linear_solves, r.u.integral()) for r in (p.solve() for p in [{make}])]"
    output = mpirun(2, "-c", f"import pyproxgal as pg; a = {code}; print(a, end=', ')").stdout
    assert np.array(eval(output)[0]) == approx(np.array(eval(code)), rel=1e-5)
