"""A distributed mesh as blocks of cells with global numbers, and back."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Mesh
from ..engines import SERIAL, Engine
from ..engines.arrays import integers, nodal_view
from ..engines.notes import annotate
from ..engines.runtime import mfem
from ..mesh.basis import collection, nodal_basis
from ..mesh.boundary import Boundary
from ..mesh.cells import cell_groups, check_cells, nodal_family
from ..mesh.distribute import LARGEST_ORIGIN, split
from ..mesh.domain import Domain
from ..mesh.reference import SHAPES, Shape
from .archive import Archive
from .formats import listing, shapes
from .formats.loading import load_topology

_SHAPES = {shape.name: shape for shape in SHAPES}
_LISTED = {shape.geometry: shape for shape in shapes.SHAPES}


class MeshArrays(NamedTuple):
    header: dict[str, Any]
    groups: list[dict[str, Array]]  # every array has one row for each cell of the group
    constraints: dict[str, Array]  # on this rank's hanging vertices


def mesh_arrays(domain: Domain) -> MeshArrays:
    engine, mesh = domain.engine, domain.mesh
    linear = engine.space(mesh, collection("H1", 1, domain.dim))
    numbering, prolongation, _ = engine.true_dofs(mesh, linear)
    prolongation = prolongation.copy()
    prolongation.eliminate_zeros()
    hangs = np.diff(prolongation.indptr) > 1
    counts = engine.allgather((mesh.GetNE(), int(hangs.sum())))
    first_cell, first_hanging = np.sum([(0, 0), *counts[: engine.rank]], axis=0)
    numbers = numbering.global_ids[prolongation.indices[prolongation.indptr[:-1]]]
    numbers[hangs] = numbering.total + first_hanging + np.arange(hangs.sum())
    weights = prolongation[hangs].tocoo()
    constraints = {
        "vertices": numbers[hangs][weights.row],
        "masters": numbering.global_ids[weights.col],
        "weights": weights.data,
    }

    boundary, attributes = Boundary(domain), cell_attributes(mesh)
    groups = []
    for g, group in enumerate(domain.groups):
        sides = np.zeros((len(group), len(group.shape.faces)), dtype=np.int32)
        here = boundary.groups == g
        sides[boundary.cells[here], boundary.sides[here]] = boundary.attributes[here]
        groups.append(
            {
                "cells": first_cell + group.ids,
                "vertices": numbers[group.vertices],
                "attributes": attributes[group.ids],
                "boundary": sides,
                "nodes": np.moveaxis(group.nodes, 0, 1),
            }
        )
    nodes = mesh.GetNodes()
    families = engine.allgather(None if nodes is None else nodal_family(nodes))
    header = {
        "geometry": next(f for f, (cells, _) in zip(families, counts, strict=True) if cells),
        "free_vertices": numbering.total,
        "hanging_vertices": sum(hanging for _, hanging in counts),
        "constraints": engine.allgather(weights.nnz),
        "cell_names": _names(mesh.attribute_sets),
        "boundary_names": _names(mesh.bdr_attribute_sets),
    }
    return MeshArrays(header, groups, constraints)


def cell_attributes(mesh: Mesh) -> Array:
    return np.array(mesh.GetAttributeArray() if mesh.GetNE() else [], dtype=np.int32)


def _names(sets: Any) -> dict[str, list[int]]:
    names = sorted(sets.GetAttributeSetNames())
    return {name: integers(sets.GetAttributeSet(name)).tolist() for name in names}


class StoredMesh:
    """The whole mesh in a file. Nothing but `distribute` is collective."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._header = archive.header["mesh"]
        blocks = archive.header["blocks"]
        total = sum(block["cells"] for block in blocks)
        self._blocks = [
            (_SHAPES[block["shape"]], archive.indices(f"{b}/cells", (block["cells"],), total))
            for b, block in enumerate(blocks)
        ]
        self._owners = np.full(total, -1, dtype=np.int32)
        for block, (_, cells) in zip(blocks, self._blocks, strict=True):
            self._owners[cells] = block["rank"]
        if not 0 <= self._owners.min() <= self._owners.max() < len(self._header["constraints"]):
            raise ValueError("the cells' numbers do not fit together")
        self._mesh = self._build()

    def _rows(self, shape: Shape, name: str, kind: type, row: tuple[int, ...]) -> Array:
        return self.rows(shape, self._cells(shape), name, kind, row)

    def _cells(self, shape: Shape) -> Array:
        return np.sort(np.concatenate([cells for s, cells in self._blocks if s is shape]))

    def rows(
        self, shape: Shape, cells: Array, name: str, kind: type, row: tuple[int, ...]
    ) -> Array:
        """An array's rows for some cells, given in rising order. Other blocks are not read."""
        rows: Array = np.zeros((len(cells), *row), dtype=kind)
        for b, (stored_shape, stored) in enumerate(self._blocks):
            if stored_shape is shape:
                places = np.minimum(np.searchsorted(cells, stored), len(cells) - 1)
                wanted = cells[places] == stored
                if wanted.any():
                    block = self._archive.array(f"{b}/{name}", kind, (len(stored), *row))
                    rows[places[wanted]] = block[wanted]
        return rows

    def _build(self) -> Mesh:
        present = [shape for shape in SHAPES if any(s is shape for s, _ in self._blocks)]
        (dim,) = {shape.dim for shape in present}
        family, degree = self._header["geometry"] or ("H1", 1)
        bases = [nodal_basis(shape, degree, family) for shape in present]
        nodes = [self._rows(b.shape, "nodes", float, (dim, b.size)) for b in bases]
        vertices, parents = self._vertices(present)
        points = np.zeros((1 + max(table.max() for table in vertices), dim))
        for basis, table, values in zip(bases, vertices, nodes, strict=True):
            if self._header["geometry"]:
                values = basis.evaluate(values, basis.shape.vertices)
            points[table] = values.transpose(0, 2, 1)

        mesh = load_topology(self._listing(present, vertices, points), len(points))
        mesh.SetVertices(mfem.Vector(points.T.flatten()))
        if len(parents):
            for row in parents.tolist():
                mesh.AddVertexParents(*row)
            mesh.FinalizeTopology(False)
            mesh.Finalize(False, False)
        if self._header["geometry"]:
            function = SERIAL.grid_function(
                SERIAL.space(mesh, collection(family, degree, dim), dim)
            )
            for group in cell_groups(mesh):
                values = nodes[present.index(group.shape)].transpose(1, 0, 2)
                nodal_view(function)[:, group.dofs(function.FESpace())] = values
            mesh._nodes = function
            mesh.NewNodes(function, False)
        check_cells(cell_groups(mesh))
        return mesh

    def _vertices(self, present: list[Shape]) -> tuple[list[Array], Array]:
        """Each shape's table of vertices, and the parents of the hanging ones."""
        free, hanging = self._header["free_vertices"], self._header["hanging_vertices"]
        tables = [self._rows(s, "vertices", int, (len(s.vertices),)) for s in present]
        used = np.unique(np.concatenate([table.ravel() for table in tables]))
        if used[0] < 0 or used[-1] >= free + hanging or free + hanging > 2 * len(used) + 1000:
            raise ValueError("the vertices' numbers do not fit together")
        none = np.zeros((0, 3), dtype=int)
        if not hanging:
            return tables, none
        from .hanging import HangingVertices

        rows, columns, weights = (
            np.concatenate(
                [
                    self._archive.array(f"constraints/{rank}/{name}", kind, (count,))
                    for rank, count in enumerate(self._header["constraints"])
                    if count
                ]
            )
            for name, kind in (("vertices", int), ("masters", int), ("weights", float))
        )
        found = HangingVertices(sp.csr_matrix((weights, (rows - free, columns)), (hanging, free)))
        tables = [found.numbers[table] for table in tables]
        parents = found.parents(list(zip(present, tables, strict=True)))
        if parents is None:
            warnings.warn(
                "The saved mesh has hanging vertices that halve no edge. The loaded fields are "
                "right, but the loaded mesh has slits there: do not solve on it.",
                stacklevel=5,
            )
        return tables, none if parents is None else parents

    def _listing(self, present: list[Shape], vertices: list[Array], points: Array) -> Any:
        cells, boundary = [], []
        for shape, table in zip(present, vertices, strict=True):
            ids, attributes = self._cells(shape), self._rows(shape, "attributes", int, ())
            cells.append(listing.Block(_LISTED[shape.geometry], ids, attributes, table))
            sides = self._rows(shape, "boundary", int, (len(shape.faces),))
            for face, labels in zip(shape.faces, sides.T, strict=True):
                if len(rows := np.flatnonzero(labels)):
                    kind = shapes.FACE_WITH_SIZE[len(face)]
                    boundary.append(
                        listing.Block(kind, ids[rows], labels[rows], table[rows][:, face])
                    )
        for block in cells + boundary:
            listing.check_attributes(np.abs(block.attributes))
        names = self._header["cell_names"], self._header["boundary_names"]
        return listing.Listing(points, cells, boundary, *names)

    def distribute(self, engine: Engine) -> tuple[Domain, Array]:
        """This rank's part, and its cells' numbers. As many ranks as saved get the same parts."""
        whole = self._mesh
        del self._mesh
        if engine is SERIAL:
            return Domain(engine, whole), np.arange(whole.GetNE())
        if engine.size == len(self._header["constraints"]):
            part = engine.split(whole, self._owners)
            annotate(part, engine=engine)
            cells = np.flatnonzero(self._owners == engine.rank)
        else:
            part, cells = split(engine, whole)
        if whole.GetNE() <= LARGEST_ORIGIN:
            annotate(part, origin=(whole, 0))
        return Domain(engine, part), cells
