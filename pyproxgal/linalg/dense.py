"""Small dense matrices, one for each cell."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from .._typing import Array
from ..engines.base import SolverError
from . import batches

_CHUNK_ENTRIES = 2**17
_LARGEST_TABLE = 2**19


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Cut a range of cells into pieces whose work arrays stay in the cache."""
    step = max(1, _CHUNK_ENTRIES // max(entries_each, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def join(arrays: Sequence[Array], leading: tuple[int, ...] = ()) -> Array:
    """Lay (*leading, cells, entries) arrays end to end as (*leading, all entries)."""
    flat = [array.reshape(*leading, array.shape[-2] * array.shape[-1]) for array in arrays]
    if len(flat) == 1:
        return flat[0]
    return np.concatenate(flat, axis=-1) if flat else np.zeros((*leading, 0))


def cut(flat: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """Undo `join`, as views."""
    ends = accumulate(cells * entries for cells, entries in shapes)
    return [
        flat[..., end - cells * entries : end].reshape(*flat.shape[:-1], cells, entries)
        for end, (cells, entries) in zip(ends, shapes, strict=True)
    ]


def transposed(blocks: Array) -> Array:
    return blocks.transpose(0, 2, 1)


def times(blocks: Array, vectors: Array) -> Array:
    """(cells, m, n) times (cells, n)."""
    if not blocks.size:  # einsum reads beyond an empty array, and may find a NaN there
        return np.zeros(blocks.shape[:2])
    return np.einsum("eij,ej->ei", blocks, vectors)


def product(left: Array, right: Array) -> Array:
    """(cells, m, k) times (cells, k, n)."""
    if left.shape[2] == 1:  # matmul is slow on outer products
        return np.einsum("ei,ej->eij", left[:, :, 0], right[:, 0])
    return left @ right


def solve(blocks: Array, right: Array, compiled: bool = False) -> Array:
    """`compiled` says that the blocks are symmetric, and that many more are to come."""
    if compiled and 1 < blocks.shape[1] <= batches.LARGEST:
        solved = batches.solve_definite(blocks, right)
        if solved is not None:
            return solved
    try:
        return np.linalg.solve(blocks, right)
    except np.linalg.LinAlgError:
        raise SolverError("a cell's matrix is singular") from None


def inverse(blocks: Array, compiled: bool = False) -> Array:
    if blocks.shape[1] == 1 and blocks.all():
        return 1 / blocks
    return solve(blocks, np.broadcast_to(np.eye(blocks.shape[1]), blocks.shape), compiled)


class WeightedProducts:
    """Σ_q weights[e, q]·left[q, i]·right[q, j] for many cells e."""

    def __init__(self, left: Array, right: Array) -> None:
        self._left, self._right = left, right
        self._shape = (left.shape[1], right.shape[1])
        # At low order, one product with a table of all pairs beats a product for each cell.
        self._table = None
        if self.is_tabulated(left, right):
            self._table = (left[:, :, None] * right[:, None, :]).reshape(
                len(left), left.shape[1] * right.shape[1]
            )

    @staticmethod
    def is_tabulated(left: Array, right: Array) -> bool:
        return left.size * right.shape[1] <= _LARGEST_TABLE

    def __call__(self, weights: Array) -> Array:
        if self._table is not None:
            return (weights @ self._table).reshape(len(weights), *self._shape)
        result = np.empty((len(weights), *self._shape))
        for span in chunks(len(weights), self._left.size):
            np.matmul(self._left.T * weights[span, None, :], self._right, out=result[span])
        return result
