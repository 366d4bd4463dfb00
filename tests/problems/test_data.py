"""Matrices, vanishing diffusion, Robin conditions, point sources and data by region."""

import numpy as np
import pytest
from exact import MESHES, PAIRS, Wave, rate
from pytest import approx

import pyproxgal as pg
from pyproxgal import mfem

K = np.array([[2.0, 0.6, -0.3], [0.2, 1.0, 0.1], [-0.3, 0.1, 0.5]])  # not symmetric


def layers(n=4, cell="quad"):
    """The unit square, with the attribute 1, "wool", left of x = 1/2 and 2, "brick", right."""
    kind = mfem.Element.QUADRILATERAL if cell == "quad" else mfem.Element.TRIANGLE
    mesh = mfem.Mesh.MakeCartesian2D(n, n, kind)
    x = np.array(mesh.GetVertexArray())[:, 0]
    for e in range(mesh.GetNE()):
        mesh.SetAttribute(e, 1 + int(x[mesh.GetElementVertices(e)].mean() > 0.5))
    mesh.SetAttributes()
    for number, name in enumerate(("wool", "brick"), 1):
        mesh.attribute_sets.SetAttributeSet(name, mfem.intArray([number]))
    return mesh


class Varying(mfem.MatrixPyCoefficient):
    def EvalValue(self, x):
        return K[:2, :2] * (1 + x[0])


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda x: K[:2, :2, None] * (1 + x[0]),
        lambda x: [[k * (1 + x[0]) for k in row] for row in K[:2, :2]],
        lambda x: K[:2, :2] * (1 + float(x[0])),
        [[lambda x, k=k: k * (1 + x[0]) for k in row] for row in K[:2, :2]],
        {1: lambda x: K[:2, :2, None] * (1 + x[0]), "brick": Varying(2)},
    ],
    ids=["array", "lists", "one point", "entries", "regions and MFEM"],
)
def test_a_varying_matrix_in_any_form_has_its_rows_and_columns_right(diffusion):
    """u = y has the flux (1 + x)·(K₀₁, K₁₁)."""
    data = dict(load=-K[0, 1], neumann={2: 2 * K[0, 1]}, dirichlet=lambda x: x[1])
    problem = pg.ObstacleProblem(layers(2), diffusion=diffusion, **data)
    assert problem.solve().u.l2_error(lambda x: x[1]) < 1e-9


@pytest.mark.parametrize(
    ("name", "pair"),
    [("curved", "broken"), ("mixed", "bubble"), ("hanging quad", "continuous"), ("tet", "lumped")],
)
def test_a_matrix_and_robin_conditions_converge_at_the_full_rate(name, pair):
    dim, make = MESHES[name]
    wave, k = Wave(dim), K[:dim, :dim]
    datum = lambda x: k[0] @ wave.gradient(x) + (1 + x[1]) * wave.u(x)
    data = dict(
        diffusion=k,
        load=lambda x: wave.k @ k @ wave.k * np.sin(wave.k @ x),
        robin={lambda x: x[0] > 1 - 1e-9: (lambda x: 1 + x[1], datum)},
        dirichlet=wave.u,
        lower=0,
    )
    results = [pg.ObstacleProblem(make(n), 2, pair=pair, **data).solve(1e-8) for n in (2, 4)]
    assert rate(*(r.u.h1_error(wave.u, wave.gradient) for r in results)) > 1.7


def test_streamline_diffusion_is_consistent_with_a_matrix():
    exact = lambda x: x[0] * x[1] + x[0] ** 2
    load = lambda x: 30 * (x[1] + 2 * x[0]) - K[0, 1] - K[1, 0] - 2 * K[0, 0]
    data = dict(diffusion=K[:2, :2], velocity=(30, 0), load=load, dirichlet=exact, upper=None)
    problem = pg.AdvectionDiffusionProblem(layers(2), 2, lower=None, stabilization="supg", **data)
    assert problem.solve().u.l2_error(exact) < 1e-9


@pytest.mark.parametrize("pair", PAIRS)
def test_an_option_with_no_volatility_is_exercised_at_once(pair):
    payoff = lambda x: np.maximum(100 - np.exp(x[0]), 0)
    data = dict(velocity=[-0.05], reaction=1.05, load=payoff, lower=payoff, dirichlet=payoff)
    problem = pg.ObstacleProblem(pg.interval(200, (3.6, 5.6)), diffusion=0, pair=pair, **data)
    assert problem.solve().u(np.log(90)) == approx(10, abs=0.002)


