"""A problem's own copy of its mesh, and sets of points on it."""

import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Mesh
from ..engines import SERIAL, Engine, engine_of, get_engine
from ..engines.notes import annotate, copy_mesh, notes
from ..errors import InputError
from ..linalg.dense import chunks, cut, join
from .basis import Basis, apply_table
from .cells import (
    CellGroup,
    Cells,
    cell_groups,
    check_cells,
    check_kind,
    cofactors_and_determinant,
    geometry_degree,
    is_nurbs,
    nodal_family,
    set_degree,
    without_unused_vertices,
)
from .distribute import LARGEST_ORIGIN, nurbs_origin, split
from .names import copy_names
from .rational import set_exact_degree
from .reference import SHAPES, Rule, quadrature


def engine_for(mesh: Mesh, comm: Any) -> Engine:
    """The engine of a distributed mesh, and otherwise that of the communicator."""
    check_kind(mesh)
    engine = engine_of(mesh)
    if engine is None:
        return get_engine(comm)
    if comm is not None and get_engine(comm).size != engine.size:
        raise InputError(
            f"The mesh is distributed over {engine.size} ranks, but comm has {comm.size}. "
            "Pass the same comm to the mesh and to the problem."
        )
    return engine


class Domain:
    """This rank's cells, with polynomial geometry. The mesh that was given is not touched.

    `degree` is the least degree of the polynomials that replace NURBS geometry.
    """

    locator: Any = None  # of points, once one has been asked for

    def __init__(self, engine: Engine, mesh: Mesh, degree: int = 2) -> None:
        self.engine = engine
        self.dim: int = mesh.Dimension()
        # MFEM coefficients expect the cell numbers of the mesh that they were made for.
        self._source: tuple[Any, int, Array] | None = None
        if engine is not SERIAL and engine_of(mesh) is None:
            if mesh.GetNE() == 0:
                raise InputError("Unsupported mesh: it has no cells.")
            whole = without_unused_vertices(mesh)
            self.mesh, cells = split(engine, whole)
            if mesh.GetNE() <= LARGEST_ORIGIN:
                annotate(self.mesh, origin=(copy_mesh(SERIAL, whole), 0))
            self._source = (weakref.ref(mesh), mesh.GetSequence(), cells)
        else:
            with engine.together():
                own = without_unused_vertices(mesh) if engine is SERIAL else mesh
                self.mesh = copy_mesh(engine, own)
            annotate(self.mesh, engine=engine)
            if engine is SERIAL and is_nurbs(mesh):
                annotate(self.mesh, origin=nurbs_origin(mesh), checksum=None)
            elif notes(mesh).checksum is not None:  # it has since been given other nodes
                annotate(self.mesh, origin=None, checksum=None)
        copy_names(mesh, self.mesh)
        set_exact_degree(engine, self.mesh, max(degree, 2))
        nodes = self.mesh.GetNodes()
        self.degree = int(engine.max(geometry_degree(self.mesh) if self.mesh.GetNE() else 1))
        if engine.any(nodes is not None and not nodal_family(nodes)):
            set_degree(self.mesh, self.degree)
        with engine.together():
            self.groups = cell_groups(self.mesh)
            check_cells(self.groups)
        present = engine.sum(
            np.array([sum(len(g) for g in self.groups if g.shape is s) for s in SHAPES])
        )
        self.shapes = [shape for shape, count in zip(SHAPES, present, strict=True) if count]
        self.cells = int(present.sum())
        if self.cells == 0:
            raise InputError("Unsupported mesh: it has no cells.")
        self.local_box = np.array([[np.inf] * self.dim, [-np.inf] * self.dim])
        for group in self.groups:
            self.local_box[0] = np.minimum(self.local_box[0], group.nodes.min(axis=(1, 2)))
            self.local_box[1] = np.maximum(self.local_box[1], group.nodes.max(axis=(1, 2)))
        self.box = np.array([engine.min(self.local_box[0]), engine.max(self.local_box[1])])

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(np.ptp(self.box, axis=0)))

    def source_cells(self, cells: Array) -> tuple[Mesh, Array]:
        """The mesh and cell numbers on which to evaluate the user's MFEM coefficients."""
        if self._source is not None:
            reference, sequence, numbers = self._source
            mesh = reference()
            if mesh is not None and mesh.GetSequence() == sequence:
                return mesh, numbers[cells]
        return self.mesh, cells

    def has_cells_of(self, other: "Domain") -> bool:
        """Whether this rank's cells are the same in both, up to the degree of the geometry."""
        if self is other:
            return True
        size = np.ptp(self.box, axis=0).max()
        return len(self.groups) == len(other.groups) and all(
            a.shape is b.shape
            and np.array_equal(a.ids, b.ids)
            and np.abs(a.points(a.shape.vertices) - b.points(b.shape.vertices)).max() < 1e-13 * size
            for a, b in zip(self.groups, other.groups, strict=True)
        )

    @cached_property
    def cell_places(self) -> tuple[Array, Array]:
        """For each MFEM cell number, its group and its place there."""
        groups, places = np.zeros((2, self.mesh.GetNE()), dtype=np.int64)
        for index, group in enumerate(self.groups):
            groups[group.ids], places[group.ids] = index, np.arange(len(group))
        return groups, places

    def rule_for(self, degree: int) -> "Quadrature":
        """A rule for a function of this degree and its square, which also resolves curved cells."""
        return Quadrature(self, max(2 * degree + 3, degree + self.dim * self.degree - 1))

    def in_every_cell(self, references: Sequence[Array]) -> "Points":
        """The same reference points in all cells of a group; one array for each group."""
        return Points(self, [Block(g, slice(None), r) for g, r in enumerate(references)])

    def at_nodes(self, bases: Sequence[Basis]) -> "Points":
        return self.in_every_cell([basis.nodes for basis in bases])


