"""Move between arrays on cells and distributed vectors and matrices."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines import Engine
from ..engines.arrays import selection
from ..engines.numbering import Numbering, TrueDofs, true_dofs
from .coarsening import galerkin_product
from .pattern import Pattern
from .rows import survey


class Matrix:
    """The sum over ranks of matrices on their extended unknowns."""

    def __init__(self, numbering: Numbering, local: Sparse) -> None:
        self.numbering = numbering
        self.local = local

    def __matmul__(self, x: Array) -> Array:
        return self.numbering.reduce(self.local @ self.numbering.expand(x))

    def diagonal(self) -> Array:
        return self.numbering.reduce(self.local.diagonal())

    def own_block(self) -> Sparse:
        """The rows and columns of this rank's unknowns."""
        rows, first = self.numbering.owned_rows(self.local), self.numbering.first
        return rows if self.numbering.engine.size == 1 else rows[:, first : first + rows.shape[0]]

    def row_sizes(self) -> tuple[Array, Array]:
        """The diagonal, and the sum of the absolute values of the ranks' entries in each row."""
        places, totals = survey(self.local)
        self._diagonal_places = places[: self.numbering.size]
        diagonal, stored = np.zeros(len(places)), places >= 0
        diagonal[stored] = self.local.data[places[stored]]
        return self.numbering.reduce(diagonal), self.numbering.reduce(totals)

    @cached_property
    def _diagonal_places(self) -> Array:
        return survey(self.local)[0][: self.numbering.size]

    def plus(self, other: "Matrix") -> "Matrix":
        return Matrix(self.numbering, self.local + other.local)

    def plus_diagonal(self, diagonal: Array) -> "Matrix":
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