@pytest.mark.parametrize("pair", PAIRS)
def test_pure_transport_needs_data_at_the_inflow_only(pair):
    exact = lambda x: np.sin(x[1] - x[0] / 2) ** 2
    inflow = {("left", "bottom"): exact}
    problem = pg.AdvectionDiffusionProblem(
        pg.rectangle(6, 6), 2, diffusion=0, velocity=(2, 1), dirichlet=inflow, lower=-1, pair=pair
    )
    assert problem.solve().u.l2_error(exact) < 3e-4


def test_diffusion_may_vanish_in_one_direction_or_one_region():
    along_x = pg.ObstacleProblem(
        layers(), diffusion=[[1, 0], [0, 0]], load=lambda x: 2 * x[1], dirichlet={(2, 4): 0}
    )
    assert along_x.solve().u.l2_error(lambda x: x[0] * (1 - x[0]) * x[1]) < 1e-9
    exact = lambda x: np.maximum(x[0] - 0.5, 0) ** 2
    load = {"brick": lambda x: exact(x) - 2}
    half = pg.ObstacleProblem(
        layers(), diffusion={"wool": 0, "brick": 1}, reaction=1, load=load, dirichlet=exact
    )
    assert half.solve().u.l2_error(exact) < 1e-9


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("coefficient", [1e-6, 1, 1e12])
def test_robin_ends_hold_u_over_an_obstacle(pair, coefficient):
    exact = lambda x: 4 * np.maximum(abs(x[0] - 0.5) - 0.25, 0) ** 2
    ends = {("left", "right"): (coefficient, 2 + coefficient / 4)}
    problem = pg.ObstacleProblem(pg.interval(32), 2, load=-8, lower=0, robin=ends, pair=pair)
    assert problem.solve().u.l2_error(exact) < 3e-4


def test_the_other_problems_take_robin_ends_and_sources():
    exact, mesh = lambda x: 2 + np.minimum(x[0], 1 - x[0]), pg.interval(8)
    data = dict(robin={"right": (3, 5)}, point_sources=[(0.5, 2)], dirichlet=2)
    flow = dict(diffusion=1, velocity=1, load=lambda x: np.sign(0.5 - x[0]), stabilization="supg")
    for problem in (
        pg.EntropicPoissonProblem(mesh, 3, load=lambda x: np.log(exact(x)), **data),
        pg.AdvectionDiffusionProblem(mesh, upper=9, **flow, **data),
    ):
        assert problem.solve(1e-9).u.l2_error(exact) < 1e-6


@pytest.mark.parametrize("pair", PAIRS)
def test_point_sources_in_1d_are_exact_at_the_vertices(pair):
    green = lambda x, y: np.minimum(x, y) * (1 - np.maximum(x, y))
    data = dict(load=mfem.DeltaCoefficient(0.5, 3.0), point_sources=[(0.3, 2), ([0.31], -0.5)])
    problem, x = pg.ObstacleProblem(pg.interval(8), lower=-1, pair=pair, **data), np.arange(9) / 8
    exact = 2 * green(x, 0.3) - 0.5 * green(x, 0.31) + 3 * green(x, 0.5)
    assert problem.solve(1e-9).u(x) == approx(exact, abs=1e-7)


def test_streamline_diffusion_carries_a_source_downstream_only():
    data = dict(diffusion=0, velocity=2, dirichlet={"left": 0}, lower=None, upper=None)
    problem = pg.AdvectionDiffusionProblem(pg.interval(8), point_sources=[(0.3125, 2)], **data)
    assert problem.solve().u([0.125, 0.25, 0.375, 0.875]) == approx([0, 0, 1, 1], abs=1e-9)


def test_a_well_in_2d_adapts_to_its_logarithm():
    exact = lambda x: -np.log(np.hypot(*x)) / (2 * np.pi)
    result = pg.ObstacleProblem(pg.disk(1), point_sources=[((0, 0), 1)]).solve_adaptive(tol=1e-2)
    x = np.array([[0.02, 0.2, -0.5], [0.01, 0.1, 0.3]])
    assert result.u(x) == approx(exact(x), rel=2e-3)


@pytest.mark.parametrize("pair", ["broken", "lumped"])
def test_materials_in_series(pair):
    data = dict(dirichlet={4: 0, 2: 1.25}, lower={"wool": -1}, pair=pair)
    problem = pg.ObstacleProblem(layers(), diffusion={("wool", 2): 1, "brick": 4}, **data)
    assert problem.solve().u([0.5, 0.3]) == approx(1, abs=1e-5)


