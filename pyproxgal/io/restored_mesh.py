"""Build the mesh of a saved result: whole on every rank, or under parmfem only a rank's part."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Mesh
from ..engines import SERIAL, Engine
from ..engines.arrays import int_array
from ..engines.directory import Directory, send
from ..engines.lineage import Lineage, lineage
from ..engines.notes import annotate
from ..mesh.cells import cell_groups, check_cells
from ..mesh.distribute import CELLS_PER_RANK, LARGEST_ORIGIN, split
from ..mesh.names import copy_names
from ..mesh.partition import repartition
from ..mesh.reference import SHAPES, WEDGE
from ..mesh.tables import Table, Tables, cell_attributes, curve, place, renumber, topology
from .archive import Archive
from .stored_cells import StoredCells, first_cells

# A block in which an error, on any rank, counts as damage to the file.
Guard = Callable[[], AbstractContextManager[Any]]


def restore(engine: Engine, archive: Archive, guard: Guard) -> tuple[Mesh, StoredCells]:
    """This rank's part and its cells. As many ranks as saved get the same parts."""
    with guard():
        header, starts = archive.header["mesh"], first_cells(archive)
        total, as_saved = int(starts[-1]), len(starts) - 1 == engine.size
        hangs, has_lineage = header["hanging_vertices"] > 0, "levels" in header
    if engine.name == "parmfem" and total > CELLS_PER_RANK * engine.size:
        if not hangs:
            return _joined(engine, archive, guard, as_saved and min(np.diff(starts)) > 0)
        if has_lineage and (regrown := _regrown(engine, archive, guard, as_saved)):
            return regrown
    with guard():
        cells = StoredCells(archive, np.arange(total))
        whole = _whole(archive, cells)
    if engine is SERIAL:
        return whole, cells
    part, numbers = split(engine, whole, cells.owners if as_saved else None)
    if total <= LARGEST_ORIGIN:
        annotate(part, origin=(whole, 0))
    with guard():
        return part, StoredCells(archive, numbers)


def _whole(archive: Archive, cells: StoredCells) -> Mesh:
    tables = cells.tables()
    free, hanging = cells.header["free_vertices"], cells.header["hanging_vertices"]
    if free + hanging > 2 * sum(table.vertices.size for table in tables.values()) + 1000:
        raise ValueError("the vertices' numbers do not fit together")
    parents = _hang(archive, tables) if hanging else []
    mesh = topology(tables)
    place(mesh, cells.corners)
    if parents:
        for row in parents:
            mesh.AddVertexParents(*row)
        mesh.FinalizeTopology(False)
        mesh.Finalize(False, False)
    _finish(SERIAL, mesh, cells)
    return mesh


def _hang(archive: Archive, tables: Tables) -> list[list[int]]:
    """Give each hanging vertex one number in the tables. Returns rows (vertex, parent, parent)."""
    from .hanging import HangingVertices

    header = archive.header["mesh"]
    free, hanging = header["free_vertices"], header["hanging_vertices"]
    rows, columns, weights = (
        np.concatenate(
            [
                archive.array(f"constraints/{rank}/{name}", kind, (count,))
                for rank, count in enumerate(header["constraints"])
                if count
            ]
        )
        for name, kind in (("vertices", int), ("masters", int), ("weights", float))
    )
    found = HangingVertices(sp.csr_matrix((weights, (rows - free, columns)), (hanging, free)))
    for table in tables.values():
        table.vertices[:] = found.numbers[table.vertices]
    parents = found.parents([(shape, table.vertices) for shape, table in tables.items()])
    if parents is None:
        warnings.warn(
            "The saved mesh has hanging vertices that halve no edge. The loaded fields are "
            "right, but the loaded mesh has slits there: do not solve on it.",
            stacklevel=6,
        )
    return [] if parents is None else parents.tolist()


