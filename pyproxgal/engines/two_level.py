"""A Gauss–Seidel level on top of BoomerAMG, for quadratic elements under MPI.

BoomerAMG then works on the vertices only, which is a third of the set-up, and the top level always
smooths the newest matrix, so that the hierarchy can be kept for longer.
"""

from collections.abc import Callable

import numpy as np
from pyamg.amg_core import gauss_seidel

from .._typing import Array, Sparse
from .hints import Preconditioner
from .numbering import Numbering


class TwoLevel:
    """A symmetric cycle: Gauss–Seidel within each rank, and l1-Jacobi between ranks."""

    def __init__(
        self,
        numbering: Numbering,
        local: Sparse,
        vertices: tuple[Sparse, Numbering],
        multigrid: Callable[[Numbering, Sparse], Preconditioner],
    ) -> None:
        self._numbering = numbering
        extended, self._coarse_numbering = vertices
        self._coarse = multigrid(self._coarse_numbering, (extended.T.tocsr() @ local) @ extended)
        self._interpolation = extended
        self._restriction = extended[: numbering.size].T.tocsr()
        # The owned rows to which other ranks contribute, and where their diagonals are stored.
        self._rows = np.flatnonzero(self._from_others(np.ones(len(numbering.ghosts))))
        starts, ends = local.indptr[self._rows], local.indptr[self._rows + 1]
        spans = zip(starts.tolist(), ends.tolist(), self._rows.tolist(), strict=True)
        self._slots = np.array(
            [a + np.searchsorted(local.indices[a:b], i) for a, b, i in spans], int
        )

    def _from_others(self, ghost_values: Array) -> Array:
        return self._numbering.reduce(
            np.concatenate([np.zeros(self._numbering.size), ghost_values])
        )

    def __call__(self, residual: Array, local: Sparse) -> Array:
        numbering, coarse, size = self._numbering, self._coarse_numbering, self._numbering.size
        ghost_rows = local[size:]
        extra = self._from_others(np.asarray(abs(ghost_rows).sum(axis=1)).ravel())[self._rows]

        def sweep(x: Array, rhs: Array, *rows: int) -> None:
            diagonal = local.data[self._slots]
            local.data[self._slots] += extra
            gauss_seidel(local.indptr, local.indices, local.data, x, rhs, *rows)
            local.data[self._slots] = diagonal

        x = np.zeros(numbering.extended)
        sweep(x, np.ascontiguousarray(residual), 0, size, 1)
        x = numbering.expand(x[:size])
        defect = coarse.reduce(self._restriction @ (residual - numbering.reduce(local @ x)))
        x += self._interpolation @ coarse.expand(self._coarse(defect, None))
        rhs = residual - self._from_others(ghost_rows @ x)
        rhs[self._rows] += extra * x[self._rows]
        sweep(x, rhs, size - 1, -1, -1)
        return x[:size]
