"""Gauss–Seidel sweeps within each rank, with l1-Jacobi between the ranks."""

import weakref

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.numbering import Numbering
from .compiled import Kernel, arrays_of, pays


class Smoother:
    """`down` is a forward sweep from zero and `up` its adjoint, so a cycle is symmetric.

    Rows that other ranks' cells also reach get the size of what is left out added to their
    diagonal, which keeps the sweeps convergent. A smoother does not keep its matrix alive.
    """

    def __init__(self, numbering: Numbering, local: Sparse, symmetric: bool) -> None:
        self.local = weakref.ref(local)
        self._numbering, size = numbering, numbering.size
        self._compiled = symmetric and pays(local.nnz)
        self._split = numbering.engine.size > 1
        self._copy: Sparse = None
        extra = np.zeros(size)
        if self._split:
            self._ghost_rows = rows = local[size:]
            # The owned rows' entries in ghost columns.
            self._ghost_columns = (rows[:, :size].T if symmetric else local[:size, size:]).tocoo()
            extra = self._from_others(abs(rows) @ np.ones(numbering.extended))
            self._border = border = np.flatnonzero(extra)
            self._extra = extra[border]
            if not self._compiled:
                self._copy = local + sp.csr_matrix((self._extra, (border, border)), local.shape)
        if self._compiled:
            self._middles, self._inverse = np.empty(size, local.indptr.dtype), np.empty(size)
            while _diagonals(size, *arrays_of(self._swept), extra, self._middles, self._inverse):
                self._copy = local.copy()
                self._copy.has_canonical_format = self._copy.has_sorted_indices = False
                self._copy.sum_duplicates()

    def _from_others(self, ghost_values: Array) -> Array:
        extended = np.zeros(self._numbering.extended)
        extended[self._numbering.size :] = ghost_values
        return self._numbering.reduce(extended)

    @property
    def _swept(self) -> Sparse:
        return self.local() if self._copy is None else self._copy

    def down(self, rhs: Array) -> tuple[Array, Array]:
        """The extended iterate, and this rank's extended share of its residual."""
        a, size, extended = self._swept, self._numbering.size, self._numbering.extended
        if self._compiled:
            x, residual = np.empty(extended), np.empty(extended)
            _down(size, *arrays_of(a), self._middles, self._inverse, rhs, x, residual)
        else:
            x = np.zeros(extended)
            _library_sweep(a, x, rhs, 0, size, 1)
            residual = -(a @ x)
            residual[:size] += rhs
        if self._split:
            x, columns, border = self._numbering.expand(x[:size]), self._ghost_columns, self._border
            np.subtract.at(residual, columns.row, columns.data * x[size + columns.col])
            residual[border] += self._extra * x[border]
            residual[size:] = -(self._ghost_rows @ x)
        return x, residual

    def up(self, rhs: Array, x: Array) -> Array:
        """Improve an extended iterate in place, and return its owned part."""
        a, size = self._swept, self._numbering.size
        if self._split:
            added = self._from_others(-(self._ghost_rows @ x))
            if not self._compiled:
                added[self._border] += self._extra * x[self._border]
            rhs = np.add(added, rhs, out=added)
        if self._compiled:
            _up(size, *arrays_of(a), self._inverse, rhs, x)
        else:
            _library_sweep(a, x, rhs, size - 1, -1, -1)
        return x[:size]


def _library_sweep(a: Sparse, x: Array, rhs: Array, *rows: int) -> None:
    from pyamg.amg_core import gauss_seidel

    gauss_seidel(*arrays_of(a), x, rhs, *rows)


@Kernel
def _diagonals(
    size: int, starts: Array, columns: Array, a: Array, extra: Array, middles: Array, inverse: Array
) -> int:
    """Where each row's lower triangle ends, and 1/(diagonal + extra). Counts the unsorted rows."""
    unsorted = 0
    for i in range(size):
        k, end = np.int64(starts[i]), starts[i + 1]
        while k < end and columns[k] < i:
            k += 1
        middles[i] = k
        diagonal = extra[i] + (a[k] if k < end and columns[k] == i else 0.0)
        inverse[i] = 1 / diagonal if diagonal else 0.0
        while k + 1 < end and columns[k + 1] > i:
            k += 1
        unsorted += k + 1 < end
    return unsorted


@Kernel
def _down(
    size: int,
    starts: Array,
    columns: Array,
    a: Array,
    middles: Array,
    inverse: Array,
    b: Array,
    x: Array,
    r: Array,
) -> int:
    """x = (D + L)⁻¹b and its residual r = −Lᵀx, both from one reading of the lower triangle."""
    for i in range(size):
        even, odd, k, end = b[i], 0.0, np.int64(starts[i]), middles[i]
        while k + 1 < end:
            even -= a[k] * x[columns[k]]
            odd -= a[k + 1] * x[columns[k + 1]]
            k += 2
        if k < end:
            even -= a[k] * x[columns[k]]
        x[i] = value = (even + odd) * inverse[i]
        r[i], k = 0.0 if inverse[i] else even + odd, np.int64(starts[i])
        while k + 1 < end:
            r[columns[k]] -= a[k] * value
            r[columns[k + 1]] -= a[k + 1] * value
            k += 2
        if k < end:
            r[columns[k]] -= a[k] * value
    return 0


@Kernel
def _up(
    size: int, starts: Array, columns: Array, a: Array, inverse: Array, b: Array, x: Array
) -> int:
    """A backward sweep. Each row is read backwards too, or the processor would not prefetch."""
    for i in range(size - 1, -1, -1):
        s0, s1, s2, s3, k, first = b[i], 0.0, 0.0, 0.0, starts[i + 1] - 1, starts[i]
        while k - 3 >= first:
            s0 -= a[k] * x[columns[k]]
            s1 -= a[k - 1] * x[columns[k - 1]]
            s2 -= a[k - 2] * x[columns[k - 2]]
            s3 -= a[k - 3] * x[columns[k - 3]]
            k -= 4
        while k >= first:
            s0 -= a[k] * x[columns[k]]
            k -= 1
        x[i] += ((s0 + s1) + (s2 + s3)) * inverse[i]
    return 0
