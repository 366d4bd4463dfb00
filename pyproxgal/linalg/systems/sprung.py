"""The finest level for one matrix under changing springs at a few nodes, as in contact."""

import weakref
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...engines.hints import Preconditioner
from ...engines.numbering import Numbering
from ..coarsening import galerkin_product
from ..matrix import Matrix
from .blocks import NodeSmoother


class SprungLevel:
    """Like `Level` with a `NodeSmoother`, but a new set of springs K costs work only at its nodes.

    The truncation takes Q, which has few rows, from the interpolation P. Then the coarse matrix is
    PᵀAP − X − Xᵀ + (P − Q)ᵀK(P − Q), with X = QᵀA(P − Q/2).
    """

    def __init__(
        self,
        base: Matrix,
        components: int,
        interpolation: Sparse,
        coarse: Numbering,
        below: Callable[[Matrix], Preconditioner],
    ) -> None:
        self.base, self._coarse, self._build = weakref.ref(base), coarse, below
        self._plain = NodeSmoother(base.numbering, base.local, components)
        self._interpolation, self._product = (
            interpolation,
            galerkin_product(base.local, interpolation),
        )

    def smooth(self, springs: Sparse) -> None:
        """Let only the sweeps see new springs."""
        self.smoother = self._plain.stiffened(springs)

    def rebuild(self, base: Matrix, springs: Sparse) -> None:
        self.smooth(springs)
        self._below: Preconditioner | None = None  # its memory goes first
        p, held = self._interpolation, self.smoother.held()
        self._truncation = held.truncation if held else None
        q = (sp.identity(p.shape[0], format="csr") - held.truncation) @ p if held else p * 0
        pushed = q.T.tocsr() @ base.local
        x = pushed @ p - (pushed @ q) / 2
        rows = np.flatnonzero(np.diff(springs.indptr))
        near = p[rows] - q[rows]
        product = self._product + (near.T.tocsr() @ springs[rows][:, rows] @ near - x - x.T)
        product.sort_indices()
        self._below = self._build(Matrix(self._coarse, product))

    def _truncated(self, x: Array) -> Array:
        return x if self._truncation is None else self._truncation @ x

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        assert self._below is not None
        rhs, coarse, p = np.ascontiguousarray(residual, float), self._coarse, self._interpolation
        x, defect = self.smoother.down(rhs)
        correction = self._below(coarse.reduce(p.T @ self._truncated(defect)), None)
        x += self._truncated(p @ coarse.expand(correction))
        return self.smoother.up(rhs, x, defect)
