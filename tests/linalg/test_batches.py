"""Batches of small systems against LAPACK."""

import numpy as np
import pytest

from pyproxgal.engines.hints import SolverError
from pyproxgal.linalg.batches import solve_definite
from pyproxgal.linalg.dense import solve

pytestmark = [
    pytest.mark.usefixtures("path"),
    pytest.mark.parametrize("path", ["kernels"], indirect=True),
]


@pytest.mark.parametrize("shape", [(0, 3, 2), (1, 2, 1), (7, 4, 13), (4, 9, 8), (5, 16, 3)])
def test_definite_systems_of_any_size_and_scale_are_solved(shape):
    rng, (count, size, _) = np.random.default_rng(0), shape
    roots = rng.normal(size=(count, size, 2 * size))
    blocks, right = roots @ roots.transpose(0, 2, 1), rng.normal(size=shape)
    scale = 10 ** rng.uniform(-20, 20, (count, size, 1))
    found = solve_definite(scale * blocks * scale.transpose(0, 2, 1), scale * right)
    assert scale * found == pytest.approx(np.linalg.solve(blocks, right), abs=1e-11)


def test_indefinite_systems_go_to_lapack_and_singular_ones_are_reported():
    blocks, right = np.array([np.eye(2), [[1.0, 2], [2, 1]]]), np.ones((2, 2, 1))
    assert solve(blocks, right, True).ravel() == pytest.approx([1, 1, 1 / 3, 1 / 3])
    with pytest.raises(SolverError, match="singular"):
        solve(np.ones((1, 2, 2)), right[:1], True)
