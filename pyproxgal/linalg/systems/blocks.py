"""Gauss–Seidel sweeps that solve for all unknowns of a node at once."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...engines.hints import SolverError
from ...engines.numbering import Numbering
from ..compiled import Kernel, arrays_of

_HELD = 0.3  # a node's couplings over its own stiffness, below which a direction counts as held
_LEAST_ENERGY = 1e-3  # what is left of a held direction, beside the node's couplings


class Held(NamedTuple):
    """Block diagonal matrices on the extended unknowns."""

    # Scales the held directions down. Otherwise no coarse function that reaches such a node could
    # move its free neighbours.
    truncation: Sparse
    excess: Sparse  # their stiffness beyond that of the node's couplings


class NodeSmoother:
    """Like `Smoother`, for a symmetric matrix. It keeps the lower triangle as dense blocks.

    Point sweeps cannot move a node along a wall to which a stiff, oblique spring ties it.
    """

    def __init__(self, numbering: Numbering, local: Sparse, components: int) -> None:
        self._numbering, c = numbering, components
        self._nodes, self._all = numbering.size // c, numbering.extended // c
        self._sweep, self._split = _SWEEPS[c], numbering.engine.size > 1
        room = local.nnz // c**2 // 2 + self._all
        while True:
            self._lower = (
                np.zeros(self._all + 1, int),
                np.empty(room, np.int32),
                np.empty(room * c * c),
            )
            self._diagonal, sizes = np.zeros((self._all, c, c)), np.zeros(2 * numbering.extended)
            work = self._diagonal, sizes, np.full(self._all, -1)
            if not _COPIES[c](self._all, self._nodes, room, *arrays_of(local), *self._lower, *work):
                break
            room *= 2
        inner, crossing = (numbering.reduce(part) for part in sizes.reshape(2, -1))
        self._couplings = (inner + crossing).reshape(-1, c)
        columns = self._diagonal.reshape(-1, c).T.copy()
        self._blocks = np.column_stack([numbering.reduce(x) for x in columns]).reshape(-1, c, c)
        # Between ranks the sweeps are Jacobi's. This much more on the diagonal makes them converge.
        self._extra = crossing / 2
        with numbering.engine.together():
            self._inverse = _inverse(self._blocks + self._extra.reshape(-1, c, 1) * np.eye(c))

    def _across_ranks(self, x: Array, rhs: Array) -> None:
        """Subtract from an extended vector what the sweeps leave out of the matrix, times x."""
        rhs[: len(self._extra)] += self._extra * x[: len(self._extra)]
        self._sweep(self._nodes, self._all, _OFF_DIAGONAL, *self._lower, self._diagonal, x, x, rhs)

    def down(self, rhs: Array) -> tuple[Array, Array]:
        """The extended iterate, and this rank's extended share of its residual."""
        x, residual = np.zeros((2, self._numbering.extended))
        self._sweep(0, self._nodes, _DOWN, *self._lower, self._inverse, rhs, x, residual)
        if self._split:
            x = self._numbering.expand(x[: len(rhs)])
            self._across_ranks(x, residual)
        return x, residual

    def up(self, rhs: Array, x: Array, rest: Array) -> Array:
        """Improve an extended iterate in place, and return its owned part. `rest` is for work."""
        rest[: len(rhs)], rest[len(rhs) :] = rhs, 0
        if self._split:
            self._across_ranks(x, rest)
            self._numbering.reduce(rest)
        self._sweep(0, self._nodes, _UP, *self._lower, self._inverse, rest, x, rest)
        return x[: len(rhs)]

    def product(self, x: Array) -> Array:
        """The matrix times a vector, from a third of the memory."""
        x, image = self._numbering.expand(-x), np.zeros(self._numbering.extended)
        self._sweep(0, self._all, _PRODUCT, *self._lower, self._diagonal, x, x, image)
        return self._numbering.reduce(image)

    def stiffened(self, springs: Sparse) -> "NodeSmoother":
        """For the matrix plus one that stays within the nodes. The two share most memory."""
        other, c, entries = copy(self), self._blocks.shape[1], springs.tocoo()
        added = np.zeros((c, self._numbering.extended))
        added[entries.col % c, entries.row] = entries.data
        other._diagonal = self._diagonal + added.T.reshape(-1, c, c)
        summed = np.column_stack([self._numbering.reduce(x) for x in added]).reshape(-1, c, c)
        other._blocks, other._inverse = self._blocks + summed, self._inverse.copy()
        nodes = np.flatnonzero(summed.any(axis=(1, 2)))
        blocks = other._blocks[nodes] + self._extra.reshape(-1, c, 1)[nodes] * np.eye(c)
        with self._numbering.engine.together():
            other._inverse[nodes] = _inverse(blocks)
        return other

    def held(self) -> Held | None:
        """The directions in which a spring or a support holds a node, if there are any."""
        c = self._blocks.shape[1]
        own = self._blocks.diagonal(axis1=1, axis2=2)
        nodes = np.flatnonzero((self._couplings < _HELD * own).any(axis=1))
        if not self._numbering.engine.any(len(nodes)):
            return None
        stiffness, directions = np.linalg.eigh(self._blocks[nodes])
        stiffness, couplings = np.maximum(stiffness, 1e-300), self._couplings[nodes]
        typical = couplings.mean(axis=1, keepdims=True)
        scales = np.einsum("na,nak->nk", couplings, np.abs(directions)) / (_HELD * stiffness)
        scales = np.clip(np.maximum(scales, np.sqrt(_LEAST_ENERGY * typical / stiffness)), 1e-8, 1)

        def matrix(values: Array, elsewhere: float) -> Sparse:
            blocks = np.tile(elsewhere * np.eye(c), (self._nodes, 1, 1))
            blocks[nodes] = np.einsum("nak,nk,nbk->nab", directions, values, directions)
            blocks = self._numbering.expand(blocks.reshape(-1, c)).reshape(-1, c, c)
            parts = blocks, np.arange(self._all), np.arange(self._all + 1)
            result = sp.bsr_matrix(parts, (self._numbering.extended,) * 2).tocsr()
            result.eliminate_zeros()
            return result

        excess = np.maximum(stiffness - typical, 0) * (typical > 0)
        return Held(matrix(scales, 1), matrix(excess, 0))


