"""Cut a reference cell into n steps along each edge.

An interpolant of high degree overshoots a field that is bounded or jumps. Pictures therefore show
samples on small cells.
"""

from collections.abc import Sequence
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..mesh.domain import Domain, Points
from ..mesh.reference import Shape, shape_of

_FINEST = {1: 64, 2: 64, 3: 16}


class Subcells(NamedTuple):
    points: Array  # on the reference cell, (count, dim)
    corners: Array  # (subcells, corners): numbers of points


def steps(domain: Domain, least: int, budget: int, most: int) -> int:
    """More than the least number only while the subcells of all ranks stay within the budget."""
    affordable = int((budget / domain.cells) ** (1 / domain.dim))
    return max(least, min(affordable, most, _FINEST[domain.dim]))


@cache
def simplices(shape: Shape, n: int) -> Subcells:
    """Kuhn's simplices in a cube of n steps; a simplex is its part where x₁ ≥ x₂ ≥ …."""
    dim = shape.dim
    moves = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    paths = np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    origins = np.array(list(product(range(n), repeat=dim)))
    corners = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim)
    for factor in shape.split(corners):
        factor[..., :-1] -= factor[..., 1:].copy()
    corners = corners[(corners >= 0).all(axis=(1, 2))]
    mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[mirrored, :2] = corners[mirrored, 1::-1]
    return on_lattice(corners, n)


@cache
def subcells(shape: Shape, n: int) -> Subcells:
    """Cells of the same shape, with positive orientation: products of the factors' simplices."""
    corners = np.zeros((1, len(shape.vertices), 0))
    for dim, vertices in zip(shape.factors, shape.split(shape.vertices), strict=True):
        points, rows = simplices(shape_of(dim, dim + 1), n)
        own = points[rows[:, (vertices @ np.arange(1, dim + 1)).astype(int)]]
        pairs = np.tile(corners, (len(own), 1, 1)), np.repeat(own, len(corners), axis=0)
        corners = np.concatenate(pairs, axis=-1)
    return on_lattice(np.rint(corners * n).astype(int), n)


def on_lattice(places: Array, n: int) -> Subcells:
    """Number the distinct points of (subcells, points, dim), which are given in steps of 1/n."""
    size = (n + 1,) * places.shape[-1]
    codes = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), size)
    codes, numbers = np.unique(codes, return_inverse=True)
    return Subcells(
        np.transpose(np.unravel_index(codes, size)) / n, numbers.reshape(len(places), -1)
    )


def first_points(points: Points) -> Sequence[Array]:
    """For each block, the number of each cell's first point."""
    starts = np.cumsum([0] + [cells * size for cells, size in points.shapes])
    return [
        start + size * np.arange(cells)
        for start, (cells, size) in zip(starts, points.shapes, strict=False)
    ]
