"""Weighted sums over a cell's points of products of basis functions or of their derivatives."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from .._typing import Array
from ..linalg.dense import WeightedProducts, chunks
from .basis import Basis, lagrange
from .reference import quadrature

# The axes along which the left and the right function are differentiated; None for their values.
Term = tuple[int | None, int | None]
VALUES: tuple[Term, ...] = ((None, None),)
_LEAST_FACTORED = 8000  # points × functions × functions, below which one table is faster


def slopes(dim: int) -> tuple[Term, ...]:
    return tuple(np.ndindex(dim, dim))


@lru_cache(maxsize=32)
def products(
    left: Basis, right: Basis, degree: int, terms: tuple[Term, ...] = VALUES
) -> Callable[[Array], Array]:
    """From weights (cells, terms·points) on the rule of a degree, to (cells, left, right)."""
    points = quadrature(left.shape, degree).points
    large = len(points) * left.size * right.size >= _LEAST_FACTORED
    if large and left.lattice is not None and right.lattice is not None:
        return _Factored(left, right, points[: degree // 2 + 1, 0], terms)
    tables = [
        np.vstack([b.values(points) if k is None else b.derivatives(points)[k] for k in axes])
        for b, axes in zip((left, right), zip(*terms, strict=True), strict=True)
    ]
    if len(terms) == 1 or WeightedProducts.is_tabulated(*tables):
        return WeightedProducts(*tables)
    return _ByFluxes(left.derivatives(points), right.derivatives(points))


class _ByFluxes:
    """The `slopes` terms, summed over the right derivative first."""

    def __init__(self, left: Array, right: Array) -> None:
        self._left, self._right = left.reshape(-1, left.shape[2]).T, right

    def __call__(self, weights: Array) -> Array:
        dim, points, size = self._right.shape
        tensors = weights.reshape(len(weights), dim, dim, points)
        result = np.empty((len(weights), len(self._left), size))
        for span in chunks(len(weights), self._right.size):
            fluxes = np.einsum("eklq,lqj->ekqj", tensors[span], self._right)
            np.matmul(self._left, fluxes.reshape(-1, dim * points, size), out=result[span])
        return result


class _Factored:
    """Sum factorization on quads and hexes: the sum over the points runs one axis at a time."""

    def __init__(self, left: Basis, right: Basis, line: Array, terms: Sequence[Term]) -> None:
        assert left.lattice is not None and right.lattice is not None
        (left_nodes, rows), (right_nodes, columns) = left.lattice, right.lattice
        first, second = lagrange(left_nodes, line), lagrange(right_nodes, line)
        # For each axis, (terms, points, pairs of functions along it).
        self._tables = [
            np.array(
                [first[int(k == a)][:, :, None] * second[int(m == a)][:, None] for k, m in terms]
            ).reshape(len(terms), len(line), -1)
            for a in range(left.shape.dim)
        ]
        pairs = rows[:, None] * len(right_nodes) + columns
        self._order = pairs @ self._tables[0].shape[2] ** np.arange(left.shape.dim)

    def __call__(self, weights: Array) -> Array:
        first, *middle, last = self._tables
        terms, points, pairs = first.shape
        outer = last.reshape(-1, pairs).T
        result = np.empty((len(weights), *self._order.shape))
        for span in chunks(len(weights), 2 * self._order.size):
            count = span.stop - span.start
            sums = weights[span].reshape(count, terms, -1, points) @ first
            for table in middle:
                sums = sums.reshape(count, terms, points, points, pairs)
                sums = table.transpose(0, 2, 1)[:, None] @ sums
            sums = outer @ sums.reshape(count, terms * points, -1)
            sums.reshape(count, -1).take(self._order, axis=1, out=result[span], mode="clip")
        return result
