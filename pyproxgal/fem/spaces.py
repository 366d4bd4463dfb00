"""The continuous space of u, with or without extra bubbles."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Datum, Sparse
from ..engines.numbering import Numbering
from ..linalg.assembly import Assembler, unshared
from ..mesh.basis import collection, enriched_basis, nodal_basis
from ..mesh.boundary import Boundary
from ..mesh.domain import Block, Domain, Points
from ..mesh.reference import Shape
from .data import evaluate
from .functions import Polynomial

PAIRS = ("broken", "bubble", "continuous", "lumped")


def degrees(shapes: Sequence[Shape], order: int, pair: str) -> tuple[int, int]:
    """The degrees of u on the cells' boundaries and inside them."""
    if pair in ("continuous", "lumped"):
        return order, order
    # The interior must have as many dofs as ψ, which takes p + n on an n-simplex.
    degree = order + max(max(shape.factors) for shape in shapes)
    return (degree if pair == "broken" else order), degree


def quadrature_degree(domain: Domain, degree: int, order: int = 1) -> int:
    """Exact for mass matrices on straight cells, and for the patch test on curved ones.

    The bounds act at these points. High orders take p + 3 each way, so that little slips between.
    """
    curved = degree + domain.degree * (domain.dim - 1) if domain.degree > 1 else 0
    return max(2 * degree, 3, curved, 2 * order + 4 if order > 2 else 0)


class Space:
    """Continuous polynomials of a degree, whose traces on the cells' boundaries may have less."""

    def __init__(self, domain: Domain, trace_degree: int, degree: int) -> None:
        self.domain = domain
        self.trace_degree, self.degree = trace_degree, degree
        self.bases = [enriched_basis(g.shape, trace_degree, degree) for g in domain.groups]
        self.shapes = [(len(g), b.size) for g, b in zip(domain.groups, self.bases, strict=True)]
        engine = domain.engine
        self.mfem_space = engine.space(domain.mesh, collection("H1", trace_degree, domain.dim))
        dofs = [group.dofs(self.mfem_space) for group in domain.groups]
        self._mfem = Assembler(engine.true_dofs(domain.mesh, self.mfem_space), dofs)
        inner = np.zeros(self.mfem_space.GetNDofs(), dtype=bool)
        for part, basis in zip(dofs, self.bases, strict=True):
            inner[part[:, basis.shared :]] = True
        shared = [part[:, : basis.shared] for part, basis in zip(dofs, self.bases, strict=True)]
        # The unknowns on the cells' boundaries.
        self.shared = self._mfem.restricted(~inner[self._mfem.representatives], shared)
        bubbles = sum(
            cells * (b.size - b.shared)
            for (cells, _), b in zip(self.shapes, self.bases, strict=True)
        )
        self.total = self.shared.numbering.total + int(engine.sum(bubbles))

    @cached_property
    def whole(self) -> Assembler:
        """All unknowns. On each rank the shared ones come first, then the interior ones by cell."""
        if self.trace_degree == self.degree:
            return self._mfem
        groups = list(zip(self.domain.groups, self.bases, strict=True))
        counts = np.zeros(self.domain.mesh.GetNE(), dtype=np.int64)
        for group, basis in groups:
            counts[group.ids] = basis.size - basis.shared
        starts = np.cumsum(counts) - counts
        dofs = [starts[group.ids, None] + np.arange(b.size - b.shared) for group, b in groups]
        return self.shared.joined(unshared(self.domain.engine, dofs))

    def field(
        self, name: str, coefficients: Sequence[Array], components: int | None = None
    ) -> Polynomial:
        return Polynomial(
            self.domain, name, "H1", self.degree, self.bases, coefficients, components
        )

    def on_faces(self, assembler: Assembler, boundary: Boundary, faces: Array) -> Array:
        """The mask of the unknowns on which the values on some faces depend."""
        marks = boundary.touched(faces, self.bases)
        marks = [m[:, : dofs.shape[1]] for m, dofs in zip(marks, assembler.cell_dofs, strict=True)]
        return assembler.scatter(marks, absolute=True) > 1e-12

    def nodes(self, assembler: Assembler, which: Array | slice = slice(None)) -> "Nodes":
        return Nodes(self, assembler, assembler.representatives[which])

    def _from_vertices(self, assembler: Assembler, dofs: Array) -> tuple[Sparse, Assembler]:
        """The values of the piecewise linear functions at some local dofs, and their unknowns."""
        linear = Space(self.domain, 1, 1).shared
        # A vertex has the same local dof in both spaces.
        free = np.zeros(assembler.prolongation.shape[0], dtype=bool)
        free[assembler.representatives] = True
        linear = linear.restricted(free[linear.representatives], by_cell=True)
        nodes, width = Nodes(self, assembler, dofs), linear.prolongation.shape[0]
        rows = [sp.csr_matrix((0, width))]
        for g, (cells, local) in enumerate(nodes.places):
            table = nodal_basis(self.bases[g].shape, 1).values(self.bases[g].nodes)
            table = np.where(np.abs(table) < 1e-12, 0, table)
            offsets = np.arange(len(cells) + 1) * table.shape[1]
            part = (table[local].ravel(), linear.cell_dofs[g][cells].ravel(), offsets)
            rows.append(sp.csr_matrix(part, (len(cells), width)))
            rows[-1].eliminate_zeros()
        stacked = rows[1] if len(rows) == 2 else sp.vstack(rows, "csr")[np.argsort(nodes.order)]
        return stacked @ linear.prolongation, linear

    def vertex_interpolation(self, assembler: Assembler) -> Sparse | None:
        """On one rank: the unknowns of the piecewise linear functions, from their free vertices."""
        if self.degree == 1 or (self.trace_degree == 1 and assembler.size <= self.shared.size):
            return None
        return self._from_vertices(assembler, assembler.representatives)[0]

    def split_vertex_interpolation(self, assembler: Assembler) -> tuple[Sparse, Numbering] | None:
        """The same between extended unknowns, for quadratic traces on a conforming mesh."""
        engine, prolongation = self.domain.engine, assembler.prolongation
        dofs = np.full(assembler.numbering.extended, -1)
        if not assembler.hanging:
            dofs[prolongation.indices] = np.flatnonzero(np.diff(prolongation.indptr))
        if self.trace_degree != 2 or engine.any((dofs < 0).any()):
            return None
        interpolation, linear = self._from_vertices(assembler, dofs)
        return (interpolation, linear.numbering) if linear.numbering.total else None


