"""Bad input gets an InputError that names the cause."""

import numpy as np
import pytest
from exact import DATA

import pyproxgal as pg

square = lambda: pg.rectangle(3, 3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"lower": 0.1}, r"lower obstacle \(0.1\) lies above the Dirichlet data \(0\)"),
        ({"upper": lambda x: x[0] - 0.5}, "upper obstacle .* below the Dirichlet"),
        ({"lower": 1, "upper": -1}, "lower .* exceeds upper"),
        (
            {"lower": lambda x: 9 * x[0] * (1 - x[0]) * x[1] * (1 - x[1]), "upper": 0.5},
            "exceeds upper",
        ),
        ({"load": np.nan}, "load is NaN or infinite"),
        ({"load": lambda x: np.sqrt(x[0] - 0.5)}, r"load is NaN or infinite at \("),
        ({"lower": np.inf}, "For no bound there, use -inf"),
        ({"dirichlet": lambda x: 1 / x[0]}, "dirichlet is NaN or infinite"),
        ({"neumann": {"top": np.inf}}, "neumann is NaN"),
        ({"load": lambda x: x}, r"load has the wrong shape.*\(2, "),
        ({"load": lambda x: np.ones(3)}, "load has the wrong shape"),
        ({"load": lambda x: x[0][:, None]}, "load has the wrong shape"),
        ({"load": lambda x: None}, "load must give real numbers"),
        ({"load": lambda x: 1j * x[0]}, "load must give real numbers"),
        ({"load": lambda x: x[2]}, "load failed .*IndexError"),
        ({"load": lambda x, y: x}, "load failed .*TypeError"),
        ({"load": "1"}, "load must be a number"),
        ({"load": None}, "load must be a number"),
        ({"load": np.ones(16)}, "load must be a number"),
        ({"velocity": (1, 2, 3)}, "velocity needs 2 components"),
        ({"velocity": 1}, "velocity must be a vector"),
        ({"velocity": lambda x: np.ones((3, x.shape[1]))}, "velocity has the wrong shape"),
        ({"order": 0}, "order must be an integer"),
        ({"order": 1.5}, "order must be an integer"),
        ({"order": True}, "order must be an integer"),
        ({"order": 500}, "order=500 .* GB"),
        ({"order": 10**30}, "order=.* GB"),
        ({"pair": "taylor-hood"}, "pair must be one of"),
        ({"dirichlet": {"north": 0}}, "Unknown boundary part 'north'.*'left'"),
        ({"dirichlet": {7: 0}}, r"Unknown boundary part 7.*\[1, 2, 3, 4\]"),
        ({"neumann": {0: 0}}, "Unknown boundary part 0"),
        ({"dirichlet": {lambda x: x[0] > 2: 0}}, "holds on no boundary face"),
        ({"neumann": 1}, "neumann must be a dict"),
        ({"dirichlet": {"top": 0}, "neumann": {3: 1}}, "both dirichlet and neumann"),
        ({"diffusion": 0}, "diffusion must be positive"),
        ({"diffusion": lambda x: x[0] - 0.5}, "diffusion must be positive or zero, but is -"),
        ({"reaction": -1}, "reaction must not be negative"),
        ({"dirichlet": {}, "lower": 0}, "up to a constant"),
        ({"dirichlet": {}, "lower": 0, "load": 1}, "pushes u up"),
        ({"comm": 4}, "comm must be"),
    ],
)
def test_a_bad_problem_is_refused(arguments, words):
    with pytest.raises(pg.InputError, match=words):
        pg.ObstacleProblem(square(), **arguments).solve()


@pytest.mark.parametrize(
    "options",
    [
        {"rtol": -1},
        {"atol": np.nan},
        {"steps": 0},
        {"steps": "auto"},
        {"steps": lambda k: 1 - k},
        {"max_iterations": 0},
        {"newton_steps": 0},
        {"newton_steps": lambda k: 0.5},
        {"initial": lambda x: np.nan * x[0]},
        {"callback": 3},
    ],
)
def test_a_bad_option_is_named(options):
    problem = pg.ObstacleProblem(square(), lower=0, load=1)
    with pytest.raises(pg.InputError, match=next(iter(options))):
        problem.solve(**options)


def inverted():
    mesh = square()
    mesh.GetVertexArray(5)[:] = (0.9, 0.9)
    return mesh


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: "square.mesh", "must be an MFEM mesh"),
        (pg.mfem.Mesh, "no cells"),
        (lambda: pg.mfem.Mesh(str(DATA / "inline-pyramid.mesh")), "pyramids"),
        (lambda: pg.mfem.Mesh(str(DATA / "star-surf.mesh")), "surface"),
        (inverted, "inverted"),
    ],
)
def test_an_unsupported_mesh_is_refused(make, words):
    with pytest.raises(pg.InputError, match=words):
        pg.ObstacleProblem(make(), lower=-1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pg.disk(30), "refine=30 .* GB"),
        (lambda: pg.disk(10**9), "refine=.* GB"),
        (lambda: pg.disk(-1), "refine must be"),
        (lambda: pg.box(10**4, 10**4, 10**4), "GB"),
        (lambda: pg.interval(0), "n must be"),
        (lambda: pg.interval(4, (1, 1)), "bounds"),
        (lambda: pg.rectangle(2, 2, (0, 1)), "bounds"),
        (lambda: pg.rectangle(2, 2, cell="hex"), "cell must be"),
        (lambda: pg.ObstacleProblem(pg.interval(1), 100), "limit of 64"),
        (lambda: pg.EntropicPoissonProblem(square(), dirichlet=1, temperature=0), "temperature"),
        (lambda: pg.EntropicPoissonProblem(square(), dirichlet=1, lower=None), "needs a bound"),
        (
            lambda: pg.AdvectionDiffusionProblem(square(), diffusion=1, velocity=0, dirichlet=2),
            "below",
        ),
        (lambda: pg.AdvectionDiffusionProblem(square(), diffusion=1, velocity=0, rho=0), "rho"),
        (lambda: pg.ObstacleProblem(square(), lower=0).solve_adaptive(), "tol, max_dofs"),
        (lambda: pg.ObstacleProblem(square(), lower=0).solve_adaptive(max_dofs=9), "already has"),
        (lambda: pg.ObstacleProblem(square(), lower=0).solve_adaptive(1, step=1), "no option"),
        (lambda: pg.ObstacleProblem(square(), lower=0).operator(0, 0), "alpha"),
        (lambda: pg.ObstacleProblem(square()).operator(1, 0), "without bounds"),
        (lambda: pg.ExpCoefficient(1.0), "grid function"),
        (lambda: pg.steps.geometric(0.5), "ratio"),
    ],
)
def test_other_bad_requests_are_refused(call, words):
    with pytest.raises(pg.InputError, match=words):
        call()
