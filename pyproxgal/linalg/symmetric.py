"""Large symmetric matrices, of which half is stored.

Sweeps and products are bound by memory traffic, so that also makes them a third faster.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .compiled import Kernel, shorten


class Triangle:
    """The entries below a diagonal, by rows as in CSR, and in any order within a row."""

    def __init__(self, starts: Array, columns: Array, entries: Array) -> None:
        self.arrays = (starts, columns, entries)
        self.size = len(starts) - 1

    @cached_property
    def totals(self) -> Array:
        """Each row's sum of absolute values, on both sides of the diagonal."""
        totals = np.empty(self.size)
        _totals(self.size, *self.arrays, totals)
        return totals


class Symmetric:
    """L + diag + Lᵀ, with the few methods of a SciPy matrix that solvers use."""

    def __init__(self, lower: Triangle, diagonal: Array) -> None:
        self.lower, self._diagonal = lower, diagonal
        self.shape = (lower.size, lower.size)
        self.nnz = 2 * len(lower.arrays[1]) + lower.size

    @classmethod
    def of(cls, matrix: Sparse) -> "Symmetric":
        """From the lower half of a CSR matrix."""
        size, starts = matrix.shape[0], np.zeros_like(matrix.indptr)
        columns, entries = np.empty(matrix.nnz + 1, starts.dtype), np.empty(matrix.nnz + 1)
        diagonal, data = np.empty(size), np.ascontiguousarray(matrix.data, float)
        count = _halve(
            size, matrix.indptr, matrix.indices, data, starts, columns, entries, diagonal
        )
        shorten(count, columns, entries)
        return cls(Triangle(starts, columns, entries), diagonal)

    def diagonal(self) -> Array:
        return self._diagonal.copy()

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The triangle's starts, columns and entries, and the diagonal."""
        return *self.lower.arrays, self._diagonal

    def __matmul__(self, x: Array) -> Array:
        if x.shape != self.shape[1:]:
            raise ValueError(f"a matrix of shape {self.shape} times an array of shape {x.shape}")
        product = np.empty(len(x))
        _multiply(len(x), *self.arrays, np.ascontiguousarray(x, float), product)
        return product

    def last_rows(self, first: int) -> Sparse:
        """The whole rows from this one on, as CSR."""
        starts, columns, entries = self.lower.arrays
        span, shape = slice(starts[first], None), (self.shape[0] - first, self.shape[1])
        rows = sp.csr_matrix((entries[span], columns[span], starts[first:] - starts[first]), shape)
        corner = (rows[:, first:].T + sp.diags(self._diagonal[first:], shape=shape[:1] * 2)).tocsr()
        return rows + sp.csr_matrix((corner.data, corner.indices + first, corner.indptr), shape)

    def block(self, places: Array) -> Sparse:
        """Some rows and the same columns, as CSR."""
        starts, columns, entries = self.lower.arrays
        half = sp.csr_matrix((entries, columns, starts), self.shape)[places][:, places]
        return (half + half.T + sp.diags(self._diagonal[places], shape=half.shape)).tocsr()

    def tocsr(self) -> Sparse:
        """The whole matrix, with sorted rows."""
        kind = np.int32 if self.nnz < 2**31 else np.int64
        starts, ends = np.zeros(self.shape[0] + 1, kind), np.zeros(self.shape[0], kind)
        columns, entries = np.empty(self.nnz, kind), np.empty(self.nnz)
        _mirror(self.shape[0], *self.arrays, ends, starts, columns, entries)
        matrix = sp.csr_matrix((entries, columns, starts), self.shape)
        matrix.has_sorted_indices = True
        return matrix


@Kernel
def _totals(size: int, starts: Array, columns: Array, a: Array, totals: Array) -> int:
    for i in range(size):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += abs(a[k])
            totals[columns[k]] += abs(a[k])
        totals[i] = total
    return 0


@Kernel
def _halve(
    size: int,
    starts: Array,
    columns: Array,
    a: Array,
    new_starts: Array,
    new_columns: Array,
    entries: Array,
    diagonal: Array,
) -> int:
    count = 0
    for i in range(size):
        own = 0.0
        for k in range(starts[i], starts[i + 1]):
            new_columns[count], entries[count] = columns[k], a[k]
            count += columns[k] < i
            own += a[k] if columns[k] == i else 0.0
        new_starts[i + 1], diagonal[i] = count, own
    return count


@Kernel
def _multiply(
    size: int, starts: Array, columns: Array, a: Array, diagonal: Array, x: Array, y: Array
) -> int:
    for i in range(size):
        value, k, end = x[i], np.int64(starts[i]), starts[i + 1]
        even, odd = diagonal[i] * value, 0.0
        while k + 1 < end:
            j, m, first, second = columns[k], columns[k + 1], a[k], a[k + 1]
            even += first * x[j]
            odd += second * x[m]
            y[j] += first * value
            y[m] += second * value
            k += 2
        if k < end:
            even += a[k] * x[columns[k]]
            y[columns[k]] += a[k] * value
        y[i] = even + odd
    return 0


@Kernel
def _mirror(
    size: int,
    starts: Array,
    columns: Array,
    a: Array,
    diagonal: Array,
    ends: Array,
    new_starts: Array,
    new_columns: Array,
    entries: Array,
) -> int:
    """Transposing sorts: make the upper half from the triangle, then the lower from the upper."""
    for k in range(starts[size]):
        ends[columns[k]] += 1
    for i in range(size):
        middle = new_starts[i] + starts[i + 1] - starts[i]
        new_columns[middle], entries[middle] = i, diagonal[i]
        new_starts[i + 1], ends[i] = middle + 1 + ends[i], middle + 1
        for k in range(starts[i], starts[i + 1]):
            place = ends[columns[k]]
            new_columns[place], entries[place], ends[columns[k]] = i, a[k], place + 1
    for i in range(size):
        ends[i] = new_starts[i]
    for i in range(size):
        for k in range(ends[i] + 1, new_starts[i + 1]):
            place = ends[new_columns[k]]
            new_columns[place], entries[place], ends[new_columns[k]] = i, entries[k], place + 1
    return 0
