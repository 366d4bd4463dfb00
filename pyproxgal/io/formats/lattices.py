"""Where Gmsh and VTK put the nodes of a high-order cell, and in which order they list them.

A lattice has one row per node: its reference coordinates times the order, which are integers.
Both programs list corners, then the insides of edges, of faces and of the cell.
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


def node_count(shape: Shape, order: int) -> int:
    n = order + 1
    triangle = n * (n + 1) // 2
    others = {TRIANGLE: triangle, TET: triangle * (n + 2) // 3, WEDGE: triangle * n}
    return others.get(shape, n**shape.dim)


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