def _share(
    engine: Engine, archive: Archive, guard: Guard, as_saved: bool
) -> tuple[StoredCells, Array]:
    """An even share of the file's cells, and the ranks that will own them."""
    with guard():
        total = int(first_cells(archive)[-1])
        span = (total * rank // engine.size for rank in (engine.rank, engine.rank + 1))
        cells = StoredCells(archive, np.arange(*span))
        centres = np.empty((cells.dim, len(cells.numbers)))
        for shape, places in cells.places.items():
            centres[:, places] = cells.nodes(shape).mean(axis=2).T
        if not np.isfinite(centres).all():
            raise ValueError("a coordinate is NaN or infinite")
    return cells, cells.owners if as_saved else repartition(engine, centres)


def _joined(
    engine: Any, archive: Archive, guard: Guard, as_saved: bool
) -> tuple[Mesh, StoredCells]:
    """A conforming mesh, of which each rank builds its own part."""
    share, owners = _share(engine, archive, guard, as_saved)
    numbers = send(engine, owners, share.numbers)
    with guard():
        cells = StoredCells(archive, numbers)
        tables = cells.tables()
        vertices = renumber(tables)
        piece = topology(tables)
    part = engine.join(piece, vertices)
    del piece, tables
    return _completed(engine, part, cells, guard)


def _regrown(
    engine: Engine, archive: Archive, guard: Guard, as_saved: bool
) -> tuple[Mesh, StoredCells] | None:
    """A nonconforming mesh, by refining its roots again. None if some of those hang themselves."""
    share, owners = _share(engine, archive, guard, as_saved)
    with guard():
        levels, count = share.header["levels"], len(share.numbers)
        descent = Lineage(np.empty(count, dtype=int), np.empty((count, levels), dtype=np.uint8))
        for shape, places in share.places.items():
            descent.roots[places] = share.rows(shape, "roots", int)
            descent.paths[places] = share.rows(shape, "paths", np.uint8, (levels,))
        corners = _root_corners(share, descent)
    directory = Directory(engine, np.column_stack([descent.keys(), share.numbers, owners]))
    total, everyones = engine.sum(count), engine.allgather(corners)
    with guard():
        coarsest = _roots(everyones, share.header["free_vertices"])
    if coarsest is None:
        return None
    part = engine.split(coarsest, np.arange(coarsest.GetNE()) * engine.size // coarsest.GetNE())
    del coarsest, everyones, corners, share, descent
    find = lambda: directory.find(lineage(part).keys()).T  # type: ignore[union-attr]
    while True:
        numbers, owners = find()
        inner = np.flatnonzero(numbers < 0)
        present, splitting = engine.sum([len(numbers), len(inner)])
        with guard():
            grown = present + splitting * (2 ** part.Dimension() - 1)
            if grown > total or (not splitting and grown < total):
                raise ValueError("the cells' lineages do not fit together")
        if not splitting:
            break
        part.GeneralRefinement(int_array(inner), 1, 0)
        part.Rebalance()
    part.Rebalance(int_array(owners))
    numbers = find()[0]
    with guard():
        cells = StoredCells(archive, numbers)
        _relabel(part, cells.tables())
    part.SetAttributes()
    return _completed(engine, part, cells, guard)


def _root_corners(cells: StoredCells, descent: Lineage) -> dict[str, list[Array]]:
    """By shape, what the cells in the corners of roots tell: a row for each root and corner.

    Such a cell is a smaller copy of its root, with the same corner and faces in the same places.
    """
    found = {}
    for shape, table in cells.tables().items():
        paths = descent.paths[table.places, None]
        children = np.array([1, 2, 3, 5, 6, 7] if shape is WEDGE else range(1, 9))
        children = children[: len(shape.vertices), None]
        rows, corners = np.nonzero(((paths == children) | (paths == 0)).all(axis=2))
        touches = np.array([[c in face for face in shape.faces] for c in range(len(children))])
        found[shape.name] = [
            descent.roots[table.places[rows]],
            corners,
            table.attributes[rows],
            table.vertices[rows, corners],
            table.sides[rows] * touches[corners],
            cells.corners(shape)[rows, corners],
        ]
    return found


def _roots(everyones: list[dict[str, list[Array]]], free: int) -> Mesh | None:
    tables, points = {}, {}
    for shape in SHAPES:
        if parts := [theirs[shape.name] for theirs in everyones if shape.name in theirs]:
            columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
            order = np.lexsort((columns[1], columns[0]))
            roots, _, attributes, vertices, sides, points[shape] = (
                c[order].reshape(-1, len(shape.vertices), *c.shape[1:]) for c in columns
            )
            tables[shape] = Table(roots[:, 0], attributes[:, 0], vertices, sides.max(axis=1))
    if renumber(tables)[-1] >= free:
        return None
    mesh = topology(tables)
    place(mesh, points.__getitem__)
    mesh.EnsureNCMesh(True)
    return mesh


def _relabel(mesh: Mesh, tables: Tables) -> None:
    """Restore attributes that were changed after the refinement."""
    attributes, sides = cell_attributes(mesh), np.zeros((mesh.GetNE(), 6), dtype=int)
    for table in tables.values():
        sides[table.places, : table.sides.shape[1]] = table.sides
        for row in np.flatnonzero(attributes[table.places] != table.attributes).tolist():
            mesh.SetAttribute(int(table.places[row]), int(table.attributes[row]))
    for index in range(mesh.GetNBE()):
        face = mesh.GetBdrElementFaceIndex(index)
        if label := int(sides[mesh.GetFaceElements(face)[0], mesh.GetFaceInfos(face)[0] // 64]):
            mesh.SetBdrAttribute(index, label)


def _finish(engine: Engine, mesh: Mesh, cells: StoredCells) -> None:
    """Give a mesh its curved geometry and its names, and check its cells."""
    curve(engine, mesh, cells.header["geometry"], cells.nodes)
    check_cells(cell_groups(mesh))
    annotate(mesh, names=cells.header["boundary_names"], regions=cells.header["cell_names"])
    copy_names(mesh, mesh)


def _completed(
    engine: Engine, part: Mesh, cells: StoredCells, guard: Guard
) -> tuple[Mesh, StoredCells]:
    annotate(part, engine=engine)
    with guard():
        place(part, cells.corners)
    with guard():
        _finish(engine, part, cells)
    return part, cells
