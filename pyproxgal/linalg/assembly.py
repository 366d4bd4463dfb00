"""Move between arrays on cells and distributed vectors and matrices."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines import Engine
from ..engines.arrays import selection
from ..engines.numbering import Numbering, TrueDofs, true_dofs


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

    @cached_property
    def _diagonal_slots(self) -> Array:
        rows = np.repeat(np.arange(self.numbering.extended), np.diff(self.local.indptr))
        return np.flatnonzero((self.local.indices == rows) & (rows < self.numbering.size))

    def plus(self, other: "Matrix") -> "Matrix":
        return Matrix(self.numbering, self.local + other.local)

    def plus_diagonal(self, diagonal: Array) -> "Matrix":
        local = self.local
        if len(self._diagonal_slots) < len(diagonal):
            return Matrix(
                self.numbering, local + sp.diags(np.pad(diagonal, (0, len(self.numbering.ghosts))))
            )
        entries = local.data.copy()
        entries[self._diagonal_slots] += diagonal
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
    def _indices(self) -> Sequence[Array]:
        """Without hanging nodes, cells index the unknowns directly; fixed dofs go one past."""
        if self.hanging:
            return self.cell_dofs
        columns = np.full(self.prolongation.shape[0], self._width)
        columns[np.diff(self.prolongation.indptr) > 0] = self.prolongation.indices
        return [columns[dofs] for dofs in self.cell_dofs]

    def restricted(
        self, keep: Array, cell_dofs: Sequence[Array] | None = None, by_cell: bool = False
    ) -> "Assembler":
        """The same with only some unknowns, given as a mask. The others count as zero.

        `by_cell` numbers them as the cells meet them. MFEM's own order, by kind and by level of
        refinement, scatters neighbours across memory, which slows large solves.
        """
        chosen = np.flatnonzero(keep)
        if by_cell and len(chosen):
            met = np.concatenate([dofs.ravel() for dofs in self.cell_dofs])
            place = np.zeros(self.prolongation.shape[0], dtype=np.int64)
            place[met] = np.arange(len(met))
            chosen = chosen[np.argsort(place[self.representatives[chosen]], kind="stable")]
        numbering, places = self.numbering.select(chosen)
        unknowns = TrueDofs(numbering, self.prolongation[:, places], self.representatives[chosen])
        return Assembler(unknowns, self.cell_dofs if cell_dofs is None else cell_dofs)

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
        return [local.take(indices) for indices in self._indices]

    def scatter(self, parts: Sequence[Array], absolute: bool = False) -> Array:
        """The transpose of `gather`. `absolute` drops the signs of hanging nodes' weights."""
        local = np.zeros(self._width + 1)
        for indices, part in zip(self._indices, parts, strict=True):
            np.add.at(local, indices.ravel(), part.ravel())
        local = local[:-1]
        if self.hanging:
            local = (abs(self.prolongation) if absolute else self.prolongation).T @ local
        return self.numbering.reduce(local)

    @cached_property
    def _pattern(self) -> tuple[Sparse, list[Array]]:
        """The sparsity pattern, and each cell entry's slot in it. Slot 0 is a waste bin."""
        width = self._width
        pattern = sp.csr_matrix((width, width), dtype=bool)
        for indices in self._indices:
            offsets = np.arange(0, indices.size + 1, indices.shape[1])
            ones = np.ones(indices.size, dtype=bool)
            cells = sp.csr_matrix((ones, indices.ravel(), offsets), (len(indices), width + 1))
            cells = cells[:, :width]
            product = cells.T.tocsr() @ cells
            product.sort_indices()
            pattern = pattern + product if pattern.nnz else product
        numbers = np.arange(1, pattern.nnz + 1, dtype=pattern.indptr.dtype)
        offsets = np.append(pattern.indptr, pattern.indptr[-1:])
        lookup = sp.csr_array((numbers, pattern.indices, offsets), (width + 1, width + 1))
        slots = []
        for indices in self._indices:
            narrow, count = indices.astype(pattern.indices.dtype), indices.shape[1]
            rows, columns = np.repeat(narrow, count, axis=1), np.tile(narrow, count)
            slots.append(lookup[rows.ravel(), columns.ravel()].reshape(len(indices), -1))
        return pattern, slots

    def blank_entries(self) -> Array:
        return np.zeros(self._pattern[0].nnz + 1)

    def add(self, entries: Array, group: int, cells: slice, blocks: Array) -> None:
        """Add (cells, dofs, dofs) matrices."""
        np.add.at(entries, self._pattern[1][group][cells].ravel(), blocks.ravel())

    def matrix(self, entries: Array) -> Matrix:
        pattern = self._pattern[0]
        local = sp.csr_matrix((entries[1:], pattern.indices, pattern.indptr), pattern.shape)
        if self.hanging:
            local = self.prolongation.T.tocsr() @ (local @ self.prolongation)
        return self.completed(local)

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
