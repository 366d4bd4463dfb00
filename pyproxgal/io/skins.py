"""Cut boundary faces into small straight pieces for drawing a function that lives on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..fem.functions import Function
from ..fem.patches import Sides, SurfaceFunction
from ..linalg.dense import join
from ..mesh.domain import Block, Points
from ..mesh.reference import Shape, shape_of
from .subcells import Subcells, first_points, simplices

_BUDGET, _FINEST = 40_000, 16  # pieces in all, and across one face


class Skin(NamedTuple):
    x: Array  # (dim, points)
    normals: Array
    values: Array  # a vector's length
    moves: Array  # the displacement
    corners: Array  # (pieces, dim): numbers of points

    @property
    def loaded(self) -> Array:
        """The mask of the points where the function is not zero, or of all if there are none."""
        return np.abs(self.values) >= 1e-4 * np.abs(self.values).max()


def skins(function: SurfaceFunction, displacement: Function | None = None) -> list[Skin]:
    """Each layer from all ranks on rank 0, and none elsewhere."""
    engine, found = function.domain.engine, []
    for layer in function.layers:
        local = _skin(function, Sides(function.domain, layer.patch.bits), displacement)
        if parts := list(engine.exchange({0: local}).values()):
            found.append(joined(parts))
    return found


def joined(parts: Sequence[Skin]) -> Skin:
    starts = np.cumsum([0] + [len(part.values) for part in parts])
    corners = [part.corners + start for part, start in zip(parts, starts, strict=False)]
    *arrays, _ = zip(*parts, strict=True)
    x, normals, values, moves = (np.concatenate(each, axis=-1) for each in arrays)
    return Skin(x, normals, values, moves, np.vstack(corners))


def _on_face(shape: Shape, side: int, n: int) -> Subcells:
    origin, edges = shape.face_frame(side)
    if shape.dim == 1:
        return Subcells(origin[None], np.zeros((1, 1), dtype=int))
    points, corners = simplices(shape_of(shape.dim - 1, len(shape.faces[side])), n)
    # Just inside the face, where the function is that of no other face.
    points = points + 3e-8 * (points.mean(axis=0) - points)
    return Subcells(origin + points @ edges, corners)


def _skin(function: SurfaceFunction, sides: Sides, displacement: Function | None) -> Skin:
    domain, dim = function.domain, function.domain.dim
    count = domain.engine.sum(len(sides.cells))
    n = int(np.clip((_BUDGET / count) ** (1 / max(dim - 1, 1)), 1, _FINEST))
    blocks, normals, lattices = [], [], []
    for g, side, faces in sides.batches(sides.all):
        group = domain.groups[g]
        lattices.append(lattice := _on_face(group.shape, side, n))
        blocks.append(Block(g, sides.cells[faces], lattice.points))
        inverse = group.metric(lattice.points, sides.cells[faces])[0]
        normal = np.einsum("k,kieq->ieq", group.shape.normal(side), inverse)
        normals.append(normal / np.linalg.norm(normal, axis=0))
    points = Points(domain, blocks)
    pairs = zip(first_points(points), lattices, strict=True)
    corners = [(first[:, None, None] + each.corners).reshape(-1, dim) for first, each in pairs]
    x, values = points.coordinates(), function.at(points)
    return Skin(
        x,
        join(normals, (dim,)),
        np.linalg.norm(values, axis=0) if function.leading else values,
        0 * x if displacement is None else displacement.at(points),
        np.vstack([np.zeros((0, dim), dtype=int), *corners]),
    )
