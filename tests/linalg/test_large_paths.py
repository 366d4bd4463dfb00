"""Whole solves through the kernels, which only large problems reach, against the libraries."""

import json
import sys

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.linalg import compiled, multigrid, solver

pytestmark = pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")
SQUARE, CUBE = ((-1, 1),) * 2, ((-1, 1),) * 3
dome = lambda x: 0.3 - (x**2).sum(axis=0)


def hanging():
    mesh = pg.mfem.Mesh.MakeCartesian2D(12, 12, pg.mfem.Element.QUADRILATERAL)
    mesh.EnsureNCMesh()
    mesh.GeneralRefinement(pg.mfem.intArray(list(range(0, 144, 3))))
    return mesh


def figures():
    problems = [
        pg.ObstacleProblem(pg.disk(3), lower=dome),
        pg.ObstacleProblem(pg.rectangle(16, 16, SQUARE), 2, lower=dome, pair="lumped"),
        pg.ObstacleProblem(pg.rectangle(6, 6, SQUARE, "triangle"), 3, lower=dome),
        pg.ObstacleProblem(pg.box(4, 4, 4, CUBE), load=-9, lower=-0.6),
        pg.ObstacleProblem(hanging(), load=-9, lower=-0.2),
        pg.AdvectionDiffusionProblem(
            pg.rectangle(16, 16), 2, diffusion=1, velocity=(1, 2), load=3, upper=0.1
        ),
    ]
    results = [problem.solve(rtol=1e-6) for problem in problems]
    return [[result.u.l2_error(), result.multiplier.integral()] for result in results]


@pytest.fixture(scope="module")
def expected():
    return np.array(figures())


@pytest.mark.parametrize("path", ["kernels"], indirect=True)
def test_the_kernels_give_the_libraries_answers(expected, path, monkeypatch):
    monkeypatch.setitem(solver._LARGEST_DIRECT, 2, 0)
    monkeypatch.setitem(solver._LARGEST_DIRECT, 3, 0)
    monkeypatch.setattr(solver.LinearSolver, "fall_back", None)
    assert np.array(figures()) == pytest.approx(expected, rel=1e-4)


def test_so_they_do_on_ranks_that_choose_differently(expected, mpirun):
    assert np.array(json.loads(mpirun(3, __file__).stdout)) == pytest.approx(expected, rel=1e-4)


if __name__ == "__main__":
    rank = pg.engines.get_engine().rank
    compiled.LEAST_WORK = sys.maxsize if rank == 1 else 0
    solver.LinearSolver.fall_back = None
    multigrid._LEAST_EACH = 25
    answer = figures()
    if rank == 0:
        print(json.dumps(answer))
