"""VTK's data sets and cells, whichever file format they came in."""

import math

import numpy as np

from ...engines import SERIAL
from ...errors import InputError
from ...mesh.distribute import check_size
from .lattices import fitting_lattice, node_count
from .listing import Block, Listing, check_range, listing_of, representatives
from .scanner import AGAIN, rows_at
from .shapes import HEX, POINT, QUAD, SEGMENT, TET, TRIANGLE, WEDGE, Shape, no_pyramids

# The cell data that can give attributes, best first: MFEM's, Gmsh's and meshio's.
ATTRIBUTE_ARRAYS = ("material", "attribute", "CellEntityIds", "gmsh:physical")

# VTK's cell types: linear, quadratic, Lagrange of any order, and incomplete quadratic.
_FAMILIES = {
    SEGMENT: (3, 21, 68),
    TRIANGLE: (5, 22, 69),
    QUAD: (9, 28, 70, 23),
    TET: (10, 24, 71),
    HEX: (12, 29, 72, 25),
    WEDGE: (13, 32, 73, 26),
}
_ORDERS = ([1], [2], range(1, 17), [2])
_TYPES = {
    kind: (shape, [node_count(shape, order, i < 3) for order in _ORDERS[i]])
    for shape, kinds in _FAMILIES.items()
    for i, kind in enumerate(kinds)
}
_POLYLINE, _POLYGON, _PIXEL, _VOXEL = 4, 7, 8, 11
_TYPES |= {1: (POINT, [1]), _PIXEL: (QUAD, [4]), _VOXEL: (HEX, [8])}
# The types of the four lists of cells in polygonal data, in the order of their cell data.
POLYGONAL_TYPES = (1, _POLYLINE, _POLYGON, 6)

# Cell i has the type types[i] and the points connectivity[starts[i] : starts[i] + sizes[i]].
Cells = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # connectivity, starts, sizes, types


def vtk_listing(
    points: np.ndarray, lists: list[Cells], arrays: dict[str, np.ndarray], cut: bool = False
) -> Listing:
    """`cut` says that neighbours may have their own copies of the points between them."""
    attributes = _attributes(arrays, sum(len(cells[3]) for cells in lists))
    if not np.isfinite(points).all():
        raise InputError("a coordinate is NaN or infinite. Generate the mesh again.")
    blocks, first = [], 0
    for connectivity, starts, sizes, types in lists:
        if len(starts) != len(types):
            raise InputError(f"the counts of cells and types do not match. {AGAIN}")
        if ((starts < 0) | (sizes < 1) | (sizes > len(connectivity) - starts)).any():
            raise InputError(f"the cells' offsets do not match their list of points. {AGAIN}")
        for kind, size, plain in ((_POLYLINE, 2, 3), (_POLYGON, 3, 5), (_POLYGON, 4, 9)):
            types = np.where((types == kind) & (sizes == size), plain, types)
        for kind in np.unique(types).tolist():
            rows = np.flatnonzero(types == kind)
            shape = _shape(kind, sizes[rows])
            nodes = rows_at(connectivity, starts[rows], sizes[rows[0]])
            if kind in (_PIXEL, _VOXEL):
                nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: shape.size]]
            blocks.append(block_of(shape, first + rows, attributes[first + rows], nodes, points))
        first += len(types)
    listing = listing_of(points, blocks)
    _weld(listing, cut)
    return listing


def block_of(
    shape: Shape, places: np.ndarray, attributes: np.ndarray, nodes: np.ndarray, points: np.ndarray
) -> Block:
    """Cells whose nodes are in VTK's order. Their number tells the cells' order."""
    check_range(nodes, len(points), "point")
    orders = {node_count(shape, order): order for order in range(16, 0, -1)}
    order = ({node_count(shape, 2, False): 2} | orders).get(nodes.shape[1])
    if order is None:
        raise InputError(f"a {shape.name} of {nodes.shape[1]} nodes is not supported.")
    lattice = fitting_lattice(shape, order, points[nodes[:: 1 + len(nodes) // 1000]])
    return Block(shape, places, attributes, nodes[:, : shape.size], nodes, lattice)


def grid_cells(counts: list[int], points: int) -> Cells:
    """The cells of a structured grid with these numbers of points along its axes."""
    if math.prod(counts) != points or not points:
        raise InputError(f"the grid of {counts} points has {points}. {AGAIN}")
    numbers = np.arange(points).reshape([count for count in counts[::-1] if count > 1])
    corners = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim).ravel()
    size = 2**numbers.ndim
    starts = np.arange(0, len(corners), size)
    kind = (1, 3, _PIXEL, _VOXEL)[numbers.ndim]
    return corners, starts, np.full(len(starts), size), np.full(len(starts), kind)


def grid_points(axes: list[np.ndarray]) -> np.ndarray:
    check_size(SERIAL, 3, math.prod(map(len, axes)), "the grid")
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def image_points(counts: list[int], origin: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    check_size(SERIAL, 3, math.prod(max(count, 1) for count in counts), "the grid")
    with np.errstate(over="ignore"):
        return origin + spacing * grid_points([np.arange(count) for count in counts])


def _attributes(arrays: dict[str, np.ndarray], count: int) -> np.ndarray:
    for name in ATTRIBUTE_ARRAYS:
        if name in arrays:
            values = arrays[name]
            if len(values) != count:
                raise InputError(f"the counts of cells and cell data do not match. {AGAIN}")
            if not (np.abs(values) < 2**62).all() or (values % 1).any():
                raise InputError(f"the cell data {name!r} are not integers. Rename or round them.")
            return values.astype(np.int64)
    return np.zeros(count, np.int64)


def _shape(kind: int, sizes: np.ndarray) -> Shape:
    if kind in (14, 27, 74):
        raise no_pyramids()
    if kind not in _TYPES:
        raise InputError(f"VTK's cell type {kind} is not supported. Triangulate the mesh first.")
    shape, allowed = _TYPES[kind]
    if sizes[0] not in allowed or (sizes != sizes[0]).any():
        raise InputError(
            f"cells of type {kind} ({shape.name}) have {np.unique(sizes)[:4].tolist()} points: the "
            "file is cut short or damaged, or it mixes orders. Export it again with one order."
        )
    return shape


def _weld(listing: Listing, cut: bool) -> None:
    """Join cells that each have their own points, as in files written for pictures."""
    vertices = np.concatenate([block.vertices.ravel() for block in listing.cells])
    if (np.bincount(vertices).max() > 1 and not cut) or np.abs(listing.points).max() > 1e100:
        return
    from scipy.spatial import KDTree  # slow to import, and rarely needed

    vertices = np.unique(vertices)
    corners = [listing.points[block.vertices] for block in listing.cells]
    shortest = min(np.linalg.norm(c[:, 1:] - c[:, :1], axis=2).min() for c in corners)
    if shortest > 0:
        pairs = KDTree(listing.points[vertices]).query_pairs(shortest / 100, output_type="ndarray")
        same = representatives(vertices[pairs], len(listing.points))
        for block in listing.cells + listing.boundary:
            block.vertices = same[block.vertices]
