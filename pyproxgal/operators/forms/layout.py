"""Between the dofs of a user's MFEM space and the cells of ours."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...engines.arrays import dofs_of_cells, element_dofs, nodal_view, selection, view
from ...engines.runtime import mfem
from ...fem.functions import Polynomial
from ...fem.spaces import Space
from ...linalg.assembly import Assembler
from ...linalg.dense import chunks
from ...linalg.jacobian import Jacobian
from ...linalg.matrix import Matrix
from ...mesh.basis import Basis, apply_table, nodal_basis
from ...mesh.reference import mfem_rule


def _embedding(elements: Any, basis: Basis) -> Array | None:
    """From our coefficients to those of the user's element; None if they are the same."""
    full = nodal_basis(basis.shape, basis.degree)
    if basis is full and elements.Name().startswith("H1_"):
        return None
    element = elements.FiniteElementForGeometry(basis.shape.geometry)
    rule, row = mfem_rule(full.nodes), mfem.Vector(full.size)
    table = np.empty((full.size, full.size))
    for index in range(full.size):
        element.CalcShape(rule.IntPoint(index), row)
        table[index] = view(row)
    return np.linalg.solve(table, basis.values(full.nodes))


class Layout:
    """A *local* vector has the user's dofs on this rank, in MFEM's order.

    If the user's mesh is `whole` on every rank, each rank takes its own cells' share of what MFEM
    assembled. A dof's entries are shared equally among the cells that have it.
    """

    def __init__(self, theirs: Any, space: Space, whole: bool) -> None:
        self.theirs, self.space, self.engine = theirs, space, space.domain.engine
        self.whole, self.size = whole, theirs.GetVSize()
        self._embeddings = [_embedding(theirs.FEColl(), basis) for basis in space.bases]
        self.dofs = []  # (cells, dofs) for each group
        for group in space.domain.groups:
            cells = space.domain.source_cells(group.ids)[1]
            self.dofs.append(
                self._vector_dofs(dofs_of_cells(theirs, cells).reshape(len(group), -1))
            )
        nodes = element_dofs(theirs)[0]
        self._counts = np.bincount(self._vector_dofs(nodes), minlength=self.size).clip(1)

    def _vector_dofs(self, nodes: Array) -> Array:
        count, nodes = self.space.components, nodes[..., None].astype(np.int64)
        if self.theirs.GetOrdering() == mfem.Ordering.byVDIM:
            dofs = nodes * count + np.arange(count)
        else:
            dofs = nodes + np.arange(count) * self.theirs.GetNDofs()
        return dofs.reshape(*dofs.shape[:-2], dofs.shape[-2] * count)

    def embedding(self, g: int) -> Array | None:
        table = self._embeddings[g]
        return None if table is None else self.space.spread(table)

    def local(self, u: Sequence[Array]) -> Array:
        """A function's (cells, dofs) coefficients as a local vector."""
        values = np.zeros(self.size)
        for g, (dofs, part) in enumerate(zip(self.dofs, u, strict=True)):
            part = part if (table := self.embedding(g)) is None else part @ table.T
            values += np.bincount(dofs.ravel(), part.ravel(), self.size)
        return (self.engine.sum(values) if self.whole else values) / self._counts

    def shares(self, load: Array) -> list[Array]:
        """A local vector of moments, cell by cell, on the user's dofs."""
        return [(load / self._counts)[dofs] for dofs in self.dofs]

    def cells(self, load: Array) -> list[Array]:
        """The same on our dofs."""
        tables = map(self.embedding, range(len(self.dofs)))
        pairs = zip(self.shares(load), tables, strict=True)
        return [part if table is None else part @ table for part, table in pairs]

    def prolongation(self, unknowns: Assembler) -> Sparse | None:
        """Local dofs × extended unknowns, if each of the user's dofs is one of ours."""
        if (self.whole and self.engine.size > 1) or any(e is not None for e in self._embeddings):
            return None
        ours = np.zeros(self.size, dtype=np.int64)
        for dofs, part in zip(self.dofs, unknowns.cell_dofs, strict=True):
            ours[dofs] = part
        return selection(ours, unknowns.prolongation.shape[0]) @ unknowns.prolongation

    def slots(self, matrix: Sparse) -> tuple[list[Array], Array]:
        """Where each cell's entries are in a matrix, from 1 on; and how many cells have each."""
        numbers = np.arange(1, matrix.nnz + 1, dtype=matrix.indptr.dtype)
        lookup = sp.csr_array((numbers, matrix.indices, matrix.indptr), matrix.shape)
        slots, counts = [], np.zeros(matrix.nnz + 1)
        for dofs in self.dofs:
            narrow, count = dofs.astype(numbers.dtype), dofs.shape[1]
            slots.append(np.empty((len(dofs), count, count), dtype=numbers.dtype))
            for span in chunks(len(dofs), count**2 // 8):
                rows, columns = np.repeat(narrow[span], count, axis=1), np.tile(narrow[span], count)
                slots[-1][span] = lookup[rows.ravel(), columns.ravel()].reshape(-1, count, count)
            counts += np.bincount(slots[-1].ravel(), minlength=len(counts))
        return slots, (self.engine.sum(counts) if self.whole else counts).clip(1)

    def function(self, u: Array) -> Polynomial:
        plain = self.space.field("u", self.space.cells(u))
        return _InTheirSpace(
            plain, self.theirs.FEColl().Name(), self.theirs.GetOrdering(), self._embeddings
        )


class _InTheirSpace(Polynomial):
    """Its grid function has the user's elements and ordering, on the problem's copy of the mesh."""

    def __init__(
        self, f: Polynomial, elements: str, ordering: int, tables: Sequence[Array | None]
    ) -> None:
        super().__init__(f.domain, f.name, f.family, f.degree, f.bases, f.coefficients, *f.leading)
        self._elements, self._ordering, self._tables = elements, ordering, tables

    @cached_property
    def grid_function(self) -> Any:
        domain, engine = self.domain, self.domain.engine
        elements = mfem.FiniteElementCollection.New(self._elements)
        elements.thisown = True
        space = engine.space(domain.mesh, elements, *(self.leading or (1,)), self._ordering)
        function = engine.grid_function(space)
        function._mesh = domain.mesh
        for group, values, table in zip(
            domain.groups, self.coefficients, self._tables, strict=True
        ):
            values = values if table is None else apply_table(table, values)
            nodal_view(function)[:, group.dofs(space)] = values
        return function


class AssembledJacobian(Jacobian):
    """A matrix on the local dofs. Cell matrices are cut out of it only if they are asked for."""

    def __init__(self, layout: Layout, matrix: Sparse) -> None:
        super().__init__(layout.space.shapes)
        self._layout, self._matrix = layout, matrix
        self._cut: tuple[list[Array], Array] | None = None
        if layout.whole and layout.engine.size > 1:  # collective, unlike `matrices`
            self._cut = self._shares()

    def _shares(self) -> tuple[list[Array], Array]:
        slots, counts = self._layout.slots(self._matrix)
        return slots, np.append(0, self._matrix.data) / counts

    def matrices(self, group: int, cells: slice | Array) -> Array:
        slots, entries = self._cut = self._cut or self._shares()
        blocks, table = entries[slots[group][cells]], self._layout.embedding(group)
        return blocks if table is None else table.T @ blocks @ table

    def assemble(self, unknowns: Assembler) -> Matrix:
        prolongation = self._layout.prolongation(unknowns)
        if prolongation is None:
            return super().assemble(unknowns)
        local = prolongation.T.tocsr() @ (self._matrix @ prolongation)
        local.sort_indices()
        return unknowns.completed(local)

    def times(self, u: Sequence[Array]) -> list[Array]:
        return self._layout.cells(self._matrix @ self._layout.local(u))
