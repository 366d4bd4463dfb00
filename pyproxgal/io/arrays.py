"""Make a mesh from arrays, or from a mesh of meshio's."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.distribute import distributed
from .formats.build import build, ready
from .formats.foreign import parse_meshio
from .formats.listing import Listing, listing_of
from .formats.shapes import HEX, QUAD, SEGMENT, TET, TRIANGLE, WEDGE, no_pyramids
from .formats.vtk_cells import block_of

# By dimension and number of nodes: linear cells, and quadratic ones.
_SHAPES = {
    1: {2: SEGMENT, 3: SEGMENT},
    2: {3: TRIANGLE, 4: QUAD, 6: TRIANGLE, 8: QUAD, 9: QUAD},
    3: {4: TET, 6: WEDGE, 8: HEX, 10: TET, 15: WEDGE, 18: WEDGE, 20: HEX, 27: HEX},
}


def make_mesh(
    points: Any, cells: Any = None, attributes: Any = None, refine: int = 0, *, comm: Any = None
) -> Any:
    """A mesh from arrays, or from a `meshio.Mesh` as the one argument, refined `refine` times.

    points: shape (n, dim). Those that no cell uses are dropped; the others keep their order.
    cells: shape (m, corners), counted from 0, in VTK's order and either orientation. Rows may
        differ in length, and may go on with the nodes of VTK's quadratic cells.
    attributes: a positive integer for each cell, by default 1.

    Under MPI every rank passes the whole mesh, and gets its own part.
    """

    def whole() -> Any:
        try:
            return ready(build(_listing(points, cells, attributes)))
        except InputError as error:
            raise InputError(f"make_mesh: {error}") from None

    return distributed(whole, refine, comm)


def _listing(points: Any, cells: Any, attributes: Any) -> Listing:
    if hasattr(points, "cell_sets"):
        if cells is not None or attributes is not None:
            raise InputError("a meshio.Mesh has its own cells and attributes. Pass it alone.")
        return parse_meshio(points)
    if cells is None:
        raise InputError("give points and cells, or a meshio.Mesh. For a file, use pg.read_mesh.")
    points = _numbers("points", points).astype(float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"points must have the shape (n, dim), a row each, not {points.shape}.")
    tables = _tables(cells)
    count = sum(len(places) for places, _ in tables)
    labels = _integers("attributes", 1 if attributes is None else attributes)
    if labels.shape not in ((), (count,)):
        raise InputError(f"attributes must have the shape ({count},), not {labels.shape}.")
    if labels.min() < 1:
        raise InputError(f"an attribute is {labels.min()}, but they count from 1. Shift them.")
    labels = np.broadcast_to(labels, count)
    for _, nodes in tables:
        if len(wrong := nodes[(nodes < 0) | (nodes >= len(points))]):
            raise InputError(
                f"cells has the index {wrong[0]}, but there are {len(points)} points, numbered "
                "from 0. If yours count from 1, subtract 1."
            )
    dim = _dimension(points, [nodes for _, nodes in tables])
    blocks = []
    for places, nodes in tables:
        size = nodes.shape[1]
        if (dim, size) == (3, 5):
            raise no_pyramids()
        if size not in _SHAPES[dim]:
            raise InputError(
                f"a cell has {size} points, but in {dim}D it needs "
                f"{' or '.join(map(str, _SHAPES[dim]))}. Give each cell a row of its corners."
            )
        blocks.append(block_of(_SHAPES[dim][size], places, labels[places], nodes, points))
    return listing_of(points, blocks)


def _tables(cells: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    """The numbers and the rows of the cells of each length."""
    if isinstance(cells, list | tuple) and all(hasattr(row, "__len__") for row in cells):
        sizes = np.array([len(row) for row in cells])
        places = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        tables = [_integers("cells", [cells[i] for i in rows]) for rows in places]
    else:
        tables = [_integers("cells", cells)]
        places = [np.arange(len(np.atleast_1d(tables[0])))]
    if not tables or any(table.ndim != 2 or not table.size for table in tables):
        raise InputError("cells must have the shape (m, corners), with at least one row.")
    return list(zip(places, tables, strict=True))


def _dimension(points: np.ndarray, tables: list[np.ndarray]) -> int:
    """Points with three coordinates may lie in a plane, where four make a quadrilateral."""
    fewest = min(nodes.shape[1] for nodes in tables)
    if points.shape[1] == 3 and np.isfinite(points).all():
        used = np.zeros(len(points), bool)
        for nodes in tables:
            used[nodes] = True
        extents = np.ptp(points[used], axis=0)
        if extents.min() <= 1e-12 * extents.max():
            fewest = min(fewest, 3)
    return max(1, min(points.shape[1], fewest - 1))


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers with rows of one length.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    return array


def _integers(name: str, values: Any) -> np.ndarray:
    array = _numbers(name, values)
    if array.dtype.kind == "f" and not ((abs(array) < 2**53) & (array == array.round())).all():
        raise InputError(f"{name} must be integers.")
    return array.astype(np.int64)
