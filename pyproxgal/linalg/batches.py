"""Solve many small positive definite systems, four at a time in the processor's vector lanes.

LAPACK takes them one by one, and spends most of its time on overhead and short loops.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_jitable, register_model

from .._typing import Array
from .compiled import Kernel

LARGEST = 128  # unknowns, beyond which LAPACK is as fast
intrinsic: Any = extending.intrinsic  # its annotations do not drop the first argument
_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _Lanes(types.Type):
    """Four numbers in one register. numba's loops cannot keep such sums out of memory."""


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(builder: Any, memory: Any, index: Any) -> Any:
    first = builder.gep(memory, [builder.mul(index, index.type(4))])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def _get(typing: Any, memory: Any, index: Any) -> Any:
    code = lambda _, builder, __, values: builder.load(_address(builder, *values), align=8)
    return _LANES(memory, types.int64), code


@intrinsic
def _put(typing: Any, memory: Any, index: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(memory, types.int64, _LANES), code


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        code = lambda _, builder, __, pair: getattr(builder, instruction)(*pair, flags=["contract"])
        return _LANES(_LANES, _LANES), code

    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def solve_definite(blocks: Array, right: Array) -> Array | None:
    """(cells, n, n)⁻¹ times (cells, n, m); None if a pivot is not positive."""
    count, size, columns = right.shape
    solved, work = np.empty(right.shape), np.zeros(4 * (size | 1) * (size + columns + 3))
    arrays = (np.ascontiguousarray(array, float) for array in (blocks, right))
    return None if _cholesky(count, size, columns, *arrays, solved, work) else solved


@Kernel
def _cholesky(count: int, n: int, m: int, a: Array, b: Array, x: Array, w: Array) -> int:
    """w's rows are the matrix's, then the right-hand sides, then three to spare.

    The matrix's become L below the diagonal, Lᵀ above it, and the reciprocals on it.
    """
    s = n | 1  # rows a power of two apart would evict one another from the cache
    for first in range(0, count, 4):
        for lane in range(4):
            e = min(first + lane, count - 1)
            for i in range(n):
                for j in range(i + 1):
                    w[4 * (i * s + j) + lane] = a[(e * n + i) * n + j]
                for j in range(m):
                    w[4 * ((n + j) * s + i) + lane] = b[(e * n + i) * m + j]
        for j in range(n):
            own = j * s
            pivot = _get(w, own + j)
            for k in range(j):
                pivot = pivot - _get(w, own + k) * _get(w, own + k)
                _put(w, k * s + j, _get(w, own + k))
            _put(w, own + j, pivot)
            for lane in range(4 * (own + j), 4 * (own + j) + 4):
                if not w[lane] > 0:
                    return 1
                w[lane] = 1 / np.sqrt(w[lane])
            for sweep in range((n + m - j + 2) // 4):
                _eliminate(w, s, own + s + 4 * s * sweep, own, j, 0, j)
        for sweep in range((m + 3) // 4):
            for j in range(n - 1, -1, -1):
                _eliminate(w, s, n * s + 4 * s * sweep, j * s, j, j + 1, n)
        for lane in range(min(4, count - first)):
            for i in range(n):
                for j in range(m):
                    x[((first + lane) * n + i) * m + j] = w[4 * ((n + j) * s + i) + lane]
    return 0


@register_jitable
def _eliminate(w: Array, step: int, rows: int, own: int, j: int, begin: int, end: int) -> None:
    """In four rows, entry j less its products with the row `own`, over that row's pivot."""
    s0, s1 = _get(w, rows + j), _get(w, rows + step + j)
    s2, s3 = _get(w, rows + 2 * step + j), _get(w, rows + 3 * step + j)
    for k in range(begin, end):
        known = _get(w, own + k)
        s0 = s0 - known * _get(w, rows + k)
        s1 = s1 - known * _get(w, rows + step + k)
        s2 = s2 - known * _get(w, rows + 2 * step + k)
        s3 = s3 - known * _get(w, rows + 3 * step + k)
    scale = _get(w, own + j)
    _put(w, rows + j, s0 * scale)
    _put(w, rows + step + j, s1 * scale)
    _put(w, rows + 2 * step + j, s2 * scale)
    _put(w, rows + 3 * step + j, s3 * scale)
