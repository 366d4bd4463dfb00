"""Cut cells into small straight pieces for drawing: segments in 1D, and triangles otherwise."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..mesh.basis import nodal_basis
from ..mesh.cells import CellGroup
from ..mesh.domain import Block, Domain, Points
from ..mesh.reference import Shape
from .subcells import simplices

# By dimension: how many small cells a picture is worth, and how many across one cell at most.
_BUDGET = {1: 4000, 2: 100_000, 3: 400_000}
_FINEST = {1: 64, 2: 64, 3: 32}
_SLIVER = 1e-3


class Facets(NamedTuple):
    x: Array  # (1 or 2, points)
    corners: Array  # (facets, 2 or 3): numbers of points
    values: list[Array]  # (..., points) for each function
    edges: Array  # (lines, 2): the pairs of points that lie along the cells' boundaries


class Lattice(NamedTuple):
    points: Array  # on the reference cell
    simplices: Array
    faces: Array  # for each point, a bit for each face of the cell that it lies on


@cache
def _lattice(shape: Shape, n: int) -> Lattice:
    points, corners = simplices(shape, n)
    faces = np.sum([shape.on_face(f, points) << f for f in range(len(shape.faces))], axis=0)
    return Lattice(points, corners, faces.astype(np.uint8))


def facets(
    domain: Domain,
    functions: Sequence[Callable[[Points], Array]],
    plane: tuple[int, float] | None,
    with_edges: bool,
) -> Facets | None:
    """All ranks' facets on rank 0, and None elsewhere. A 3D mesh is sliced at (axis, position)."""
    engine, dim = domain.engine, domain.dim
    chosen = [np.arange(len(g)) if plane is None else _near(g, *plane) for g in domain.groups]
    count = max(engine.sum(sum(map(len, chosen))), 1)
    n = int(np.clip((_BUDGET[dim] / count) ** (1 / dim), 1, _FINEST[dim]))
    lattices = [_lattice(group.shape, n) for group in domain.groups]
    blocks = [Block(g, cells, lattices[g].points) for g, cells in enumerate(chosen) if len(cells)]
    points = Points(domain, blocks)
    x, values = points.coordinates(), [function(points) for function in functions]

    tables, masks, start = [np.zeros((0, dim + 1), dtype=int)], [np.zeros(0, dtype=np.uint8)], 0
    for block, (cells, size) in zip(blocks, points.shapes, strict=True):
        lattice, firsts = lattices[block.group], start + size * np.arange(cells)
        tables.append((firsts[:, None, None] + lattice.simplices).reshape(-1, dim + 1))
        masks.append(np.tile(lattice.faces, cells))
        start += cells * size
    corners, faces = np.vstack(tables), np.concatenate(masks)
    if plane is None:
        local = Facets(x, corners, values, _edges(corners, faces, with_edges))
    else:
        axis, position = plane
        a, b, share = _crossings(corners, x[axis] - position)
        corners = np.arange(len(a)).reshape(-1, 3)
        edges = _edges(corners, faces[a] & faces[b], with_edges)
        # A plane next to points of the lattice cuts slivers, which matplotlib draws as spikes.
        a, b = np.where(share > 1 - _SLIVER, b, a), np.where(share < _SLIVER, a, b)
        ends = (a * points.size + b)[corners]
        corners = corners[(ends != np.roll(ends, 1, axis=1)).all(axis=1)]
        x = np.delete(x, axis, axis=0)
        x, *values = (v[..., a] + share * (v[..., b] - v[..., a]) for v in (x, *values))
        local = Facets(x, corners, values, edges)
    parts = list(engine.exchange({0: local}).values())
    return _joined(parts) if engine.rank == 0 else None


def _edges(corners: Array, faces: Array, wanted: bool) -> Array:
    if not wanted:
        return corners[:0, :2]
    if corners.shape[1] == 2:
        return np.repeat(np.flatnonzero(faces)[:, None], 2, axis=1)
    edges = corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    return edges[faces[edges[:, 0]] & faces[edges[:, 1]] > 0]


def _near(group: CellGroup, axis: int, position: float) -> Array:
    """The cells that the plane may cut. A curved one can bulge beyond its nodes."""
    low, high = group.nodes[axis].min(axis=1), group.nodes[axis].max(axis=1)
    margin = 0 if group.basis is nodal_basis(group.shape, 1, "H1") else 0.4 * (high - low)
    return np.flatnonzero((low - margin <= position) & (position <= high + margin))


def _crossings(tetrahedra: Array, height: Array) -> tuple[Array, Array, Array]:
    """Triangles on which the height is zero: each corner lies a share of the way from a to b."""
    above = (height > 0)[tetrahedra]
    count = above.sum(axis=1)
    # With the corners below listed first: the cut edges, three for each triangle.
    cases = {3: "01 02 03", 2: "02 03 13 02 13 12", 1: "03 13 23"}
    ends = []
    for number, edges in cases.items():
        rows = count == number
        order = np.argsort(above[rows], axis=1, kind="stable")
        ordered = np.take_along_axis(tetrahedra[rows], order, axis=1)
        ends.append(ordered[:, [int(digit) for digit in edges.replace(" ", "")]].reshape(-1, 2))
    a, b = np.vstack(ends).T
    return a, b, height[a] / (height[a] - height[b])


def _joined(parts: list[Facets]) -> Facets:
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0] + [part.x.shape[1] for part in parts[:-1]])
    return Facets(
        np.hstack([part.x for part in parts]),
        np.vstack([part.corners + start for part, start in zip(parts, starts, strict=True)]),
        [np.concatenate(v, axis=-1) for v in zip(*(part.values for part in parts), strict=True)],
        np.vstack([part.edges + start for part, start in zip(parts, starts, strict=True)]),
    )