def _inverse(blocks: Array) -> Array:
    """By Gauss–Jordan steps on all blocks at once, which needs no pivoting as they are definite."""
    a = blocks.transpose(1, 2, 0).copy()
    for k in range(len(a)):
        pivot, factors = a[k, k].copy(), a[:, k].copy()
        if not ((pivot > 0) & (pivot < np.inf)).all():
            raise SolverError("a node's stiffness is not positive")
        a[:, k], a[k, k], factors[k] = 0, 1, 0
        a[k] /= pivot
        a -= factors[:, None] * a[k]
    return np.ascontiguousarray(a.transpose(2, 0, 1))


_DOWN, _UP, _PRODUCT, _OFF_DIAGONAL = range(4)


def _for_each_size(make: Callable[[int], Callable[..., int]]) -> dict[int, Kernel]:
    """Kernels in which the size of the blocks is a constant."""
    functions = {c: make(c) for c in (2, 3)}
    for c, function in functions.items():
        function.__name__ += str(c)  # it names the file of the machine code
    return {c: Kernel(function) for c, function in functions.items()}


def _copy(c: int) -> Callable[..., int]:
    def copy_blocks(
        nodes: int,
        owned: int,
        room: int,
        starts: Array,
        columns: Array,
        a: Array,
        new_starts: Array,
        new_columns: Array,
        blocks: Array,
        diagonal: Array,
        sizes: Array,
        slots: Array,
    ) -> int:
        """Returns 1 if the room is too small.

        `sizes` sums each row's magnitudes outside the diagonal block: first those among the owned
        nodes for all rows, and then the others.
        """
        count = 0
        for i in range(nodes):
            first, half = count, 0 if i < owned else c * nodes
            for row in range(c):
                total = 0.0
                for k in range(starts[c * i + row], starts[c * i + row + 1]):
                    if columns[k] >= c * i + c:
                        continue
                    j = np.int64(np.uint32(columns[k]) // np.uint32(c))
                    place = c * row + columns[k] - c * j
                    if j == i:
                        diagonal[c * c * i + place] += a[k]
                        continue
                    if slots[j] < first:
                        if count == room:
                            return 1
                        slots[j], new_columns[count] = count, c * j
                        for m in range(c * c):
                            blocks[c * c * count + m] = 0.0
                        count += 1
                    blocks[c * c * slots[j] + place] += a[k]
                    total += abs(a[k])
                    sizes[half + columns[k]] += abs(a[k])
                sizes[half + c * i + row] += total
            new_starts[i + 1] = count
        return 0

    return copy_blocks


def _sweep(c: int) -> Callable[..., int]:
    def sweep_blocks(
        first: int,
        end: int,
        kind: int,
        starts: Array,
        columns: Array,
        a: Array,
        d: Array,
        b: Array,
        x: Array,
        r: Array,
    ) -> int:
        """Each node's row of the lower triangle L serves twice: for L x, and for r −= Lᵀx.

        Going down or up, a node gets x = d (b − L x), with d the inverse blocks; going up, b is r.
        A product keeps x and subtracts (L + d) x from r as well.
        """
        for step in range(first, end):
            node = first + end - 1 - step if kind == _UP else step
            i, s0, s1, s2, x2 = c * node, 0.0, 0.0, 0.0, 0.0
            begin, stop = starts[node], starts[node + 1]
            for count in range(stop - begin):
                # Going up, a row is read backwards too, or the processor would not prefetch.
                k = stop - 1 - count if kind == _UP else begin + count
                m, j = c * c * k, np.int64(columns[k])
                x0, x1 = x[j], x[j + 1]
                if c == 2:
                    s0 += a[m] * x0 + a[m + 1] * x1
                    s1 += a[m + 2] * x0 + a[m + 3] * x1
                else:
                    x2 = x[j + 2]
                    s0 += a[m] * x0 + a[m + 1] * x1 + a[m + 2] * x2
                    s1 += a[m + 3] * x0 + a[m + 4] * x1 + a[m + 5] * x2
                    s2 += a[m + 6] * x0 + a[m + 7] * x1 + a[m + 8] * x2
            if kind <= _UP:
                x0, x1, x2 = b[i] - s0, b[i + 1] - s1, b[i + c - 1] - s2
            else:
                x0, x1, x2 = x[i], x[i + 1], x[i + c - 1]
            for row in range(c):
                m = c * (i + row)
                value = d[m] * x0 + d[m + 1] * x1 + (d[m + 2] * x2 if c == 3 else 0.0)
                if kind <= _UP:
                    x[i + row] = value
                else:
                    lower = s0 if row == 0 else s1 if row == 1 else s2
                    r[i + row] -= lower + value if kind == _PRODUCT else lower
            x0, x1, x2 = x[i], x[i + 1], x[i + c - 1]
            for k in range(begin, stop):
                m, j = c * c * k, np.int64(columns[k])
                for column in range(c):
                    value = r[j + column] - a[m + column] * x0 - a[m + c + column] * x1
                    r[j + column] = value - a[m + 6 + column] * x2 if c == 3 else value
        return 0

    return sweep_blocks


_COPIES, _SWEEPS = _for_each_size(_copy), _for_each_size(_sweep)