class Block(NamedTuple):
    group: int
    cells: Cells
    reference: Array  # (points, dim), or (cells, points, dim)


class Points:
    """Points given by cell and reference coordinates. Values on them are flat, block by block."""

    def __init__(self, domain: Domain, blocks: list[Block], engine: Engine | None = None) -> None:
        self.domain = domain
        self.engine = engine or domain.engine
        self.blocks = blocks
        self.shapes = [
            (len(domain.groups[block.group].ids[block.cells]), block.reference.shape[-2])
            for block in blocks
        ]
        self.size = sum(cells * points for cells, points in self.shapes)

    def coordinates(self) -> Array:
        """(dim, size)"""
        groups = self.domain.groups
        points = [groups[g].points(reference, cells) for g, cells, reference in self.blocks]
        return join(points, (self.domain.dim,))

    def cut(self, values: Array) -> list[Array]:
        return cut(values, self.shapes)


class Quadrature(Points):
    """A rule in every cell. `weights` include the Jacobian's determinant."""

    def __init__(self, domain: Domain, degree: int) -> None:
        self.rules: list[Rule] = [quadrature(group.shape, degree) for group in domain.groups]
        blocks = [Block(g, slice(None), rule.points) for g, rule in enumerate(self.rules)]
        super().__init__(domain, blocks)
        self.degree = degree
        self.weights = np.empty(self.size)
        self.cell_weights = self.cut(self.weights)
        for g, group, span in self.chunks(domain.dim**2):
            jacobian = group.jacobian(group.distinct(self.rules[g].points), span)
            determinant = cofactors_and_determinant(jacobian)[1]
            np.multiply(determinant, self.rules[g].weights, out=self.cell_weights[g][span])

    def chunks(self, entries_per_point: int = 1) -> Iterator[tuple[int, CellGroup, slice]]:
        for g, group in enumerate(self.domain.groups):
            for span in chunks(len(group), entries_per_point * self.shapes[g][1]):
                yield g, group, span

    def integrate(self, values: Array) -> Any:
        return self.engine.sum(values @ self.weights)

    def mean(self, values: Array, function: np.ufunc = np.positive) -> float:
        """The mean over the domain of a function of scalar values."""
        constant = values.strides[-1] == 0
        local = function(values[:1]).sum() if constant else function(values) @ self.weights
        return float(self.engine.sum(local * (self.weights.sum() if constant else 1))) / self.volume

    @cached_property
    def volume(self) -> float:
        return float(self.engine.sum(self.weights.sum()))

    def cell_widths(self) -> list[Array]:
        return [np.einsum("eq->e", w) ** (1 / self.domain.dim) for w in self.cell_weights]

    def cell_integrals(self, values: Array) -> list[Array]:
        pairs = zip(self.cut(values), self.cell_weights, strict=True)
        return [np.einsum("eq,eq->e", part, weights) for part, weights in pairs]

    def tables(self, bases: Sequence[Basis]) -> list[Array]:
        return [basis.values(rule.points) for basis, rule in zip(bases, self.rules, strict=True)]

    def moments(self, values: Array, bases: Sequence[Basis]) -> list[Array]:
        """The integrals of values times each basis function, as (..., cells, functions)."""
        pairs = zip(self.cut(values * self.weights), self.tables(bases), strict=True)
        return [apply_table(table.T, part) for part, table in pairs]
