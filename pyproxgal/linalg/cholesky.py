"""Multifrontal Cholesky factorization through LAPACK, for many matrices with one pattern.

A front eliminates some consecutive unknowns, its pivots. Its border lists the later unknowns that
they touch. Its dense lower triangle has three column-major blocks: pivots × pivots and
border × pivots, which become the factor, and border × border, which is added to a later front.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from .._typing import Array, Sparse
from ..engines.base import SolverError

_KEPT_INDICES = 2**23  # entries of index tables that are worth their memory


@dataclass
class _Front:
    start: int
    pivots: int
    border: Array
    offset: int  # of its part of the factor
    children: list["_Front"]
    places: Array = field(init=False)  # of the border among the parent's pivots and border
    tables: tuple[Array, Array] | None = None

    def locate(self, unknowns: Array) -> Array:
        local = unknowns - self.start
        beyond = self.pivots + np.searchsorted(self.border, unknowns)
        return np.where(local < self.pivots, local, beyond)

    def slots(self, rows: Array, columns: Array) -> Array:
        """Where entries of the pivots' columns lie in this front's part of the factor."""
        p, upper = self.pivots, rows < self.pivots
        return (
            np.where(upper, rows, p * p - p + rows) + np.where(upper, p, len(self.border)) * columns
        )

    def targets(self, places: Array) -> tuple[Array, Array]:
        """Where a child's update goes: its first columns to the factor, the others to the update.

        Its upper triangle is zero, and so may land anywhere.
        """
        count = np.searchsorted(places, self.pivots)
        shifted = np.maximum(places - self.pivots, 0)
        rest = shifted + len(self.border) * shifted[count:, None]
        return self.slots(places, places[:count, None]).ravel(), rest.ravel()


class Cholesky:
    """Analyse a symmetric pattern once; then `factorize` matrices, and call it to solve.

    `labels` number the fronts of the unknowns, from 0 and in the order of elimination.
    """

    complete = True

    def __init__(self, pattern: Sparse, labels: Array) -> None:
        self._indptr, self._indices = pattern.indptr, pattern.indices
        self._order = np.argsort(labels, kind="stable")
        self._position = np.argsort(self._order)
        ends = np.cumsum(np.bincount(labels)).tolist()
        waiting: list[list[_Front]] = [[] for _ in ends]
        self._fronts: list[_Front] = []
        self.entries = self.operations = 0
        for start, end, children in zip([0, *ends], ends, waiting, strict=False):
            touched = [self._columns(start, end)[1], *(child.border for child in children)]
            later = np.sort(np.concatenate([part[part >= end] for part in touched]))
            border = later[np.flatnonzero(np.diff(later, prepend=-1))]
            front = _Front(start, end - start, border, self.entries, children)
            for child in children:
                child.places = front.locate(child.border)
            if len(border):
                waiting[labels[self._order[border[0]]]].append(front)
            self._fronts.append(front)
            self.entries += front.pivots * (front.pivots + len(border))
            self.operations += ((front.pivots + len(border)) ** 3 - len(border) ** 3) // 3
        self._steps: list[tuple[_Front, Array, Array, Array, Array, Array]] = []

    def _columns(self, start: int, end: int) -> tuple[Array, Array, Array]:
        """The entries in some pivots' columns: their places in the data, their rows, and counts."""
        unknowns = self._order[start:end]
        first = self._indptr[unknowns]
        counts = self._indptr[unknowns + 1] - first
        sources = np.repeat(first - np.cumsum(counts) + counts, counts)
        sources += np.arange(len(sources))
        return sources, self._position[self._indices[sources]], counts

    def _allocate(self) -> None:
        factor, kept = np.empty(self.entries), 0
        tables: dict[tuple[int, int, bytes], tuple[Array, Array]] = {}
        for front in self._fronts:
            p, m = front.pivots, len(front.border)
            sources, rows, counts = self._columns(front.start, front.start + p)
            columns = np.repeat(np.arange(p), counts)
            lower = np.flatnonzero(rows >= front.start + columns)
            slots = front.slots(front.locate(rows[lower]), columns[lower])
            part = factor[front.offset : front.offset + p * (p + m)]
            blocks = part[: p * p].reshape(p, p).T, part[p * p :].reshape(p, m).T
            self._steps.append((front, sources[lower], slots, part, *blocks))
            for child in front.children:
                key = (p, m, child.places.tobytes())  # on a grid, most fronts look alike
                if key not in tables and kept + len(child.places) ** 2 < _KEPT_INDICES:
                    tables[key] = front.targets(child.places)
                    kept += len(child.places) ** 2
                child.tables = tables.get(key)

    def fits(self, matrix: Sparse) -> bool:
        """Whether a matrix has the pattern that was analysed."""
        pairs = (matrix.indptr, self._indptr), (matrix.indices, self._indices)
        return all(np.array_equal(a, b) for a, b in pairs)

    def factorize(self, matrix: Sparse) -> None:
        """Replace the factor by that of a positive definite matrix."""
        if not self._steps:
            self._allocate()
        data, add = matrix.data, np.add.at
        updates: dict[int, Array] = {}
        for front, sources, slots, part, diagonal, below in self._steps:
            part.fill(0)
            part[slots] = data.take(sources)
            m = len(front.border)
            update = np.zeros(m * m)
            for child in front.children:
                first, rest = child.tables or front.targets(child.places)
                theirs = updates.pop(child.start)
                add(part, first, theirs[: len(first)])
                add(update, rest, theirs[len(first) :])
            if dpotrf(diagonal, lower=1, clean=0, overwrite_a=1)[1]:
                raise SolverError("the matrix is not positive definite to working precision")
            if m:
                dtrsm(1.0, diagonal, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                dsyrk(-1.0, below, beta=1.0, c=update.reshape(m, m).T, lower=1, overwrite_c=1)
                updates[front.start] = update

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        x = residual[self._order]
        for front, _, _, _, diagonal, below in self._steps:
            own = x[front.start : front.start + front.pivots]
            dtrsv(diagonal, own, lower=1, overwrite_x=1)
            x[front.border] -= below.dot(own)
        for front, _, _, _, diagonal, below in reversed(self._steps):
            own = x[front.start : front.start + front.pivots]
            if len(front.border):
                dgemv(-1.0, below, x.take(front.border), 1.0, own, trans=1, overwrite_y=1)
            dtrsv(diagonal, own, lower=1, trans=1, overwrite_x=1)
        return x[self._position]
