"""Move between arrays on cells and distributed vectors and matrices."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines import Engine
from ..engines.arrays import selection
from ..engines.numbering import Numbering, TrueDofs, true_dofs
from .coarsening import galerkin_product
from .compiled import pays
from .dense import chunks
from .half_pattern import HalfPattern
from .matrix import Matrix
from .pattern import Pattern, is_large
from .symmetric import Symmetric
from .transfer import gathered, scatter_into


class Assembler:
    """Unknowns, and the local dofs of each cell: one (cells, dofs) array for each cell group.

    Matrices are summed into `entries` arrays on a pattern that is computed once.
    """

    pinned: Array | None = None  # the mask of the unknowns that no cell uses; see `pinning`

    def __init__(self, unknowns: TrueDofs, cell_dofs: Sequence[Array]) -> None:
        self.numbering, self.prolongation, self.representatives = unknowns
        self.cell_dofs = cell_dofs
        if self.prolongation.shape[0] < 2**31:
            self.representatives = self.representatives.astype(np.int32, copy=False)
        self.size = self.numbering.size
        self.engine = self.numbering.engine
        prolongation = self.prolongation
        weights = prolongation.data
        self.hanging = bool(
            weights.strides[0]
            and ((np.diff(prolongation.indptr) > 1).any() or (weights != 1).any())
        )
        if weights.strides[0] and not self.hanging:
            self.prolongation = _picking(
                prolongation.indices, prolongation.indptr, prolongation.shape[1]
            )
        self._width = prolongation.shape[0 if self.hanging else 1]

    def _columns(self) -> Array:
        """Without hanging nodes, each local dof's unknown. A fixed dof's is one past the last."""
        starts, picked = self.prolongation.indptr, self.prolongation.indices
        if len(picked) == len(starts) - 1:
            return picked
        columns = np.full(len(starts) - 1, self._width, picked.dtype)
        columns[starts[1:] > starts[:-1]] = picked
        return columns

    @cached_property
    def indices(self) -> Sequence[Array]:
        """Without hanging nodes, cells index the unknowns directly; fixed dofs go one past."""
        if self.hanging:
            return [np.ascontiguousarray(dofs) for dofs in self.cell_dofs]
        columns = self._columns()
        return [columns.take(dofs) for dofs in self.cell_dofs]

    def halved(self) -> "Assembler":
        """The same for symmetric matrices, of which it keeps half if they are large.

        Its `entries` do not mix with this one's. Every rank chooses for itself.
        """
        return self._halved or self

    @cached_property
    def _halved(self) -> "Assembler | None":
        if self.hanging or self.pinned is not None or not is_large(self.indices):
            return None
        twin = copy.copy(self)
        twin._pattern, twin._halved = HalfPattern(self.indices, self._width), None
        return twin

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
        if self.hanging:
            prolongation = self.prolongation[:, places]
        else:
            numbers = np.full(self._width + 1, -1, self.prolongation.indices.dtype)
            numbers[places] = np.arange(len(places), dtype=numbers.dtype)
            columns = numbers.take(self._columns())
            starts = np.zeros(len(columns) + 1, numbers.dtype)
            np.cumsum(columns >= 0, dtype=starts.dtype, out=starts[1:])
            prolongation = _picking(columns[columns >= 0], starts, len(places))
        unknowns = TrueDofs(numbering, prolongation, self.representatives[chosen])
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

    def _local(self, x: Array) -> Array:
        """The vector that `indices` index."""
        extended = self.numbering.expand(x)
        return self.prolongation @ extended if self.hanging else extended

    def gather(self, x: Array) -> list[Array]:
        local = self._local(x)
        return [gathered(local, indices, pays(indices.size)) for indices in self.indices]

    def pieces(self, x: Array) -> Iterator[tuple[int, slice, Array]]:
        """`gather` as (group, cells, values), a cache-sized piece at a time. Collective."""
        local = self._local(x)
        for g, span, indices, compiled in self._spans():
            yield g, span, gathered(local, indices, compiled)

    def _spans(self) -> Iterator[tuple[int, slice, Array, bool]]:
        for g, indices in enumerate(self.indices):
            for span in chunks(len(indices), 2 * indices.shape[1]):
                yield g, span, indices[span], pays(indices.size)

    def scatter(self, parts: Sequence[Array], absolute: bool = False) -> Array:
        """The transpose of `gather`. `absolute` drops the signs of hanging nodes' weights."""
        return self.scatter_pieces(lambda g, span: parts[g][span], absolute)

    def scatter_pieces(self, piece: Callable[[int, slice], Array], absolute: bool = False) -> Array:
        """The same, from a function of a group and some of its cells."""
        local = np.zeros(self._width + 1)
        for g, span, indices, compiled in self._spans():
            scatter_into(local, indices, piece(g, span), compiled)
        local = local[:-1]
        if self.hanging:
            local = (abs(self.prolongation) if absolute else self.prolongation).T @ local
        return self.numbering.reduce(local)

    @cached_property
    def _pattern(self) -> Pattern | HalfPattern:
        return Pattern(self.indices, self._width)

    def blank_entries(self) -> Array:
        return self._pattern.blank_entries()

    def add(self, entries: Array, group: int, cells: slice | Array, blocks: Array) -> None:
        """Add (cells, dofs, dofs) matrices."""
        self._pattern.add(entries, group, cells, blocks)

    def matrix(self, entries: Array) -> Matrix:
        local = self._pattern.matrix(entries)
        return self.completed(galerkin_product(local, self.prolongation) if self.hanging else local)

    def completed(self, local: Sparse | Symmetric) -> Matrix:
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


def _picking(columns: Array, starts: Array, width: int) -> Sparse:
    """A CSR matrix of ones, which take no memory."""
    ones = np.broadcast_to(1.0, len(columns))
    return sp.csr_matrix((ones, columns, starts), (len(starts) - 1, width))


def unshared(engine: Engine, cell_dofs: Sequence[Array]) -> Assembler:
    """Unknowns that each belong to one cell."""
    dofs = np.arange(sum(part.size for part in cell_dofs))
    return Assembler(
        TrueDofs(Numbering(engine, len(dofs)), selection(dofs, len(dofs)), dofs), cell_dofs
    )
