"""Factorizations against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyproxgal.engines.hints import Hints, SolverError
from pyproxgal.linalg.direct import Factorization


@pytest.mark.parametrize("size", [1, 20, 200])
@pytest.mark.parametrize("reach", [1, 3, 199])
def test_narrow_and_wide_bands_of_any_scale_are_solved(size, reach):
    rng = np.random.default_rng(0)
    offsets = np.subtract.outer(np.arange(size), np.arange(size))
    dense = rng.normal(size=(size, size)) * np.isin(offsets, (-1, 0, reach)) + 4 * np.eye(size)
    scale, x = 10 ** rng.uniform(-9, 9, size), rng.normal(size=size)
    solve = Factorization(sp.csr_matrix(dense * np.outer(scale, scale)), Hints(1, False))
    assert scale * solve(scale * (dense @ x)) == pytest.approx(x)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_singular_matrix_is_reported(dim):
    with pytest.raises(SolverError, match="singular"):
        Factorization(sp.csr_matrix(np.ones((2, 2))), Hints(dim))