@pytest.mark.parametrize("cell", ["quad", "triangle"])
@pytest.mark.parametrize("region", [1, 2])
def test_the_tighter_bound_rules_at_a_node_between_regions(cell, region):
    mesh, data = layers(4, cell), dict(load=-8, dirichlet={(2, 4): 0}, pair="lumped")
    on_cells = np.where(np.array(mesh.GetAttributeArray()) == region, 0, -np.inf)
    for lower in {region: 0}, pg.Field.from_cells(mesh, on_cells):
        u = pg.ObstacleProblem(mesh, lower=lower, **data).solve().u
        assert u([[0.5] * 3, [0, 0.25, 1]]) == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "more",
    [
        dict(diffusion=[[1, 0.4], [0.4, 0.5]], load=lambda x: 6.925 * (Wave(2).u(x) - 2)),
        dict(robin={"right": (5, lambda x: Wave(2).gradient(x)[0] + 5 * Wave(2).u(x))}),
    ],
    ids=["matrix", "robin"],
)
def test_the_estimate_follows_the_error(more):
    wave = Wave(2)
    data = dict(load=wave.load, dirichlet=wave.u, lower=0) | more
    result = pg.ObstacleProblem(pg.rectangle(8, 8), **data).solve_adaptive(tol=1)
    assert 0.5 < result.estimate / result.u.h1_error(wave.u, wave.gradient) < 4


def test_the_estimate_vanishes_where_a_source_is_resolved():
    problem = pg.ObstacleProblem(pg.interval(4), point_sources=[(0.25, 1)], robin={2: (1, 1)})
    assert problem.solve_adaptive(tol=1).estimate < 1e-10


@pytest.mark.parametrize("pair", ["broken", "bubble", "lumped"])
def test_the_operator_has_the_same_data(pair):
    data = dict(diffusion=K[:2, :2], robin={2: (2, 7)}, point_sources=[((0.3, 0.4), -1)])
    problem = pg.ObstacleProblem(layers(2), lower=0, dirichlet=3, pair=pair, **data)
    operator = problem.operator(2.0, 0)
    x, residual = operator.initial_guess(), mfem.Vector()
    for _ in range(12):
        operator.Mult(x, residual)
        matrix = operator.GetGradient(x).ToDenseMatrix().GetDataArray()
        x.GetDataArray()[:] -= np.linalg.solve(matrix, residual.GetDataArray())
    with pytest.raises(pg.ConvergenceError) as caught:
        problem.solve(steps=2.0, newton_steps=30, max_iterations=1, initial=1, rtol=1e-11)
    assert operator.fields(x)[0].l2_error(caught.value.result.u) < 1e-7


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"diffusion": [[1, 2], [2, 1]]}, "eigenvalue -1 at"),
        ({"diffusion": [1, 2]}, "2 × 2 matrix"),
        ({"diffusion": np.eye(3)}, "2 × 2 matrix"),
        ({"diffusion": [[1, 0], [0, np.nan]]}, "diffusion is NaN"),
        ({"diffusion": lambda x: np.ones((3, 3, x.shape[1]))}, "wrong shape"),
        ({"diffusion": mfem.IdentityMatrixCoefficient(3)}, "must be 2 × 2, but is 3 × 3"),
        ({"diffusion": {"wool": 1}}, r"no value on .*\[2\], named \['brick'\]"),
        ({"diffusion": {"wool": 1, "brick": 0}}, r"vanishes in the whole cell at \(0\.5"),
        ({"load": {"steel": 1}}, "Unknown region 'steel' in load.*'wool'"),
        ({"lower": {3: 0}}, r"Unknown region 3 in lower.*\[1, 2\]"),
        ({"robin": {1: 2}}, r"\(coefficient, datum\)"),
        ({"robin": {1: (-1, 0)}}, "must not be negative"),
        ({"robin": {1: (1, 0)}, "neumann": {1: 0}}, "both neumann and robin"),
        ({"robin": {1: (1, 0)}, "dirichlet": {1: 0}}, "both dirichlet and robin"),
        ({"point_sources": [((1.01, 0.5), 1)]}, r"at \(1.01, 0.5\) lies outside"),
        ({"point_sources": [(0.5, 1)]}, "2 coordinates"),
        ({"point_sources": ((0.5, 0.5), 1)}, "list of"),
        ({"point_sources": [((0.5, 0.5), np.nan)]}, "strength"),
        ({"load": mfem.DeltaCoefficient(0.5, 1.0)}, "1 coordinates"),
        ({"lower": mfem.DeltaCoefficient(0.5, 0.5, 1.0)}, "lower cannot take"),
    ],
)
def test_bad_data_are_refused(arguments, words):
    with pytest.raises(pg.InputError, match=words):
        pg.ObstacleProblem(layers(), **arguments).solve()


def test_data_on_two_ranks(mpirun, tmp_path):
    mpirun(2, __file__.replace("test_data", "data_on_ranks"), tmp_path / "chain.pg")
