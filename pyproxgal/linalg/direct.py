"""Factorizations of a rank's own block of a matrix: on one rank, direct solvers."""

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.base import Hints, SolverError
from .assembly import Matrix

# Unknowns, by dimension, beyond which a complete factorization takes too long.
_LARGEST_COMPLETE = {1: np.inf, 2: 1_500_000, 3: 40_000}


class Factorization:
    """LU of a matrix scaled to a unit diagonal; incomplete if the matrix is too large."""

    def __init__(self, block: Sparse, hints: Hints) -> None:
        from scipy.sparse.linalg import spilu, splu

        self.complete = block.shape[0] <= _LARGEST_COMPLETE[hints.dim]
        self._factors = None
        if block.shape[0] == 0:
            return
        diagonal = np.abs(block.diagonal())
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scaling = sp.diags(self._scale)
        scaled = sp.csc_matrix(scaling @ block @ scaling)
        # Pivoting off the diagonal would wreck the symmetric ordering, so advection takes COLAMD.
        options = (
            {}
            if hints.advective
            else {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": 0.0 if hints.symmetric else 1e-3,
                "options": {"SymmetricMode": True},
            }
        )
        try:
            if self.complete:
                self._factors = splu(scaled, **options)
            else:
                self._factors = spilu(scaled, drop_tol=1e-3, fill_factor=8, **options)
        except RuntimeError:
            raise SolverError("the matrix is singular") from None

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        if self._factors is None:
            return residual.copy()
        return self._scale * self._factors.solve(self._scale * residual)


def factorize(matrix: Matrix, hints: Hints) -> Factorization:
    block = matrix.own_block()
    with matrix.numbering.engine.together():
        return Factorization(block, hints)
