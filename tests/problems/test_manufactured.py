"""Seeded problems with known solutions. benchmarks/robustness.py solves thousands of them."""

import numpy as np
import pytest
from manufactured import Manufactured

pytestmark = pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")


@pytest.mark.parametrize("seed", range(12))
def test_the_error_falls_towards_the_known_solution(seed):
    mesh, pair = ("segment", "quad", "triangle")[seed % 3], ("broken", "lumped")[seed % 2]
    errors = []
    for cells in 8, 512 if mesh == "segment" else 32:  # the load jumps inside the cells
        case = Manufactured(seed, mesh=mesh, pair=pair, order=1, cells=cells)
        errors.append(case.problem().solve().u.l2_error(case.u))
    assert errors[1] <= errors[0] / 3 + 1e-9


def test_high_orders_take_few_solves():
    counts = []
    for seed in range(12):
        pair, mesh = ("broken", "bubble")[seed % 2], ("quad", "triangle", "mixed")[seed % 3]
        case = Manufactured(seed, mesh=mesh, pair=pair, order=4 + seed // 3, cells=3)
        counts.append(case.problem().solve().linear_solves)
    assert np.median(counts) <= 25
    assert max(counts) <= 60


@pytest.mark.parametrize("mesh", ["segment", "hanging quad", "mixed"])
def test_the_continuous_pair_is_solved_directly_at_high_order(mesh):
    case = Manufactured(
        0, mesh=mesh, pair="continuous", order=7, cells=12 if mesh == "segment" else 3
    )
    result = case.problem().solve()
    assert result.u.l2_error(case.u) < 5e-3
    assert sum(h.krylov_iterations for h in result.history) <= 2 * result.linear_solves
