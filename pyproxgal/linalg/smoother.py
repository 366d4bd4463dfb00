"""Gauss–Seidel sweeps within each rank, with l1-Jacobi between the ranks."""

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.numbering import Numbering
from .compiled import Kernel, arrays_of
from .symmetric import Symmetric


class Smoother:
    """`down` is a forward sweep from zero and `up` its adjoint, so a cycle is symmetric.

    Rows that other ranks' cells also reach get the size of what is left out added to their
    diagonal, which keeps the sweeps convergent. `local` is CSR or `Symmetric`.
    """

    def __init__(self, numbering: Numbering, local: Sparse) -> None:
        self._numbering, size = numbering, numbering.size
        self._split = numbering.engine.size > 1
        halved, extra = isinstance(local, Symmetric), None
        if self._split:
            self._ghost_rows = rows = local.last_rows(size) if halved else local[size:]
            # The owned rows' entries in ghost columns.
            self._ghost_columns = (rows[:, :size].T if halved else local[:size, size:]).tocoo()
            extra = self._from_others(abs(rows) @ np.ones(numbering.extended))
            self._border = np.flatnonzero(extra)
            self._extra = extra[self._border]
        self._sweeps = (_CompiledSweeps if halved else _LibrarySweeps)(local, size, extra)

    def _from_others(self, ghost_values: Array) -> Array:
        extended = np.zeros(self._numbering.extended)
        extended[self._numbering.size :] = ghost_values
        return self._numbering.reduce(extended)

    def _add_border(self, residual: Array, x: Array) -> None:
        """What the sweeps' block gets wrong in this rank's share of the owned rows of −Ax."""
        columns, border = self._ghost_columns, self._border
        np.subtract.at(residual, columns.row, columns.data * x[self._numbering.size + columns.col])
        residual[border] += self._extra * x[border]

    def down(self, rhs: Array) -> tuple[Array, Array]:
        """The extended iterate, and this rank's extended share of its residual."""
        size = self._numbering.size
        x, residual = self._sweeps.down(rhs)
        if self._split:
            self._numbering.fill_ghosts(x)
            self._add_border(residual, x)
            residual[size:] = -(self._ghost_rows @ x)
        return x, residual

    def up(self, rhs: Array, x: Array, work: Array) -> Array:
        """Improve an extended iterate in place, and return its owned part."""
        size = self._numbering.size
        work[:size] = rhs
        if self._split:
            work[size:] = -(self._ghost_rows @ x)
            self._add_border(self._numbering.reduce(work), x)
            x[size:] = 0
        self._sweeps.up(work, x)
        return x[:size]

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        """Both sweeps, as a preconditioner."""
        rhs = np.ascontiguousarray(residual, float)
        return self.up(rhs, *self.down(rhs))


class _LibrarySweeps:
    """On the leading block of a matrix, with `extra` added to its diagonal."""

    def __init__(self, local: Sparse, size: int, extra: Array | None) -> None:
        from pyamg.amg_core import gauss_seidel

        if extra is not None:
            local = local + sp.diags(np.pad(extra, (0, local.shape[0] - size)), shape=local.shape)
        self._local, self._size, self._sweep = local, size, gauss_seidel
        self._arrays = arrays_of(local)

    def down(self, rhs: Array) -> tuple[Array, Array]:
        x = np.zeros(self._local.shape[0])
        self._sweep(*self._arrays, x, rhs, 0, self._size, 1)
        residual = -(self._local @ x)
        residual[: self._size] += rhs
        return x, residual

    def up(self, rhs: Array, x: Array) -> None:
        self._sweep(*self._arrays, x, rhs, self._size - 1, -1, -1)


class _CompiledSweeps:
    """The same from half of the matrix. `up` overwrites its right-hand side."""

    def __init__(self, local: Symmetric, size: int, extra: Array | None) -> None:
        inverse = local.diagonal()[:size]
        if extra is not None:
            inverse += extra
        np.divide(1, inverse, out=inverse, where=inverse != 0)
        self._arguments, self._extended = (size, *local.lower.arrays, inverse), local.shape[0]

    def down(self, rhs: Array) -> tuple[Array, Array]:
        x, residual = np.empty(self._extended), np.empty(self._extended)
        _down(*self._arguments, rhs, x, residual)
        return x, residual

    def up(self, rhs: Array, x: Array) -> None:
        _up(*self._arguments, rhs, x)


@Kernel
def _down(
    size: int, starts: Array, columns: Array, a: Array, inverse: Array, b: Array, x: Array, r: Array
) -> int:
    """x = (D + L)⁻¹b, and its residual r = −Lᵀx."""
    for i in range(size):
        even, odd, k, end = b[i], 0.0, np.int64(starts[i]), starts[i + 1]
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
    """x ← (D + Lᵀ)⁻¹(b − Lx). Rows are read backwards too, or the processor would not prefetch."""
    for i in range(size - 1, -1, -1):
        even, odd, k, first = 0.0, 0.0, starts[i + 1] - 1, starts[i]
        while k > first:
            even += a[k] * x[columns[k]]
            odd += a[k - 1] * x[columns[k - 1]]
            k -= 2
        if k == first:
            even += a[k] * x[columns[k]]
        x[i] = value = (b[i] - (even + odd)) * inverse[i]
        k = starts[i + 1] - 1
        while k > first:
            b[columns[k]] -= a[k] * value
            b[columns[k - 1]] -= a[k - 1] * value
            k -= 2
        if k == first:
            b[columns[k]] -= a[k] * value
    return 0
