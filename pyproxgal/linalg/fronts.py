"""The kernels of the multifrontal Cholesky factorization.

A front's dense lower triangle has two parts: the pivots' columns, which become the factor, and the
border's, which update the parent. Pivots and border are each padded to a multiple of four. Both
parts are stored in panels of four rows, with entry (i, j) at (i // 4)·stride + 4·j + i % 4, in one
array w. The factor keeps the reciprocals of its diagonal.

A row of `table` gives a front's first pivot in `order` and their count, the same for its border in
`borders`, where its two parts lie in w, and its height in the tree of `Dissection`.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._typing import Array
from .compiled import Kernel

_FIELDS = 7


def _subtraction(panels: int) -> Any:
    """subtract(memory, c, c_stride, a, a_stride, b, columns) does C −= A Bᵀ at these offsets.

    C is four columns of some panels, A as many panels, and B one panel. Fronts are too small and
    too many for BLAS, and numba's own loops do not keep a block of sums in vector registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory, c, c_stride, a, a_stride, b, columns = arguments
        vector, number = ir.VectorType(ir.DoubleType(), 4), c.type
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), 4), [0] * 4)

        def four(*terms: Any) -> Any:
            pointer = memory
            for term in terms:
                pointer = builder.gep(pointer, [term])
            return builder.bitcast(pointer, vector.as_pointer())

        targets = {
            (i, j): four(c, builder.mul(c_stride, number(i)), number(4 * j))
            for i in range(panels)
            for j in range(4)
        }
        sums = {
            key: cgutils.alloca_once_value(builder, builder.load(target, align=8))
            for key, target in targets.items()
        }
        with cgutils.for_range(builder, columns) as loop:
            column = builder.mul(loop.index, number(4))
            left = [
                builder.load(four(a, builder.mul(a_stride, number(i)), column), align=8)
                for i in range(panels)
            ]
            for j in range(4):
                entry = builder.load(
                    builder.gep(memory, [builder.add(builder.add(b, column), number(j))])
                )
                right = builder.insert_element(vector(ir.Undefined), entry, ir.IntType(32)(0))
                right = builder.shuffle_vector(right, right, lanes)
                for i in range(panels):
                    product = builder.fmul(left[i], right, flags=["contract"])
                    total = builder.fsub(builder.load(sums[i, j]), product, flags=["contract"])
                    builder.store(total, sums[i, j])
        for key, target in targets.items():
            builder.store(builder.load(sums[key]), target, align=8)
        return context.get_dummy_value()

    def typed(
        context: Any,
        memory: Any,
        c: Any,
        c_stride: Any,
        a: Any,
        a_stride: Any,
        b: Any,
        columns: Any,
    ) -> Any:
        return types.void(memory, *[types.int64] * 6), generate

    return intrinsic(typed)


_subtract_one, _subtract_two, _subtract_three = map(_subtraction, (1, 2, 3))


