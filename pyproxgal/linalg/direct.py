"""Factorizations of a rank's own block of a matrix: on one rank, direct solvers."""

from collections.abc import Callable

import numpy as np

from .._typing import Array, Sparse
from ..engines.base import Hints, Preconditioner, SolverError
from ..engines.overlap import Schwarz
from .matrix import Matrix

# Unknowns, by dimension, beyond which a complete factorization takes too long.
_LARGEST_COMPLETE = {1: np.inf, 2: 1_500_000, 3: 40_000}
_LARGEST_DENSE = 150
_WIDEST_BAND = 40


class Factorization:
    """LU of a matrix scaled to a unit diagonal; incomplete if the matrix is too large."""

    def __init__(self, block: Sparse, hints: Hints) -> None:
        self.complete = block.shape[0] <= _LARGEST_COMPLETE[hints.dim]
        self._solve: Callable[[Array], Array]
        diagonal = np.abs(block.diagonal())
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        try:
            if hints.dim == 1 and (banded := _banded_factors(block, self._scale)):
                self._solve = banded
            elif block.shape[0] <= _LARGEST_DENSE:
                dense = block.toarray() * self._scale * self._scale[:, None]
                self._solve = np.linalg.inv(dense).__matmul__
            else:
                scaled = block.tocsc(copy=True)
                scaled.data *= self._scale[scaled.indices]
                scaled.data *= np.repeat(self._scale, np.diff(scaled.indptr))
                self._solve = _sparse_factors(scaled, hints, self.complete)
        except (RuntimeError, np.linalg.LinAlgError):
            raise SolverError("the matrix is singular") from None

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        return self._scale * self._solve(self._scale * residual)


def _banded_factors(matrix: Sparse, scale: Array) -> Callable[[Array], Array] | None:
    """LAPACK's band solver, which has a tenth of SuperLU's overhead; None if the band is wide."""
    if matrix.format != "csr" or matrix.nnz == 0:
        return None
    size, columns = len(scale), matrix.indices
    rows = np.arange(size).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    width = int(np.abs(rows - columns).max())
    if width > _WIDEST_BAND:
        return None
    from scipy.linalg.lapack import dgbtrf, dgbtrs

    height, entries = 3 * width + 1, matrix.data * scale[rows] * scale[columns]
    band = np.bincount(columns * np.int64(height - 1) + rows + 2 * width, entries, size * height)
    factors, pivots, singular = dgbtrf(
        band.reshape(size, height).T, width, width, overwrite_ab=True
    )
    if singular:
        raise np.linalg.LinAlgError
    return lambda rhs: dgbtrs(factors, width, width, rhs, pivots)[0]


def _sparse_factors(matrix: Sparse, hints: Hints, complete: bool) -> Callable[[Array], Array]:
    from scipy.sparse.linalg import spilu, splu

    options = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0 if hints.symmetric else 1e-3,
        "options": {"SymmetricMode": True},
    }
    if hints.advective:  # pivoting off the diagonal would wreck the symmetric ordering
        options = {}
    if complete:
        return splu(matrix, **options).solve
    return spilu(matrix, drop_tol=1e-3, fill_factor=8, **options).solve


def factorize(matrix: Matrix, hints: Hints) -> Preconditioner:
    numbering = matrix.numbering
    if hints.advective and numbering.engine.size > 1:
        rows = numbering.owned_rows(matrix.local)
        return Schwarz(numbering, rows, lambda block: Factorization(block, hints))
    block = matrix.own_block()
    with matrix.numbering.engine.together():
        return Factorization(block, hints)