class Nodes:
    """The nodes of some local dofs, each seen from one of its cells."""

    def __init__(self, space: Space, assembler: Assembler, dofs: Array) -> None:
        self._space = space
        group_of, place_of = np.zeros((2, assembler.prolongation.shape[0]), dtype=np.int64)
        for g, part in enumerate(assembler.cell_dofs):
            group_of[part], place_of[part] = g, np.arange(part.size).reshape(part.shape)
        members = [np.flatnonzero(group_of[dofs] == g) for g in range(len(space.bases))]
        self.order = np.concatenate([np.zeros(0, dtype=int), *members])
        # For each group: the cell, and the node's number in it.
        self.places = [
            np.divmod(place_of[dofs[which]], part.shape[1])
            for which, part in zip(members, assembler.cell_dofs, strict=True)
        ]

    @cached_property
    def points(self) -> Points:
        blocks = [
            Block(g, cells, self._space.bases[g].nodes[local, None])
            for g, (cells, local) in enumerate(self.places)
        ]
        return Points(self._space.domain, blocks)

    def sorted(self, values: Array) -> Array:
        """From the order of `points` to the order of the dofs."""
        result = np.empty(values.shape)
        result[..., self.order] = values
        return result

    def sample(self, datum: Datum, name: str) -> Array:
        return self.sorted(evaluate(datum, self.points, name))

    def pick(self, parts: Sequence[Array]) -> Array:
        """The values at these nodes, out of (cells, dofs) arrays."""
        values = [part[place] for part, place in zip(parts, self.places, strict=True)]
        return self.sorted(np.concatenate([np.zeros(0), *values]))
