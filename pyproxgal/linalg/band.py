"""Thin sets of unknowns, such as those along a free boundary, and how to solve on them."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..engines.base import Hints, Preconditioner
from ..engines.numbering import Numbering, TrueDofs
from .assembly import Assembler
from .matrix import Matrix
from .smoother import Smoother
from .solver import LinearSolver

# A band's largest share of the unknowns, and the share up to which more than two layers pay.
_LARGEST, _WIDE = 0.4, 0.15
_LONG_ROW = 30  # entries, beyond which one coupling reaches over several nodes


def band_around(matrix: Matrix, mask: Array, given: int = 0) -> Array | None:
    """The indices of the owned unknowns near a mask; None if in all they are none, or too many.

    The mask may already include some `given` layers.
    """
    numbering, front = matrix.numbering, mask
    count, entries = numbering.engine.sum(np.array([np.count_nonzero(mask), matrix.stored.nnz]))
    if not 0 < count <= _LARGEST * numbering.total:
        return None
    length = entries / numbering.total
    for layer in range(given, 5 if length < _LONG_ROW else 3 if length < 2 * _LONG_ROW else 1):
        front = (matrix @ front.astype(float) != 0) & ~mask
        count += numbering.engine.sum(np.count_nonzero(front))
        if count > (_LARGEST if layer < 2 else _WIDE) * numbering.total:
            return np.flatnonzero(mask) if layer else None
        mask = mask | front
    return np.flatnonzero(mask)


def submatrix(matrix: Matrix, chosen: Array) -> tuple[Matrix, Array]:
    """On some owned unknowns. Also the places of its extended unknowns among the matrix's."""
    numbering, places = matrix.numbering.select(chosen)
    return Matrix(numbering, matrix.block(places)), places


def on_cells(
    whole: Assembler, cells: Sequence[Array], numbering: Numbering, places: Array
) -> Assembler:
    """A submatrix's unknowns, on some cells of each group."""
    dofs = [part[own] for part, own in zip(whole.cell_dofs, cells, strict=True)]
    used = np.unique(np.concatenate([np.zeros(0, dtype=int), *(part.ravel() for part in dofs)]))
    unknowns = TrueDofs(numbering, whole.prolongation[used][:, places], used[:0])
    return Assembler(unknowns, [np.searchsorted(used, part).astype(part.dtype) for part in dofs])


class BandSolver(LinearSolver):
    """No unknown is far from a held one, so Gauss–Seidel sweeps take the place of multigrid."""

    def __init__(self, numbering: Numbering, whole: Hints) -> None:
        hints = Hints(whole.dim, whole.symmetric, whole.advective)
        super().__init__(numbering.engine, numbering.total, hints)

    def preconditioner(self, matrix: Matrix) -> Preconditioner:
        if self.method != "multigrid":
            return super().preconditioner(matrix)
        return Smoother(
            matrix.numbering, (matrix.halved() if self.hints.symmetric else matrix).stored
        )

    def solve(self, matrix: Matrix, rhs: Array, tolerance: float, constant: bool = False) -> Array:
        self._kept = None
        return super().solve(matrix, rhs, tolerance)
