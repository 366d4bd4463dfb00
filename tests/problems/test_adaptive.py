import experiment5
import numpy as np
import pytest
from exact import DATA, MESHES, PAIRS, ROOT, Ball, sphere

import pyproxgal as pg


def run(problem, u, gradient, **options):
    """The result, its error, and the estimate over the error on the levels past the first two."""
    errors = []
    result = problem.solve_adaptive(
        on_level=lambda r: errors.append(r.u.h1_error(u, gradient)), **options
    )
    ratios = np.array([level.estimate for level in result.levels]) / errors
    assert len(errors) > 2
    assert 0.2 < ratios[2:].min() <= ratios[2:].max() < 5
    assert result.dofs == result.levels[-1].dofs <= options.get("max_dofs", np.inf)
    return result, errors[-1]


@pytest.mark.parametrize(("order", "max_dofs", "target"), [(1, 50_000, 5e-4), (2, 150_000, 1e-4)])
def test_the_sphere_needs_a_fraction_of_the_unknowns(order, max_dofs, target):
    problem = pg.ObstacleProblem(pg.disk(1), order, lower=sphere.obstacle)
    result, error = run(problem, sphere.solution, sphere.gradient, max_dofs=max_dofs)
    assert error <= target
    assert result.mesh.Nonconforming()


@pytest.mark.parametrize("order", [1, 2])
def test_a_corner_singularity_converges_at_the_best_rate(order):
    angle = lambda x: (np.arctan2(x[1], x[0]) + 0.5) % (2 * np.pi) - 0.5
    u = lambda x: np.hypot(*x) ** (2 / 3) * np.sin(2 * angle(x) / 3)
    gradient = lambda x: (
        np.hypot(*x) ** (-1 / 3) / 1.5 * np.array([-np.sin(angle(x) / 3), np.cos(angle(x) / 3)])
    )
    problem = pg.ObstacleProblem(
        pg.read_mesh(ROOT / "meshes" / "l-shape.mesh"), order, lower=-0.1, dirichlet=u
    )
    levels = run(problem, u, gradient, max_dofs=8000)[0].levels
    slope = np.log(levels[-6].estimate / levels[-1].estimate) / np.log(
        levels[-1].dofs / levels[-6].dofs
    )
    assert slope > 0.9 * (order + 1) / 2


def test_the_estimate_holds_for_a_discontinuous_obstacle():
    problem = pg.ObstacleProblem(pg.disk(1), lower=experiment5.obstacle)
    result = run(problem, experiment5.exact, experiment5.exact_gradient, max_dofs=20_000)[0]
    assert result.u.l2_error(experiment5.exact) < 1e-2


@pytest.mark.parametrize("name", MESHES)
def test_every_kind_of_mesh_is_refined(name):
    dim, make = MESHES[name]
    truth = Ball(dim)
    data = {"load": truth.load, "dirichlet": truth.u, "lower": 0, "upper": 10}
    problem = pg.ObstacleProblem(make(2), **data)
    first = problem.solve().u.h1_error(truth.u, truth.gradient)
    _, error = run(problem, truth.u, truth.gradient, max_dofs=[100, 3000, 15000][dim - 1])
    assert error < first / 2


@pytest.mark.parametrize("pair", PAIRS)
def test_tol_is_met_with_fluxes_and_all_terms(pair):
    truth, diffusion = Ball(2), 1e3
    load = lambda x: diffusion * (truth.load(x) + truth.gradient(x)[0] + truth.u(x))
    problem = pg.ObstacleProblem(
        pg.rectangle(3, 3),
        2,
        load=lambda x: -load(x),
        upper=0,
        dirichlet={"top": lambda x: -truth.u(x)},
        neumann={"right": lambda x: -diffusion * truth.gradient(x)[0]},
        diffusion=diffusion,
        velocity=(diffusion, 0),
        reaction=diffusion,
        pair=pair,
    )
    result, error = run(problem, lambda x: -truth.u(x), lambda x: -truth.gradient(x), tol=4e-3)
    assert result.estimate <= 4e-3 < result.levels[-2].estimate
    assert error < 8e-3


def test_the_curved_boundary_is_refined_onto_the_circle():
    u = lambda x: (1 - x[0] ** 2 - x[1] ** 2) / 4
    result = pg.ObstacleProblem(pg.disk(), load=1, lower=-1).solve_adaptive(max_dofs=10_000)
    # Quadratic geometry frozen on five cells misses the area by 1e-2.
    assert result.u.integral() == pytest.approx(np.pi / 8, abs=1e-6)
    assert result.u.h1_error(u, lambda x: -x / 2) < 2e-4


def test_any_nurbs_mesh_keeps_its_geometry():
    mesh = pg.read_mesh(DATA / "square-disc-nurbs.mesh")
    result = pg.ObstacleProblem(mesh, load=1, lower=0).solve_adaptive(max_dofs=8000)
    assert pg.ObstacleProblem(result.mesh, dirichlet=1).solve().u.integral() == pytest.approx(
        1 - np.pi * 0.04, abs=1e-6
    )


def test_a_budget_that_ends_before_the_tolerance_warns():
    problem = pg.ObstacleProblem(pg.disk(1), lower=sphere.obstacle)
    with pytest.warns(UserWarning, match="max_dofs"):
        assert problem.solve_adaptive(1e-6, 1000).estimate > 1e-6


def test_an_exact_solution_needs_no_refinement():
    problem = pg.ObstacleProblem(pg.rectangle(2, 2), dirichlet=lambda x: x[0], lower=-1)
    assert len(problem.solve_adaptive(1e-5).levels) == 1
