import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided

import pyproxgal as pg
from pyproxgal.linalg import condensed_cells
from pyproxgal.linalg.dense import times


@pytest.mark.parametrize("strides", [((0, 0, 0), (8, 8)), ((32, 8, 8), (0, 0))])
def test_an_empty_sum_is_zero_whatever_lies_in_memory(strides):
    memory = np.full(99, np.nan)
    blocks, vectors = map(as_strided, (memory, memory), ((16, 4, 0), (16, 0)), strides)
    assert np.array_equal(times(blocks, vectors), np.zeros((16, 4)))


def test_a_nan_after_the_only_linear_solve_is_not_convergence(monkeypatch):
    monkeypatch.setattr(condensed_cells.CondensedCells, "interior", lambda *_: np.nan)
    with pytest.raises(pg.ConvergenceError, match="not finite"):
        pg.ObstacleProblem(pg.rectangle(2, 2), 2, load=1).solve()
