"""Where Gmsh and VTK put the nodes of a high-order cell, and in which order they list them.

A lattice has one row per node: its reference coordinates times the order, which are integers.
Both programs list corners, then the insides of edges, of faces and of the cell. An incomplete
cell, such as the quadrilateral of 8 nodes, stops after the edges.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .shapes import FACE_WITH_SIZE, HEX, QUAD, SEGMENT, TET, TRIANGLE, WEDGE, Shape, tuples

# The edges and faces of each shape, in the order and with the directions of the format.
_GMSH_PARTS = {
    TRIANGLE: "01 12 20",
    QUAD: "01 12 23 30",
    TET: "01 12 20 30 32 31  021 013 032 312",
    HEX: "01 03 04 12 15 23 26 37 45 47 56 67  0321 0154 0473 1265 2376 4567",
    WEDGE: "01 02 03 12 14 25 34 35 45  021 345 0143 0352 1254",
}
_VTK_PARTS = {
    TRIANGLE: "01 12 20",
    QUAD: "01 12 32 03",
    TET: "01 12 20 03 13 23  013 231 032 021",
    HEX: "01 12 32 03 45 56 76 47 04 15 26 37  0374 1265 0154 3267 0123 4567",
    WEDGE: "01 12 20 34 45 53 03 14 25  012 345 0143 1254 2035",
}
# For quadratic cells: the corners between which each further node lies.
_EXODUS_NODES = {
    HEX: "01 12 23 30 04 15 26 37 45 56 67 74  06  02 46 07 16 05 27",
    WEDGE: "01 12 20 03 14 25 34 45 53  04 15 23",
}


@cache
def gmsh_lattice(shape: Shape, order: int) -> np.ndarray:
    def inside(part: Shape) -> np.ndarray:
        if part is SEGMENT:
            return _inside_by_rows(part, order)
        if part is WEDGE:
            base = gmsh_lattice(TRIANGLE, order - 3)
            heights = gmsh_lattice(SEGMENT, order - 2)
            return 1 + np.array([(*xy, *z) for xy in base for z in heights], int).reshape(-1, 3)
        return 1 + gmsh_lattice(part, order - _shell(part))

    return _lattice(shape, order, _GMSH_PARTS.get(shape, ""), inside)


@cache
def vtk_lattice(shape: Shape, order: int) -> np.ndarray:
    def inside(part: Shape) -> np.ndarray:
        if shape in (TRIANGLE, TET) and part is not SEGMENT:
            return 1 + vtk_lattice(part, order - _shell(part))
        return _inside_by_rows(part, order)

    return _lattice(shape, order, _VTK_PARTS.get(shape, ""), inside)


def node_count(shape: Shape, order: int, complete: bool = True) -> int:
    if not complete:
        return shape.size + len(_edges(shape)) * (order - 1)
    n = order + 1
    triangle = n * (n + 1) // 2
    others = {TRIANGLE: triangle, TET: triangle * (n + 2) // 3, WEDGE: triangle * n}
    return others.get(shape, n**shape.dim)


def fitting_lattice(shape: Shape, order: int, cells: np.ndarray) -> np.ndarray:
    """VTK's lattice, unless the points of `cells`, (cells, nodes, axes), fit another far better.

    Files do not tell which they use. VTK 9.1 swapped two edges of the hexahedron, and meshio
    passes some cells on in the order of Gmsh or Exodus.
    """
    lattice = vtk_lattice(shape, order)
    if order == 1:
        return lattice
    others = [gmsh_lattice(shape, order)]
    if shape is HEX:
        swapped = lattice.copy()
        upright = (lattice[:, 2] % order > 0) & (lattice[:, 1] == order)
        swapped[upright & (lattice[:, 0] % order == 0), 0] ^= order
        others.append(swapped)
    if order == 2 and shape in _EXODUS_NODES:
        corners = np.array(shape.corners)
        between = corners[np.array(tuples(_EXODUS_NODES[shape]))].sum(axis=1)
        others.append(np.vstack([2 * corners, between]))

    def misfit(candidate: np.ndarray) -> np.ndarray:
        """How far each node is from its place in a cell with straight edges."""
        weights = _factors(shape, candidate / order).prod(axis=0).T
        with np.errstate(over="ignore", invalid="ignore"):
            return np.square(cells - weights @ cells[:, : shape.size]).sum(axis=(0, 2))

    lattice = lattice[: cells.shape[1]]
    for other in (other[: len(lattice)] for other in others):
        differs = (other != lattice).any(axis=1)
        if 2 * misfit(other)[differs].sum() < misfit(lattice)[differs].sum():
            lattice = other
    return lattice


def completion(shape: Shape, lattice: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The basis of an incomplete cell at `places`, as (places, nodes).

    It blends the edges' curves, so a face depends on its own edges alone.
    """
    order = lattice.max()

    def functions(x: np.ndarray) -> np.ndarray:
        factors = _factors(shape, x)
        columns = list(factors.prod(axis=0))
        for a, b in _edges(shape):
            # Two corners of an edge differ in one factor: the one in which the edge lies.
            along = (_corner_numbers(shape)[:, a] != _corner_numbers(shape)[:, b]).argmax()
            start, end = factors[along, a], factors[along, b]
            columns += [columns[a] * end * (end - start) ** k for k in range(order - 1)]
        return np.transpose(columns)

    return functions(places) @ np.linalg.inv(functions(lattice / order))


def _edges(shape: Shape) -> list[tuple[int, ...]]:
    return [part for part in tuples(_VTK_PARTS.get(shape, "01")) if len(part) == 2]


def _simplices(shape: Shape, x: np.ndarray) -> list[np.ndarray]:
    """A shape is a product of simplices. The barycentric coordinates of points in each."""
    cuts = {QUAD: [1], HEX: [1, 2], WEDGE: [2]}.get(shape, [])
    return [np.vstack([1 - part.sum(axis=0), part]) for part in np.split(x.T, cuts)]


def _corner_numbers(shape: Shape) -> np.ndarray:
    """Which corner of each simplex a corner of the shape is: (simplices, corners)."""
    return np.array([part.argmax(axis=0) for part in _simplices(shape, np.array(shape.corners))])


def _factors(shape: Shape, x: np.ndarray) -> np.ndarray:
    """The factors of each corner's linear basis function: (simplices, corners, points)."""
    pairs = zip(_simplices(shape, x), _corner_numbers(shape), strict=True)
    return np.array([part[numbers] for part, numbers in pairs])


def _shell(shape: Shape) -> int:
    """By how much the order drops when the nodes on the boundary are peeled off."""
    return shape.dim + 1 if shape in (TRIANGLE, TET) else 2


def _inside_by_rows(shape: Shape, order: int) -> np.ndarray:
    """The inner nodes with x running fastest."""
    nodes = 1 + np.indices((order - 1,) * shape.dim).reshape(shape.dim, -1).T[:, ::-1]
    return nodes[nodes[:, :2].sum(axis=1) < order] if shape in (TRIANGLE, WEDGE) else nodes


def _lattice(
    shape: Shape, order: int, parts: str, inside: Callable[[Shape], np.ndarray]
) -> np.ndarray:
    if order <= 0 or shape.dim == 0:
        return np.zeros((int(order >= 0), shape.dim), int)
    corners = np.array(shape.corners)
    nodes = [order * corners]
    for part in tuples(parts):
        face = FACE_WITH_SIZE[len(part)]
        axes = corners[[part[1], part[-1]][: face.dim]] - corners[part[0]]
        nodes.append(order * corners[part[0]] + inside(face) @ axes)
    return np.concatenate([*nodes, inside(shape)])
