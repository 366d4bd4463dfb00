"""A matrix with springs added, which remembers its parts."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .matrix import Matrix
from .symmetric import Symmetric


class Stiffened(Matrix):
    """The sum is formed when it is asked for. A solver that has seen `base` may do without."""

    def __init__(self, base: Matrix, terms: Sequence[Matrix | Array]) -> None:
        self.numbering, self.base, self.terms = base.numbering, base, terms

    @cached_property
    def stored(self) -> Sparse | Symmetric:  # type: ignore[override]
        matrix = self.base
        for k in self.terms:
            matrix = matrix.plus(k) if isinstance(k, Matrix) else matrix.plus_diagonal(k)
        return matrix.stored

    def springs(self, components: int, most: float) -> Sparse | None:
        """This rank's share of the terms, if they stay within nodes, and act on at most a share of
        all unknowns."""
        numbering, engine = self.numbering, self.numbering.engine
        total = sp.csr_matrix((numbering.extended,) * 2)
        for k in self.terms:
            ghosts = 0, len(numbering.ghosts)
            total = total + (k.local if isinstance(k, Matrix) else sp.diags(np.pad(k, ghosts)))
        if engine.sum(np.count_nonzero(total.diagonal())) > most * numbering.total:
            return None
        entries = total.tocoo()
        apart = entries.row // components != entries.col // components
        return None if engine.any(apart.any()) else total