@Kernel
def eliminate(
    fronts: int,
    table: Array,
    order: Array,
    borders: Array,
    w: Array,
    starts: Array,
    columns: Array,
    a: Array,
    rows: Array,
    slots: Array,
    places: Array,
) -> int:
    """Returns 1 at a pivot that is not positive.

    In the present front, `slots` are the unknowns' numbers and `rows` where their rows begin.
    """
    for t in range(fronts):
        f = _FIELDS * t
        first, p, edge, m = table[f], table[f + 1], table[f + 2], table[f + 3]
        factor, update, height = table[f + 4], table[f + 5], table[f + 6]
        left, right = (p + 3) >> 2, (m + 3) >> 2  # panels of the pivots and of the border
        stride, update_stride = 16 * left, 16 * right
        for k in range(factor, factor + stride * (left + right)):
            w[k] = 0.0
        for r in range(right):
            for k in range(update + r * update_stride, update + r * update_stride + 16 * r + 16):
                w[k] = 0.0
        for k in range(p + m):
            unknown, s = (
                (order[first + k], k) if k < p else (borders[edge + k - p], k - p + 4 * left)
            )
            slots[unknown], rows[unknown] = s, factor + (s >> 2) * stride + (s & 3)
        for s in range(p, 4 * left):
            w[factor + (s >> 2) * stride + 4 * s + (s & 3)] = 1.0

        # Add the children's updates, four rows at a time.
        for side in range(2 if height else 0):
            g = _FIELDS * (t - (1 << height * side))
            count, pivots = table[g + 3], 0
            panels = (count + 3) >> 2
            for k in range(4 * panels):
                places[3 * k] = places[3 * k + 1] = places[3 * k + 2] = 0
                if k < count:
                    unknown = borders[table[g + 2] + k]
                    s = slots[unknown]
                    pivots += s < 4 * left
                    places[3 * k], places[3 * k + 1] = 4 * s, rows[unknown]
                    places[3 * k + 2] = (
                        update + ((s >> 2) - left) * update_stride + (s & 3) - stride
                    )
            for r in range(panels):
                source = table[g + 5] + 16 * panels * r
                for part in range(2):
                    begin, end = (pivots, 4 * r) if part else (0, min(pivots, 4 * r))
                    k = 12 * r + 1 + part
                    r0, r1, r2, r3 = places[k], places[k + 3], places[k + 6], places[k + 9]
                    for j in range(begin, end):
                        column, k = places[3 * j], source + 4 * j
                        w[r0 + column] += w[k]
                        w[r1 + column] += w[k + 1]
                        w[r2 + column] += w[k + 2]
                        w[r3 + column] += w[k + 3]
                for i in range(4 * r, min(4 * r + 4, count)):
                    for j in range(4 * r, i + 1):
                        row = places[3 * i + 1 + (j >= pivots)]
                        w[row + places[3 * j]] += w[source + 4 * j + (i & 3)]

        # Add the matrix. The rows of unknowns that are done with lead to the bin.
        for s in range(p):
            unknown = order[first + s]
            for k in range(starts[unknown], starts[unknown + 1]):
                w[rows[columns[k]] + 4 * s] += a[k]
            rows[unknown] = 0

        # Eliminate, in tiles of three panels by four columns.
        for top in range(0, left + right, 3):
            end = min(top + 3, left + right)
            for c in range(end):
                r = max(top, c)
                if c < left:
                    target, step = factor + r * stride + 16 * c, stride
                else:
                    target, step = (
                        update + (r - left) * update_stride + 16 * (c - left),
                        update_stride,
                    )
                own, other, done = factor + r * stride, factor + c * stride, 4 * min(c, left)
                if end - r == 3:
                    _subtract_three(w, target, step, own, stride, other, done)
                elif end - r == 2:
                    _subtract_two(w, target, step, own, stride, other, done)
                else:
                    _subtract_one(w, target, step, own, stride, other, done)
                if c >= left:
                    continue
                d = other + 16 * c
                if r == c:
                    r += 1
                    for j in range(4):
                        if not w[d + 5 * j] > 0:
                            return 1
                        w[d + 5 * j] = scale = 1 / math.sqrt(w[d + 5 * j])
                        for i in range(j + 1, 4):
                            w[d + 4 * j + i] *= scale
                            for k in range(j + 1, i + 1):
                                w[d + 4 * k + i] -= w[d + 4 * j + i] * w[d + 4 * j + k]
                d0, d1, d2, d3 = w[d], w[d + 5], w[d + 10], w[d + 15]
                l10, l20, l30, l21, l31, l32 = (
                    w[d + 1],
                    w[d + 2],
                    w[d + 3],
                    w[d + 6],
                    w[d + 7],
                    w[d + 11],
                )
                for panel in range(r, end):
                    for i in range(4):
                        k = factor + panel * stride + 16 * c + i
                        w[k] = x0 = w[k] * d0
                        w[k + 4] = x1 = (w[k + 4] - x0 * l10) * d1
                        w[k + 8] = x2 = (w[k + 8] - x0 * l20 - x1 * l21) * d2
                        w[k + 12] = (w[k + 12] - x0 * l30 - x1 * l31 - x2 * l32) * d3
    return 0


@Kernel
def substitute(
    fronts: int,
    table: Array,
    order: Array,
    borders: Array,
    w: Array,
    forwards: int,
    x: Array,
    y: Array,
) -> int:
    """Forwards or backwards, in place. y holds one front's part of x."""
    for step in range(fronts):
        f = _FIELDS * (step if forwards else fronts - 1 - step)
        first, p, edge, m = table[f], table[f + 1], table[f + 2], table[f + 3]
        left, right = (p + 3) >> 2, (m + 3) >> 2
        for s in range(4 * left):
            y[s] = x[order[first + s]] if s < p else 0.0
        for s in range(4 * right):
            y[4 * left + s] = x[borders[edge + s]] if s < m else 0.0
        for count in range(left + right):
            r = count if forwards else left + right - 1 - count
            panel, i = table[f + 4] + 16 * left * r, 4 * r
            d, y0, y1, y2, y3 = panel + 16 * r, y[i], y[i + 1], y[i + 2], y[i + 3]
            if forwards:
                for j in range(4 * min(r, left)):
                    k, known = panel + 4 * j, y[j]
                    y0 -= w[k] * known
                    y1 -= w[k + 1] * known
                    y2 -= w[k + 2] * known
                    y3 -= w[k + 3] * known
                if r < left:
                    y0 *= w[d]
                    y1 = (y1 - w[d + 1] * y0) * w[d + 5]
                    y2 = (y2 - w[d + 2] * y0 - w[d + 6] * y1) * w[d + 10]
                    y3 = (y3 - w[d + 3] * y0 - w[d + 7] * y1 - w[d + 11] * y2) * w[d + 15]
            else:
                if r < left:
                    y3 *= w[d + 15]
                    y2 = (y2 - w[d + 11] * y3) * w[d + 10]
                    y1 = (y1 - w[d + 6] * y2 - w[d + 7] * y3) * w[d + 5]
                    y0 = (y0 - w[d + 1] * y1 - w[d + 2] * y2 - w[d + 3] * y3) * w[d]
                for j in range(4 * min(r, left) - 1, -1, -1):
                    k = panel + 4 * j
                    y[j] -= (w[k] * y0 + w[k + 1] * y1) + (w[k + 2] * y2 + w[k + 3] * y3)
            y[i], y[i + 1], y[i + 2], y[i + 3] = y0, y1, y2, y3
        for s in range(p):
            x[order[first + s]] = y[s]
        for s in range(m if forwards else 0):
            x[borders[edge + s]] = y[4 * left + s]
    return 0