class Assembler:
    """Unknowns, and the local dofs of each cell: one (cells, dofs) array for each cell group.

    Matrices are summed into `entries` arrays on a pattern that is computed once.
    """

    pinned: Array | None = None  # the mask of the unknowns that no cell uses; see `pinning`

    def __init__(self, unknowns: TrueDofs, cell_dofs: Sequence[Array]) -> None:
        self.numbering, self.prolongation, self.representatives = unknowns
        self.cell_dofs = cell_dofs
        self.size = self.numbering.size
        self.engine = self.numbering.engine
        prolongation = self.prolongation
        counts = np.diff(prolongation.indptr)
        self.hanging = bool((counts > 1).any() or (prolongation.data != 1).any())
        self._width = prolongation.shape[0 if self.hanging else 1]

    @cached_property
    def indices(self) -> Sequence[Array]:
        """Without hanging nodes, cells index the unknowns directly; fixed dofs go one past."""
        if self.hanging:
            return self.cell_dofs
        columns = np.full(self.prolongation.shape[0], self._width)
        columns[np.diff(self.prolongation.indptr) > 0] = self.prolongation.indices
        return [columns[dofs] for dofs in self.cell_dofs]

    @cached_property
    def places(self) -> Array:
        """Where each local dof last occurs in `cell_dofs`, laid end to end."""
        total = sum(dofs.size for dofs in self.cell_dofs)
        places, first = np.zeros(self.prolongation.shape[0], np.int32 if total < 2**31 else int), 0
        for dofs in self.cell_dofs:
            places[dofs.ravel()] = np.arange(first, first + dofs.size, dtype=places.dtype)
            first += dofs.size
        return places

    def restricted(
        self, keep: Array, cell_dofs: Sequence[Array] | None = None, by_cell: bool = False
    ) -> "Assembler":
        """The same with only some unknowns, given as a mask. The others count as zero.

        `by_cell` numbers them as the cells meet them. MFEM's own order, by kind and by level of
        refinement, scatters neighbours across memory, which slows large solves.
        """
        chosen = np.flatnonzero(keep)
        cell_dofs = self.cell_dofs if cell_dofs is None else cell_dofs
        if by_cell:
            chosen = chosen[np.argsort(self.places[self.representatives[chosen]])]
        numbering, places = self.numbering.select(chosen)
        unknowns = TrueDofs(numbering, self.prolongation[:, places], self.representatives[chosen])
        return Assembler(unknowns, cell_dofs)

    def pinning(self, mask: Array) -> "Assembler":
        """The same unknowns, of which some count as zero, and have only a diagonal in matrices.

        Unlike `restricted`, that leaves each node's block whole, as multigrid for systems needs.
        """
        prolongation = self.prolongation @ sp.diags(self.numbering.expand(1.0 - mask))
        prolongation.eliminate_zeros()
        unknowns = TrueDofs(self.numbering, prolongation.tocsr(), self.representatives)
        result = Assembler(unknowns, self.cell_dofs)
        result.pinned = mask
        return result

    def blocked(self, components: int) -> "Assembler":
        """The same for vectors, with a node's components adjacent, also within a cell."""

        def spread(dofs: Array) -> Array:
            blocks = dofs[..., None] * components + np.arange(components)
            return blocks.reshape(*dofs.shape[:-1], dofs.shape[-1] * components)

        prolongation = sp.kron(self.prolongation, sp.identity(components), format="csr")
        prolongation.eliminate_zeros()
        numbering = self.numbering.blocked(components)
        unknowns = TrueDofs(numbering, prolongation, spread(self.representatives))
        return Assembler(unknowns, [spread(dofs) for dofs in self.cell_dofs])

    def joined(self, other: "Assembler") -> "Assembler":
        """Two sets of unknowns as one. On each rank and in each cell, this one's come first."""
        sizes = self.engine.allgather(self.size + other.size)
        first, rows = sum(sizes[: self.engine.rank]), []
        for part in self, other:
            ids, old = part.numbering.expand(first + np.arange(part.size)), part.prolongation
            shape = (old.shape[0], sum(sizes))
            rows.append(sp.csr_matrix((old.data, ids[old.indices], old.indptr), shape))
            first += part.size
        shift = self.prolongation.shape[0]
        representatives = np.concatenate([self.representatives, shift + other.representatives])
        pairs = zip(self.cell_dofs, other.cell_dofs, strict=True)
        unknowns = true_dofs(self.engine, sp.vstack(rows, "csr"), representatives)
        return Assembler(unknowns, [np.hstack([mine, shift + theirs]) for mine, theirs in pairs])

    def gather(self, x: Array) -> list[Array]:
        extended = self.numbering.expand(x)
        local = self.prolongation @ extended if self.hanging else np.append(extended, 0.0)
        return [local.take(indices) for indices in self.indices]

    def scatter(self, parts: Sequence[Array], absolute: bool = False) -> Array:
        """The transpose of `gather`. `absolute` drops the signs of hanging nodes' weights."""
        local = np.zeros(self._width + 1)
        for indices, part in zip(self.indices, parts, strict=True):
            np.add.at(local, indices.ravel(), part.ravel())
        local = local[:-1]
        if self.hanging:
            local = (abs(self.prolongation) if absolute else self.prolongation).T @ local
        return self.numbering.reduce(local)

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self.indices, self._width)

    def blank_entries(self) -> Array:
        return self._pattern.blank_entries()

    def add(self, entries: Array, group: int, cells: slice | Array, blocks: Array) -> None:
        """Add (cells, dofs, dofs) matrices."""
        self._pattern.add(entries, group, cells, blocks)

    def matrix(self, entries: Array) -> Matrix:
        local = self._pattern.matrix(entries)
        return self.completed(galerkin_product(local, self.prolongation) if self.hanging else local)

    def completed(self, local: Sparse) -> Matrix:
        """The matrix with these entries, and with a typical diagonal for the pinned unknowns."""
        matrix = Matrix(self.numbering, local)
        if self.pinned is None:
            return matrix
        typical = self.engine.sum(np.abs(local.diagonal()).sum()) / self.numbering.total
        return matrix.plus_diagonal((typical or 1.0) * self.pinned)

    def assemble(self, blocks: Sequence[Array]) -> Matrix:
        entries = self.blank_entries()
        for group, part in enumerate(blocks):
            self.add(entries, group, slice(None), part)
        return self.matrix(entries)


def unshared(engine: Engine, cell_dofs: Sequence[Array]) -> Assembler:
    """Unknowns that each belong to one cell."""
    dofs = np.arange(sum(part.size for part in cell_dofs))
    return Assembler(
        TrueDofs(Numbering(engine, len(dofs)), selection(dofs, len(dofs)), dofs), cell_dofs
    )
