"""A sparse matrix that is spread over the ranks."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.numbering import Numbering
from .compiled import pays
from .rows import survey
from .symmetric import Symmetric


class Matrix:
    """The sum over ranks of matrices on their extended unknowns."""

    def __init__(self, numbering: Numbering, stored: Sparse | Symmetric) -> None:
        self.numbering = numbering
        self.stored = stored

    @cached_property
    def local(self) -> Sparse:
        """This rank's matrix as CSR. If only half of it is stored, that takes time and memory."""
        return self.stored.tocsr()

    def halved(self) -> "Matrix":
        """The same, stored by half if it is large. The caller knows that it is symmetric."""
        if isinstance(self.stored, Symmetric) or not pays(self.stored.nnz):
            return self
        return Matrix(self.numbering, Symmetric.of(self.local))

    def __matmul__(self, x: Array) -> Array:
        return self.numbering.reduce(self.stored @ self.numbering.expand(x))

    def diagonal(self) -> Array:
        return self.numbering.reduce(self.stored.diagonal())

    def own_block(self) -> Sparse:
        """The rows and columns of this rank's unknowns."""
        rows, first = self.numbering.owned_rows(self.local), self.numbering.first
        return rows if self.numbering.engine.size == 1 else rows[:, first : first + rows.shape[0]]

    def block(self, places: Array) -> Sparse:
        """This rank's share of some extended rows and the same columns, as sorted CSR."""
        halved = isinstance(self.stored, Symmetric)
        block = self.stored.block(places) if halved else self.local[places][:, places]
        block.sort_indices()
        return block

    def row_sizes(self) -> tuple[Array, Array]:
        """The diagonal, and the sum of the absolute values of the ranks' entries in each row."""
        if isinstance(self.stored, Symmetric):
            diagonal = self.stored.diagonal()
            totals = self.stored.lower.totals + np.abs(diagonal)
        else:
            places, totals = survey(self.local)
            diagonal, found = np.zeros(len(places)), places >= 0
            diagonal[found] = self.local.data[places[found]]
        return self.numbering.reduce(diagonal), self.numbering.reduce(totals)

    @cached_property
    def _diagonal_places(self) -> Array:
        return survey(self.local)[0][: self.numbering.size]

    def plus(self, other: "Matrix") -> "Matrix":
        return Matrix(self.numbering, self.local + other.local)

    def plus_diagonal(self, diagonal: Array) -> "Matrix":
        if isinstance(self.stored, Symmetric):
            total = self.stored.diagonal()
            total[: len(diagonal)] += diagonal
            return Matrix(self.numbering, Symmetric(self.stored.lower, total))
        local = self.local
        if (self._diagonal_places < 0).any():
            return Matrix(
                self.numbering, local + sp.diags(np.pad(diagonal, (0, len(self.numbering.ghosts))))
            )
        entries = local.data.copy()
        entries[self._diagonal_places] += diagonal
        return Matrix(
            self.numbering, sp.csr_matrix((entries, local.indices, local.indptr), local.shape)
        )
