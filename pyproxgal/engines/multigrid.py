"""The serial engine's multigrid: a step down to the vertices, then PyAMG's hierarchy."""

import numpy as np
import pyamg
import scipy.linalg
import scipy.sparse as sp
from pyamg.amg_core import gauss_seidel

from .._typing import Array, Sparse
from .hints import Hints, SolverError

_COARSEST = 120


class Multigrid:
    """A V-cycle with a forward Gauss–Seidel sweep on the way down and a backward one going up.

    The finest level always smooths the newest matrix, so the cycle ages well.
    """

    def __init__(self, matrix: Sparse, hints: Hints) -> None:
        self._transfers: list[tuple[Sparse, Sparse]] = []
        self._matrices: list[Sparse] = [None]
        vertices = hints.vertices()
        motions = hints.rigid_motions() if hints.rigid_motions else None
        if vertices is not None and vertices.shape[1]:
            restriction = vertices.T.tocsr()
            matrix = (restriction @ matrix) @ vertices
            self._transfers.append((restriction, vertices))
            self._matrices.append(matrix)
            if motions is not None:  # a vertex's column peaks at the vertex itself
                motions = motions[np.asarray(restriction.argmax(axis=1)).ravel()]
        levels = _hierarchy(matrix, hints, motions).levels
        self._transfers += [(level.R.tocsr(), level.P.tocsr()) for level in levels[:-1]]
        self._matrices += [level.A.tocsr() for level in levels[1:]]
        coarsest = levels[-1].A
        if not np.isfinite(coarsest.data).all():
            raise SolverError("multigrid broke down")
        # A hierarchy stalls above the coarsest size only on diagonally dominant matrices.
        self._inverse = _scaled_inverse(coarsest) if coarsest.shape[0] < 10 * _COARSEST else None

    def __call__(self, residual: Array, local: Sparse) -> Array:
        return self._cycle(0, local, np.ascontiguousarray(residual))

    def _cycle(self, level: int, matrix: Sparse, rhs: Array) -> Array:
        last = level == len(self._transfers)
        if last and self._inverse is not None:
            return self._inverse @ rhs
        size = len(rhs)
        x = np.zeros(size)
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, rhs, 0, size, 1)
        if not last:
            restriction, interpolation = self._transfers[level]
            coarse = restriction @ (rhs - matrix @ x)
            x += interpolation @ self._cycle(level + 1, self._matrices[level + 1], coarse)
        gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, rhs, size - 1, -1, -1)
        return x


def _hierarchy(matrix: Sparse, hints: Hints, motions: Array | None) -> pyamg.MultilevelSolver:
    if motions is not None:
        return pyamg.smoothed_aggregation_solver(
            sp.bsr_matrix(matrix, blocksize=(hints.components,) * 2),
            B=motions,
            smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
            improve_candidates=None,
            presmoother=None,
            postsmoother=None,
            max_coarse=_COARSEST // 2,
        )
    return pyamg.ruge_stuben_solver(
        matrix,
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        presmoother=None,
        postsmoother=None,
        max_coarse=_COARSEST,
    )


def _scaled_inverse(matrix: Sparse) -> Array:
    """A pseudo-inverse that does not mistake rows of small scale for a null space."""
    dense = matrix.toarray()
    diagonal = np.abs(dense.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaling = np.outer(scale, scale)
    return scipy.linalg.pinv(dense * scaling) * scaling
