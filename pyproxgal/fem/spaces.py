"""The continuous space of u, with or without extra bubbles."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Datum, Sparse
from ..engines.numbering import Numbering, TrueDofs
from ..linalg.assembly import Assembler, unshared
from ..linalg.dense import WeightedProducts, cut, join
from ..mesh.basis import Basis, collection, enriched_basis, nodal_basis
from ..mesh.boundary import Boundary
from ..mesh.domain import Block, Domain, Points, Quadrature
from ..mesh.products import products
from ..mesh.reference import Shape, quadrature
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


def has_nodal_rule(shapes: Sequence[Shape], degree: int) -> bool:
    """Whether the nodes of this degree make a positive and accurate quadrature rule."""
    return degree == 1 or all(max(shape.factors) == 1 for shape in shapes)


def quadrature_degree(domain: Domain, degree: int, order: int = 1) -> int:
    """Exact for mass matrices on straight cells, and for the patch test on curved ones.

    The bounds act at these points. High orders take p + 3 each way, so that little slips between.
    """
    curved = degree + domain.degree * (domain.dim - 1) if domain.degree > 1 else 0
    return max(2 * degree, 3, curved, 2 * order + 4 if order > 2 else 0)


def rigid_motions(x: Array) -> Array:
    """Translations, then rotations about the origin, at points (dim, n): (n, dim, motions)."""
    dim = len(x)
    planes = list(itertools.combinations(range(dim), 2))
    motions = np.zeros((x.shape[1], dim, dim + len(planes)))
    motions[:, :, :dim] = np.eye(dim)
    for motion, (a, b) in enumerate(planes, start=dim):
        motions[:, a, motion], motions[:, b, motion] = -x[b], x[a]
    return motions


class Space:
    """Continuous polynomials of a degree, whose traces on the cells' boundaries may have less.

    With several components, those of a node are adjacent: in unknowns, in cells, and at points.
    """

    def __init__(self, domain: Domain, trace_degree: int, degree: int, components: int = 1) -> None:
        self.domain = domain
        self.trace_degree, self.degree, self.components = trace_degree, degree, components
        self.leading = (components,) if components > 1 else ()  # the shape of a value
        self.bases = [enriched_basis(g.shape, trace_degree, degree) for g in domain.groups]
        pairs = list(zip(domain.groups, self.bases, strict=True))
        self.shapes = [(len(group), basis.size * components) for group, basis in pairs]
        engine = domain.engine
        mfem_space = engine.space(domain.mesh, collection("H1", trace_degree, domain.dim))
        dofs = [group.dofs(mfem_space) for group in domain.groups]
        self._mfem = Assembler(engine.true_dofs(domain.mesh, mfem_space), dofs)
        inner = np.zeros(mfem_space.GetNDofs(), dtype=bool)
        for part, basis in zip(dofs, self.bases, strict=True):
            inner[part[:, basis.shared :]] = True
        shared = [part[:, : basis.shared] for part, basis in zip(dofs, self.bases, strict=True)]
        # The unknowns on the cells' boundaries.
        self._shared_nodes = self._mfem.restricted(~inner[self._mfem.representatives], shared)
        self.shared = self._blocked(self._shared_nodes)
        bubbles = sum(len(group) * (basis.size - basis.shared) for group, basis in pairs)
        self._interpolations = WeakKeyDictionary[Assembler, Sparse]()
        self.total = self.shared.numbering.total + components * int(engine.sum(bubbles))

    @property
    def resolution(self) -> float:
        """About how many nodes lie across the domain."""
        return float((self.total / self.components) ** (1 / self.domain.dim))

    def _blocked(self, nodes: Assembler) -> Assembler:
        return nodes.blocked(self.components) if self.leading else nodes

    @cached_property
    def whole(self) -> Assembler:
        """All unknowns. On each rank the shared ones come first, then the interior ones by cell."""
        if self.trace_degree == self.degree:
            return self._blocked(self._mfem)
        groups = list(zip(self.domain.groups, self.bases, strict=True))
        counts = np.zeros(self.domain.mesh.GetNE(), dtype=np.int64)
        for group, basis in groups:
            counts[group.ids] = basis.size - basis.shared
        starts = np.cumsum(counts) - counts
        dofs = [starts[group.ids, None] + np.arange(b.size - b.shared) for group, b in groups]
        return self._blocked(self._shared_nodes.joined(unshared(self.domain.engine, dofs)))

    def cells(self, u: Array) -> list[Array]:
        """A flat array of coefficients as (cells, dofs) arrays."""
        return cut(u, self.shapes)

    def padded(self, parts: Sequence[Array]) -> list[Array]:
        """(cells, shared dofs) arrays, with zeros for the dofs inside the cells."""
        pairs = zip(parts, self.shapes, strict=True)
        return [np.hstack([part, np.zeros((n, dofs - part.shape[1]))]) for part, (n, dofs) in pairs]

    def spread(self, table: Array) -> Array:
        """A scalar table (points, functions), for each component."""
        return np.kron(table, np.eye(self.components)) if self.leading else table

    def flat(self, values: Array) -> Array:
        """(components, ..., n) as (..., n·components), and a scalar's values as they are."""
        if not self.leading:
            return values
        size = values.shape[-1] * self.components
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:-1], size)

    def by_component(self, values: Array) -> Array:
        """Undo `flat`."""
        if not self.leading:
            return values
        shape = *values.shape[:-1], values.shape[-1] // self.components, self.components
        return np.moveaxis(values.reshape(shape), -1, 0)

    def field(self, name: str, coefficients: Sequence[Array]) -> Polynomial:
        parts = [self.by_component(part) for part in coefficients]
        return Polynomial(self.domain, name, "H1", self.degree, self.bases, parts, *self.leading)

    def products(self, left: Basis, right: Basis, rule: Quadrature) -> Callable[[Array], Array]:
        """From weights at the rule's points, for each component, to the cells' mass matrices."""
        if not self.leading:
            return products(left, right, rule.degree)
        points = quadrature(left.shape, rule.degree).points
        return WeightedProducts(self.spread(left.values(points)), self.spread(right.values(points)))

    def norm(self, u: Array, rule: Quadrature) -> float:
        """The L2 norm of a flat array of coefficients."""
        cells, tables, total = self.cells(u), rule.tables(self.bases), 0.0
        for g, _, span in rule.chunks(2 * self.components):
            values = self.by_component(cells[g][span]) @ tables[g].T
            squares = np.square(values, out=values)
            total += np.vdot(
                squares.sum(0) if self.leading else squares, rule.cell_weights[g][span]
            )
        return math.sqrt(self.domain.engine.sum(total))

    def on_faces(self, assembler: Assembler, boundary: Boundary, faces: Array) -> Array:
        """The mask of the unknowns on which the values on some faces depend."""
        marks = [m.repeat(self.components, axis=1) for m in boundary.touched(faces, self.bases)]
        marks = [m[:, : dofs.shape[1]] for m, dofs in zip(marks, assembler.cell_dofs, strict=True)]
        return assembler.scatter(marks, absolute=True) > 1e-12

    def nodes(self, assembler: Assembler, which: Array | slice = slice(None)) -> "Nodes":
        return Nodes(self, assembler, assembler.representatives[which])

    def positions(self, assembler: Assembler) -> Array:
        """The coordinates of the owned nodes, (dim, nodes)."""
        nodes = self.nodes(assembler, slice(None, None, self.components))
        return nodes.sorted(nodes.points.coordinates())

    def rigid_motions(self, assembler: Assembler) -> Array:
        """Owned unknowns × motions. Only a displacement has rotations among them."""
        if self.components != self.domain.dim:
            return np.tile(np.eye(self.components), (assembler.size // self.components, 1))
        low, high = self.domain.box[:, :, None]
        motions = rigid_motions((self.positions(assembler) - (low + high) / 2) / np.max(high - low))
        return motions.reshape(-1, motions.shape[2])

    def from_vertices(self, assembler: Assembler, linear: Assembler | None = None) -> Sparse:
        """The owned unknowns of the piecewise linear functions, from the extended `vertices`."""
        if assembler not in self._interpolations:
            linear = linear or self.vertices(assembler)
            self._interpolations[assembler] = self._at(assembler, assembler.representatives, linear)
        return self._interpolations[assembler]

    def _at(self, assembler: Assembler, dofs: Array, linear: Assembler) -> Sparse:
        """The values of the piecewise linear functions at some local dofs."""
        direct = not linear.hanging  # the cells then index its unknowns
        indices, width = linear.indices, linear.prolongation.shape[1 if direct else 0]
        nodes, rows = Nodes(self, assembler, dofs), [sp.csr_matrix((0, width))]
        for g, (cells, local) in enumerate(nodes.places):
            table = nodal_basis(self.bases[g].shape, 1).values(self.bases[g].nodes)
            table = sp.csr_matrix(self.spread(np.where(np.abs(table) < 1e-12, 0, table)))[local]
            firsts = np.repeat(cells * indices[g].shape[1], np.diff(table.indptr))
            columns = indices[g].take(firsts + table.indices)
            fixed = np.flatnonzero(columns == width)
            table.data[fixed] = columns[fixed] = 0
            rows.append(sp.csr_matrix((table.data, columns, table.indptr), (len(cells), width)))
            rows[-1].eliminate_zeros()
        stacked = rows[1] if len(rows) == 2 else sp.vstack(rows, "csr")[np.argsort(nodes.order)]
        return stacked if direct else stacked @ linear.prolongation

    def vertices(self, assembler: Assembler) -> Assembler:
        """The unknowns of the piecewise linear functions that lie among these unknowns."""
        count = self.components * self.domain.mesh.GetNV()  # the vertices' dofs come first
        if self.domain.engine.any(assembler.hanging or assembler.pinned is not None):
            linear = Space(self.domain, 1, 1, self.components).shared
            free = np.zeros(assembler.prolongation.shape[0], dtype=bool)
            free[assembler.representatives] = True
            return linear.restricted(free[linear.representatives], by_cell=True)
        pairs = zip(assembler.cell_dofs, self.domain.groups, strict=True)
        corners = [dofs[:, : self.components * group.vertices.shape[1]] for dofs, group in pairs]
        unknowns = TrueDofs(
            assembler.numbering, assembler.prolongation[:count], assembler.representatives
        )
        keep = assembler.representatives < count
        return Assembler(unknowns, corners).restricted(keep, by_cell=True)

    def vertex_interpolation(self, assembler: Assembler) -> Sparse | None:
        """On one rank: the unknowns of the piecewise linear functions, from their free vertices."""
        if self.degree == 1 or (self.trace_degree == 1 and assembler.size <= self.shared.size):
            return None
        return self.from_vertices(assembler)

    def split_vertex_interpolation(self, assembler: Assembler) -> tuple[Sparse, Numbering] | None:
        """The same between extended unknowns, for a scalar on a conforming mesh."""
        engine, prolongation = self.domain.engine, assembler.prolongation
        dofs = np.full(assembler.numbering.extended, -1)
        if not assembler.hanging:
            dofs[prolongation.indices] = np.flatnonzero(np.diff(prolongation.indptr))
        if self.trace_degree == 1 or self.leading or engine.any((dofs < 0).any()):
            return None
        linear = self.vertices(assembler)
        if linear.numbering.total == 0:
            return None
        return self._at(assembler, dofs, linear), linear.numbering


class Nodes:
    """The nodes of some local dofs, each seen from one of its cells."""

    def __init__(self, space: Space, assembler: Assembler, dofs: Array) -> None:
        self._space = space
        places, parts = assembler.places[dofs], assembler.cell_dofs
        ends = np.cumsum([part.size for part in parts], dtype=int)
        self._plain = len(parts) == 1  # `points` are then in the order of the dofs
        members: list[Any] = [slice(None)]
        if not self._plain:
            groups = np.searchsorted(ends, places, "right")
            members = [np.flatnonzero(groups == g) for g in range(len(parts))]
        self._members, self._size = members, len(places)
        # For each group: the cell, and the node's number in it.
        self.places = [
            np.divmod(places[which] - int(end - part.size), part.shape[1])
            for which, part, end in zip(members, parts, ends, strict=True)
        ]

    @property
    def order(self) -> Array:
        """The dof of each of the `points`."""
        if self._plain:
            return np.arange(self._size)
        return np.concatenate([np.zeros(0, dtype=int), *self._members])

    @property
    def points(self) -> Points:
        places = [(cells, local // self._space.components) for cells, local in self.places]
        return _NodePoints(self._space, places)

    def sorted(self, values: Array) -> Array:
        """From the order of `points` to the order of the dofs."""
        if self._plain:
            return np.array(values, dtype=float)
        result = np.empty(values.shape)
        result[..., self.order] = values
        return result

    @cached_property
    def components(self) -> Array:
        """The component of each dof, in the order of `points`."""
        local = np.concatenate([np.zeros(0, dtype=int), *(local for _, local in self.places)])
        return local % self._space.components

    def select(self, values: Array) -> Array:
        """Each dof's own component of values at `points`, in the order of the dofs."""
        own = values[self.components, np.arange(self._size)] if values.ndim > 1 else values
        return self.sorted(own)

    def sample(self, datum: Datum, name: str) -> Array:
        return self.select(evaluate(datum, self.points, name, *self._space.leading))

    def pick(self, parts: Sequence[Array]) -> Array:
        """The values at these nodes, out of (cells, dofs) arrays."""
        pairs = zip(parts, self.places, strict=True)
        values = [
            part.take(cells * np.int64(part.shape[1]) + local) for part, (cells, local) in pairs
        ]
        if self._plain:
            return values[0].astype(float, copy=False)
        return self.sorted(np.concatenate([np.zeros(0), *values]))


class _NodePoints(Points):
    """One node in each of some cells."""

    def __init__(self, space: Space, places: Sequence[tuple[Array, Array]]) -> None:
        self._bases, self._places = space.bases, places
        blocks = [
            Block(g, cells, space.bases[g].nodes.take(nodes, axis=0)[:, None])
            for g, (cells, nodes) in enumerate(places)
        ]
        super().__init__(space.domain, blocks)

    def coordinates(self) -> Array:
        """Where the nodes are many, all of a cell's come cheaper than each on its own."""
        parts = []
        for block, basis, (cells, nodes) in zip(
            self.blocks, self._bases, self._places, strict=True
        ):
            group = self.domain.groups[block.group]
            if len(cells) < len(group) / 4:
                parts.append(group.points(block.reference, cells))
            else:
                points = group.points(basis.nodes).reshape(self.domain.dim, -1)
                parts.append(points.take(cells * basis.size + nodes, axis=1)[..., None])
        return join(parts, (self.domain.dim,))
