"""Levels, the band and warm starts: few solves, and the answer of the plain proximal path."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from exact import sphere
from manufactured import Manufactured
from scipy.optimize import lsq_linear

import pyproxgal as pg
from pyproxgal.constraints.bounds import constraint
from pyproxgal.engines import SERIAL
from pyproxgal.engines.numbering import Numbering
from pyproxgal.linalg.assembly import Matrix
from pyproxgal.linalg.levels import solve_roughly
from pyproxgal.methods import newton

pytestmark = pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")


def test_the_levels_find_the_contact_set_of_a_string_between_two_bounds():
    n = 200
    x = np.arange(1, n + 1) / (n + 1)
    differences = (n + 1) * sp.diags([1.0, -1.0], [0, -1], (n + 1, n))
    load, lower, upper = 90 * np.sin(7 * x), -0.3 - x**2 / 4, np.where(x < 0.7, 0.2, np.inf)
    matrix = (differences.T @ differences).tocsr()
    target = np.linalg.lstsq(differences.T.toarray(), load)[0]
    exact = lsq_linear(differences.toarray(), target, (lower, upper), "bvls")
    found = solve_roughly(Matrix(Numbering(SERIAL, n), matrix), load, lower, upper, 1)
    assert min((exact.active_mask == side).sum() for side in (-1, 1)) > 10
    assert (1 * (found == upper) - (found == lower) != exact.active_mask).sum() <= 4
    assert found == pytest.approx(exact.x, abs=5e-3)


@pytest.mark.parametrize(
    ("mesh", "pair", "order", "cells", "most"),
    [
        ("quad", "broken", 1, 47, 5),
        ("triangle", "lumped", 1, 75, 5),
        ("curved", "lumped", 2, 37, 5),
        ("hanging quad", "broken", 2, 22, 8),
        ("mixed", "bubble", 2, 27, 8),
        ("segment", "broken", 1, 4000, 6),
        ("hex", "broken", 1, 11, 10),
    ],
)
def test_a_large_problem_takes_few_solves_to_the_same_answer(mesh, pair, order, cells, most):
    chosen = {"mesh": mesh, "pair": pair, "order": order, "cells": cells, "contact": "growing"}
    problem = Manufactured(cells, **chosen).problem()
    quick, plain = problem.solve(), problem.solve(initial=0)
    assert quick.linear_solves <= min(most, plain.linear_solves - 1)
    assert quick.u.l2_error(plain.u) < 1e-6 * plain.u.l2_error(0)


@pytest.mark.parametrize("seed", range(2000, 2016))
def test_levels_on_meshes_that_are_too_coarse_for_them_do_no_harm(seed, monkeypatch):
    case = Manufactured(seed, across=16, mesh=("quad", "triangle", "segment")[seed % 3])
    plain = case.problem().solve()
    monkeypatch.setattr(constraint, "_FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr(constraint, "_FEWEST_CELLS", 0)
    assert case.problem().solve().u.l2_error(plain.u) < 1e-5 * plain.u.l2_error(0) + 1e-9


def test_a_large_offset_changes_nothing():
    def solve(offset):
        lower, data = lambda x: offset + sphere.obstacle(x), lambda x: offset + x[0] / 10
        return pg.ObstacleProblem(pg.disk(5), lower=lower, dirichlet=data).solve()

    near, far = solve(0), solve(1000)
    assert far.linear_solves == near.linear_solves <= 5
    assert far.u([0.3, 0.3]) - 1000 == pytest.approx(near.u([0.3, 0.3]), abs=1e-9)


@pytest.mark.parametrize(("pair", "order"), [("broken", 1), ("lumped", 2), ("broken", 2)])
def test_a_warm_start_is_quick_and_as_accurate_at_a_loose_tolerance(pair, order):
    make = lambda refine: pg.ObstacleProblem(
        pg.disk(refine), order, lower=sphere.obstacle, pair=pair
    )
    problem = make(3)
    cold = problem.solve(rtol=1e-9)
    assert problem.solve(initial=cold).linear_solves <= cold.linear_solves / 2
    warm = problem.solve(rtol=1e-5, initial=make(2).solve())
    assert warm.u.h1_error(cold.u) < 0.01 * cold.u.h1_error(sphere.solution, sphere.gradient)


def test_a_leap_that_fails_gives_way_to_the_natural_path(monkeypatch):
    make = lambda load: pg.ObstacleProblem(pg.interval(300), load=load, lower=-0.1)
    problem, pressed = make(-1), make(-1e4).solve()
    monkeypatch.setattr(newton, "_MOST_LEAPING", 1)
    result = problem.solve(initial=pressed)
    assert result.history[0].alpha < 1e3
    # Contact begins at √0.2, where the parabola from the end is level.
    assert result.u([[0.2, 0.5]]) == pytest.approx([0.02 - 0.2 * np.sqrt(0.2), -0.1], abs=1e-5)


def test_a_contact_set_recedes_over_thousands_of_cells_without_levels():
    problem = pg.ObstacleProblem(pg.interval(20000), load=-1, lower=-0.1, pair="lumped")
    pressed = pg.ObstacleProblem(pg.interval(20000), load=-50, lower=-0.1, pair="lumped").solve()
    for initial in 0, pressed:
        result = problem.solve(initial=initial)
        assert result.linear_solves <= 30
        assert result.u([0.2]) == pytest.approx(0.02 - 0.2 * np.sqrt(0.2), abs=1e-7)


_ON_RANKS = """
import json, sys
sys.path.append(sys.argv[1])
from manufactured import Manufactured
rows = []
for chosen in json.loads(sys.argv[2]):
    case = Manufactured(1, contact="growing", **chosen)
    result = case.problem().solve(progress=False)
    rows.append([result.linear_solves, result.u.l2_error(case.u)])
if result.rank == 0:
    print(json.dumps(rows))
"""


def test_ranks_share_the_levels_the_band_and_the_skeleton(mpirun):
    cases = [
        {"mesh": "quad", "pair": "broken", "order": 1, "cells": 60},
        {"mesh": "triangle", "pair": "lumped", "order": 1, "cells": 75},
        {"mesh": "quad", "pair": "continuous", "order": 5, "cells": 3},
    ]
    run = mpirun(2, "-c", _ON_RANKS, Path(__file__).parent.parent, json.dumps(cases))
    rows = json.loads(run.stdout.splitlines()[-1])
    for chosen, (solves, error) in zip(cases, rows, strict=True):
        case = Manufactured(1, contact="growing", **chosen)
        serial = case.problem().solve()
        assert solves <= serial.linear_solves + 1
        assert error == pytest.approx(serial.u.l2_error(case.u), rel=1e-3)
