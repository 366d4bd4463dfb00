"""A mesh as tables of cells with global vertex numbers, and back."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._typing import Array, Mesh
from ..engines import SERIAL, Engine
from ..engines.arrays import nodal_view
from ..engines.runtime import mfem
from .basis import collection, nodal_basis
from .boundary import Boundary
from .cells import cell_groups, nodal_family
from .domain import Domain
from .reference import SHAPES, Shape

Geometry = tuple[str, int] | None  # the family and degree of a mesh's nodes, if it has any


class Table(NamedTuple):
    """Cells of one shape."""

    places: Array  # their numbers in the mesh
    attributes: Array
    vertices: Array  # (cells, corners)
    sides: Array  # (cells, faces): boundary attributes, or 0


Tables = dict[Shape, Table]


def cell_attributes(mesh: Mesh) -> Array:
    return np.array(mesh.GetAttributeArray() if mesh.GetNE() else [], dtype=np.int32)


def tables_of(domain: Domain, numbers: Array | None = None) -> Tables:
    """This rank's cells with global numbers. If vertices hang, give the numbers of all."""
    engine = domain.engine
    if numbers is None:
        linear = engine.space(domain.mesh, collection("H1", 1, domain.dim))
        numbering, prolongation, _ = engine.true_dofs(domain.mesh, linear)
        numbers = numbering.global_ids[prolongation.indices]
    first = sum(engine.allgather(domain.mesh.GetNE())[: engine.rank])
    boundary, attributes = Boundary(domain), cell_attributes(domain.mesh)
    tables = {}
    for g, group in enumerate(domain.groups):
        sides = np.zeros((len(group), len(group.shape.faces)), dtype=np.int32)
        here = boundary.groups == g
        sides[boundary.cells[here], boundary.sides[here]] = boundary.attributes[here]
        ids = group.ids
        tables[group.shape] = Table(first + ids, attributes[ids], numbers[group.vertices], sides)
    return tables


def geometry_of(domain: Domain) -> Geometry:
    nodes = domain.mesh.GetNodes() if domain.groups else None
    families = domain.engine.allgather(None if nodes is None else nodal_family(nodes))
    return next(filter(None, families), None)


def corners_of(shape: Shape, geometry: Geometry, nodes: Array) -> Array:
    """From nodes as (cells, dim, nodes) to (cells, corners, dim)."""
    if geometry:
        nodes = nodal_basis(shape, geometry[1], geometry[0]).evaluate(nodes, shape.vertices)
    return nodes.transpose(0, 2, 1)


def renumber(tables: Tables) -> Array:
    """Number the tables' vertices from zero, in the same order. Returns the numbers they had."""
    numbers = np.unique(np.concatenate([table.vertices.ravel() for table in tables.values()]))
    for table in tables.values():
        table.vertices[:] = np.searchsorted(numbers, table.vertices)
    return numbers


def topology(tables: Tables) -> Mesh:
    """A serial mesh with every vertex at the origin. Only text needs no Python call per cell."""
    cells, boundary = [], []
    for shape, (places, attributes, vertices, sides) in tables.items():
        cells.append((places, attributes, shape.geometry, vertices))
        for face, labels in zip(shape.faces, sides.T, strict=True):
            rows = np.flatnonzero(labels)
            kind = len(face) - 1  # MFEM's number of a point, segment, triangle or square
            boundary.append((places[rows], labels[rows], kind, vertices[rows][:, face]))
    dim, count = shape.dim, 1 + max(table.vertices.max() for table in tables.values())
    with tempfile.TemporaryDirectory(prefix="pyproxgal-") as folder:
        path = Path(folder, "mesh")
        with open(path, "w") as file:
            file.write(f"MFEM mesh v1.0\ndimension\n{dim}\n")
            for name, blocks in ("elements", cells), ("boundary", boundary):
                words = _words(blocks)
                file.write(f"{name}\n{sum(len(block[0]) for block in blocks)}\n")
                for chunk in np.array_split(words, 1 + len(words) // 2**16):
                    file.write("%d " * len(chunk) % tuple(chunk.tolist()))
            file.write(f"\nvertices\n{count}\n{dim}\n" + "0 " * (count * dim))
        return mfem.Mesh(str(path), 1, 0, False)


def _words(blocks: list[tuple[Array, Array, int, Array]]) -> Array:
    """Each element's attribute, geometry and vertices, in the order of the places."""
    width = max(block[3].shape[1] for block in blocks)
    rows = np.full((sum(len(block[0]) for block in blocks), 2 + width), -1, dtype=np.int32)
    start = 0
    for places, attributes, geometry, vertices in blocks:
        part = rows[start : (start := start + len(places))]
        part[:, 0], part[:, 1] = np.abs(attributes), geometry
        part[:, 2 : 2 + vertices.shape[1]] = vertices
    rows = rows[np.argsort(np.concatenate([block[0] for block in blocks]), kind="stable")]
    return rows[rows >= 0]


def place(mesh: Mesh, corners: Callable[[Shape], Array]) -> None:
    """Move the vertices to the cells' corners, given as (cells, corners, dim)."""
    points = np.zeros((mesh.GetNV(), mesh.Dimension()))
    for group in cell_groups(mesh):
        points[group.vertices] = corners(group.shape)
    if len(points):
        mesh.SetVertices(mfem.Vector(points.T.flatten()))


def curve(engine: Engine, mesh: Mesh, geometry: Geometry, nodes: Callable[[Shape], Array]) -> None:
    """Give the mesh nodes, if its geometry has any. They are given as (cells, dim, nodes)."""
    if geometry:
        dim = mesh.Dimension()
        space = engine.space(mesh, collection(*geometry, dim), dim)
        function = engine.grid_function(space)
        for group in cell_groups(mesh):
            nodal_view(function)[:, group.dofs(space)] = nodes(group.shape).transpose(1, 0, 2)
        vars(space).pop("mesh", None)  # PyMFEM's reference would close a cycle
        mesh._nodes = function
        mesh.NewNodes(function, False)


def gather(domain: Domain) -> Mesh:
    """The whole of a conforming mesh, on every rank and without its names."""
    own, geometry = tables_of(domain), geometry_of(domain)
    everyones = domain.engine.allgather(
        {g.shape.name: (*own[g.shape], np.moveaxis(g.nodes, 0, 1)) for g in domain.groups}
    )
    tables, nodes = {}, {}
    for shape in SHAPES:
        if parts := [theirs[shape.name] for theirs in everyones if shape.name in theirs]:
            *columns, nodes[shape] = map(np.concatenate, zip(*parts, strict=True))
            tables[shape] = Table(*columns)
    whole = topology(tables)
    place(whole, lambda shape: corners_of(shape, geometry, nodes[shape]))
    curve(SERIAL, whole, geometry, nodes.__getitem__)
    return whole
