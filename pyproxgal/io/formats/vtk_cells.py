"""VTK's unstructured grids, whichever file format they came in."""

import numpy as np

from ...errors import InputError
from .lattices import node_count, vtk_lattice
from .listing import Block, Listing, check_range, listing_of, representatives
from .scanner import AGAIN, rows_at
from .shapes import (
    HEX,
    POINT,
    QUAD,
    SEGMENT,
    TET,
    TRIANGLE,
    WEDGE,
    Shape,
    no_pyramids,
    no_serendipity,
)

# The cell data that can give attributes, best first: MFEM's, Gmsh's and meshio's.
ATTRIBUTE_ARRAYS = ("material", "attribute", "CellEntityIds", "gmsh:physical")

# VTK's cell types: linear, quadratic, and Lagrange of any order.
_FAMILIES = {
    SEGMENT: (3, 21, 68),
    TRIANGLE: (5, 22, 69),
    QUAD: (9, 28, 70),
    TET: (10, 24, 71),
    HEX: (12, 29, 72),
    WEDGE: (13, 32, 73),
}
_ORDERS = ([1], [2], list(range(1, 17)))
_TYPES = {t: (s, o) for s, types in _FAMILIES.items() for t, o in zip(types, _ORDERS, strict=True)}
_PIXEL, _VOXEL, _LAGRANGE_HEX = 8, 11, 72
_TYPES |= {1: (POINT, [1]), _PIXEL: (QUAD, [1]), _VOXEL: (HEX, [1])}


def vtk_listing(
    points: np.ndarray,
    connectivity: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    types: np.ndarray,
    arrays: dict[str, np.ndarray],
) -> Listing:
    """Cell i has the points connectivity[starts[i] : starts[i] + sizes[i]]."""
    attributes = _attributes(arrays, len(types))
    if not len(starts) == len(types) == len(attributes):
        raise InputError(f"the counts of cells, types and cell data do not match. {AGAIN}")
    if ((starts < 0) | (sizes < 1) | (sizes > len(connectivity) - starts)).any():
        raise InputError(f"the cells' offsets do not match their list of points. {AGAIN}")
    if not np.isfinite(points).all():
        raise InputError("a coordinate is NaN or infinite. Generate the mesh again.")
    blocks = []
    for kind in np.unique(types).tolist():
        places = np.flatnonzero(types == kind)
        shape, order = _cell(kind, sizes[places])
        nodes = rows_at(connectivity, starts[places], node_count(shape, order))
        check_range(nodes, len(points), "point")
        if kind in (_PIXEL, _VOXEL):
            nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: shape.size]]
        lattice = vtk_lattice(shape, order)
        if kind == _LAGRANGE_HEX and order > 1:
            lattice = _hex_lattice(lattice, points[nodes[:1000]])
        vertices = nodes[:, : shape.size]
        blocks.append(Block(shape, places, attributes[places], vertices, nodes, lattice))
    listing = listing_of(points, blocks)
    _weld(listing)
    return listing


def _attributes(arrays: dict[str, np.ndarray], count: int) -> np.ndarray:
    for name in ATTRIBUTE_ARRAYS:
        if name in arrays:
            values = arrays[name]
            if not (np.abs(values) < 2**62).all() or (values % 1).any():
                raise InputError(f"the cell data {name!r} are not integers. Rename or round them.")
            return values.astype(np.int64)
    return np.zeros(count, np.int64)


def _cell(kind: int, sizes: np.ndarray) -> tuple[Shape, int]:
    if kind in (14, 27, 74):
        raise no_pyramids()
    if kind in (23, 25, 26):
        raise no_serendipity()
    if kind not in _TYPES:
        raise InputError(f"VTK's cell type {kind} is not supported. Triangulate the mesh first.")
    shape, orders = _TYPES[kind]
    for order in orders:
        if (sizes == node_count(shape, order)).all():
            return shape, order
    raise InputError(
        f"cells of type {kind} ({shape.name}) have {np.unique(sizes)[:4].tolist()} points: the "
        "file is cut short or damaged, or it mixes orders. Export it again with one order."
    )


def _hex_lattice(lattice: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """VTK 9.1 swapped the last two upright edges. Writers' version numbers do not tell which
    order they use, so see to which corner the nodes are nearer."""
    order = lattice.max()
    inner = (lattice[:, 2] % order > 0) & (lattice[:, 1] == order)
    right, left = inner & (lattice[:, 0] == order), inner & (lattice[:, 0] == 0)
    with np.errstate(over="ignore", invalid="ignore"):
        along = (cells[:, right] - cells[:, left]).mean(axis=1) * (cells[:, 2] - cells[:, 3])
        if along.sum() >= 0:
            return lattice
    swapped = lattice.copy()
    swapped[right], swapped[left] = lattice[left], lattice[right]
    return swapped


def _weld(listing: Listing) -> None:
    """Join cells that each have their own points, as in files written for pictures."""
    vertices = np.concatenate([block.vertices.ravel() for block in listing.cells])
    if np.bincount(vertices).max() > 1 or np.abs(listing.points).max() > 1e100:
        return
    from scipy.spatial import KDTree  # slow to import, and rarely needed

    corners = [listing.points[block.vertices] for block in listing.cells]
    shortest = min(np.linalg.norm(c[:, 1:] - c[:, :1], axis=2).min() for c in corners)
    if shortest > 0:
        pairs = KDTree(listing.points[vertices]).query_pairs(shortest / 100, output_type="ndarray")
        same = representatives(vertices[pairs], len(listing.points))
        for block in listing.cells + listing.boundary:
            block.vertices = same[block.vertices]
