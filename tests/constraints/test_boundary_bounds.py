"""boundary_lower and boundary_upper, against the thin obstacle u = Re (x − 1/3 + iy)^{3/2}."""

import numpy as np
import pytest

import pyproxgal as pg

zeta = lambda x: x[0] - 1 / 3 + 1j * np.abs(x[1])
exact = lambda x: (zeta(x) ** 1.5).real
gradient = lambda x: (
    1.5 * np.array([(zeta(x) ** 0.5).real, -(zeta(x) ** 0.5).imag, 0 * x[0]][: len(x)])
)
force = lambda x: 1.5 * np.sqrt(np.maximum(1 / 3 - x[0], 0))
LINE = np.array([np.linspace(-1, 1, 201), np.zeros(201)])
PAIRS = "broken", "bubble", "continuous", "lumped"


def thin(n, order=1, cell="quad", **changes):
    mesh = pg.rectangle(2 * n, n, ((-1, 1), (0, 1)), cell)
    data = {"dirichlet": exact, "boundary_lower": {"bottom": 0}, "pair": "lumped"}
    return pg.ObstacleProblem(mesh, order, **data | changes)


@pytest.mark.parametrize(
    ("pair", "order", "cell", "rate"),
    [
        ("lumped", 1, "quad", 1.0),
        ("lumped", 4, "quad", 1.5),
        ("broken", 1, "quad", 1.5),
        ("bubble", 1, "triangle", 1.0),
        ("continuous", 2, "triangle", 1.5),
    ],
)
def test_the_thin_obstacle_converges_in_a_steady_number_of_solves(pair, order, cell, rate):
    results = [thin(n // order, order, cell, pair=pair).solve() for n in (8, 32)]
    coarse, fine = (result.u.h1_error(exact, gradient) for result in results)
    assert np.log2(coarse / fine) / 2 > rate - 0.1
    assert results[1].boundary_multiplier.l2_error(force) < 0.01
    assert max(result.linear_solves for result in results) <= 16


def test_an_upper_bound_mirrors_a_lower_one_at_any_level_and_scale():
    plain = thin(6, 2).solve()
    mirrored = thin(
        6,
        2,
        diffusion=1e-9,
        dirichlet=lambda x: 1e6 * (1000 - exact(x)),
        boundary_lower=None,
        boundary_upper={"bottom": 1e9},
    ).solve()
    assert 1000 - mirrored.u(LINE) / 1e6 == pytest.approx(plain.u(LINE), abs=1e-6)
    pushes = -1e3 * mirrored.boundary_multiplier(LINE)
    assert pushes == pytest.approx(plain.boundary_multiplier(LINE), abs=1e-4)


def test_tetrahedra_give_the_same_force():
    mesh = pg.box(16, 6, 1, ((-1, 1), (0, 1), (0, 0.25)), "tet")
    data = {("left", "right", "back"): exact}
    result = pg.ObstacleProblem(mesh, 2, dirichlet=data, boundary_lower={"front": 0}, pair="lumped")
    multiplier = result.solve().boundary_multiplier
    assert multiplier.l2_error(force) < 0.03 * multiplier.l2_error()
    assert multiplier.integral() == pytest.approx((4 / 3) ** 1.5 / 4, rel=0.01)


def test_a_thin_obstacle_inside_the_domain_feels_both_sides():
    mesh = pg.rectangle(16, 16, ((-1, 1), (-1, 1)))
    x = np.array(mesh.GetVertexArray())
    line = np.flatnonzero(x[:, 1] == 0)
    for ends in np.transpose([line[:-1], line[1:]]):
        mesh.AddBdrSegment(*map(int, ends), 7)
    mesh.FinalizeTopology(False)
    mesh.SetAttributes()
    result = pg.ObstacleProblem(
        mesh, 2, dirichlet=exact, boundary_lower={7: 0}, pair="lumped"
    ).solve()
    assert result.u.l2_error(exact) < 1e-3
    assert result.boundary_multiplier.l2_error(lambda x: 2 * force(x)) < 0.05


@pytest.mark.parametrize("pair", PAIRS)
def test_bounds_in_the_domain_and_on_both_ends_act_together(pair):
    """u″ = 8 above u = 0 leaves u = 4(x − ¼)² on the left, and 4(x − ⅞)² on the right."""
    bounds = {"boundary_lower": {"left": 0.25}, "boundary_upper": {"right": 1 / 16}}
    result = pg.ObstacleProblem(
        pg.rectangle(32, 1),
        load=-8,
        lower=0,
        dirichlet={},
        neumann={"right": 3},
        pair=pair,
        **bounds,
    ).solve()
    parabolas = lambda x: 4 * (x[0] - np.clip(x[0], 0.25, 0.875)) ** 2
    assert result.u.l2_error(parabolas) < 1.5e-3
    # On a nodal pair the load of the end's own half cell is in it too.
    assert result.boundary_multiplier([[0, 1], [0.5, 0.5]]) == pytest.approx([2, -2], abs=0.02)
    assert max(result.kkt()[:2]) < 5e-3


@pytest.mark.parametrize("pair", PAIRS)
def test_bounds_that_touch_each_other_act_like_dirichlet_data(pair):
    data = {"load": lambda x: 40 * (x[0] - 0.6), "lower": 0, "pair": pair}
    result = pg.ObstacleProblem(pg.rectangle(8, 8), boundary_upper={"bottom": 0}, **data).solve()
    assert result.u.l2_error(pg.ObstacleProblem(pg.rectangle(8, 8), **data).solve().u) < 2e-3


def test_only_the_bound_holds_a_floating_membrane():
    data = {"dirichlet": {}, "boundary_lower": {"left": 1000, "right": 999}}
    result = pg.ObstacleProblem(pg.interval(4), load=-1, **data).solve()
    assert result.u.l2_error(lambda x: 1000 - x[0] + x[0] ** 2 / 2) < 1e-6
    assert result.boundary_multiplier([0, 1]) == pytest.approx([1, 0], abs=1e-5)
    with pytest.raises(pg.InputError, match="pushes u up"):
        pg.ObstacleProblem(pg.interval(4), load=1, **data).solve()


def test_dirichlet_data_rule_at_a_corner_and_a_bound_may_end():
    ending = lambda x: np.where(x[0] < 0, 0.5, -np.inf)
    result = thin(4, dirichlet=0, boundary_lower={"bottom": ending}).solve()
    assert result.u([[-1, -0.75, -0.25], [0, 0, 0]]) == pytest.approx([0, 0.5, 0.5], abs=1e-6)
    assert 0 < result.u([0, 0]) < 0.4


def test_adaptivity_finds_the_free_boundary_and_estimates_the_error():
    ratios = []
    watch = lambda result: ratios.append(result.estimate / result.u.h1_error(exact, gradient))
    result = thin(2, pair="broken").solve_adaptive(max_dofs=1500, on_level=watch)
    assert 0.5 < min(ratios) < max(ratios) < 2
    assert result.u.h1_error(exact, gradient) < 6e-4  # a uniform mesh needs 8,000 unknowns
    assert result.levels[-1]["linear_solves"] < result.levels[0]["linear_solves"]


def test_the_estimate_sees_a_bound_that_the_nodes_miss():
    bump = lambda x: 0.1 * np.sin(2 * np.pi * x[0]) ** 2
    result = thin(2, dirichlet=0, boundary_lower={"bottom": bump}).solve_adaptive(max_dofs=400)
    assert result.u([0.25, 0]) == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize(("cell", "order"), [("quad", 1), ("triangle", 1), ("triangle", 2)])
def test_u_feasible_and_violation_look_between_the_nodes(cell, order, tmp_path):
    cap = lambda x: 0.5 - 2 * (x[0] - 0.06) ** 2 - (x[0] - 0.06) ** 4
    result = thin(4, order, cell, dirichlet=0, boundary_lower={"bottom": cap}).solve()
    result.save(tmp_path / "a.pg")
    excess, above = (cap(LINE) - result.u(LINE)).max(), LINE + np.array([[0], [0.01]])
    for each in result, pg.load(tmp_path / "a.pg"):
        assert 0 < each.violation == pytest.approx(excess, rel=0.3)
        assert each.u_feasible(LINE) == pytest.approx(np.maximum(result.u(LINE), cap(LINE)))
        assert each.u_feasible(above) == pytest.approx(result.u(above))


def test_a_peak_between_the_nodes_is_warned_of():
    peak = lambda x: 1 - 10 * np.abs(x[0] - 0.25)
    with pytest.warns(pg.AccuracyWarning, match=r"bound on the boundary by .* at \(0\.\d+, 0\)"):
        thin(2, dirichlet=0, boundary_lower={"bottom": peak}).solve()


def test_the_result_is_saved_drawn_and_taken_as_initial(tmp_path):
    cap = lambda x: 0.1 - np.sqrt(1 - x[1]) * x[0] ** 2
    problem = thin(4, 2, boundary_lower={"bottom": cap}, boundary_upper={"top": 0.2}, lower=-2)
    result = problem.solve()
    result.save(tmp_path / "a.pg")
    loaded = pg.load(tmp_path / "a.pg")
    assert isinstance(loaded, pg.Result)
    assert loaded.boundary_multiplier(LINE) == pytest.approx(result.boundary_multiplier(LINE))
    assert loaded.kkt() == pytest.approx(result.kkt())
    assert problem.solve(initial=loaded).linear_solves <= 5
    titles = [ax.get_title() for ax in loaded.plot(tmp_path / "a.png").axes]
    assert "multiplier on the boundary" in titles


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary_lower": 0}, "boundary_lower must be a dict"),
        ({"boundary_lower": {"floor": 0}}, "Unknown boundary part 'floor' in boundary_lower"),
        ({"boundary_lower": {"bottom": np.nan}}, "boundary_lower is NaN"),
        ({"dirichlet": {"bottom": 0}}, "both dirichlet and boundary_lower"),
        ({"boundary_upper": {"bottom": -1}}, r"boundary_lower \(0\) exceeds boundary_upper"),
        ({"upper": -1, "dirichlet": -2}, r"boundary_lower \(0\) exceeds upper"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(pg.InputError, match=message):
        thin(2, **changes)
