"""Multifrontal Cholesky factorization through LAPACK, for many matrices with one pattern.

A front eliminates some consecutive unknowns, its pivots. Its border lists the later unknowns that
they touch. Its dense lower triangle has three column-major blocks: pivots × pivots and
border × pivots, which become the factor, and border × border, which updates a later front.

Memory traffic is the cost. So a front is built in one work array that stays in the cache, and
the forward substitution takes place while it is there.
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
    children: list["_Front"]
    sources: Array = field(init=False)  # the matrix's entries in the pivots' columns
    targets: Array = field(init=False)  # and their slots
    places: Array = field(init=False)  # of the border among the parent's pivots and border
    table: Array | None = None  # the slots of the update in the parent, if they are kept

    def locate(self, unknowns: Array) -> Array:
        local = unknowns - self.start
        beyond = self.pivots + np.searchsorted(self.border, unknowns)
        return np.where(local < self.pivots, local, beyond)

    def slots(self, rows: Array, columns: Array) -> Array:
        """Where entries lie in the three blocks. Those above the diagonal may land anywhere."""
        p, m = self.pivots, len(self.border)
        return np.where(
            rows < p, rows + p * np.minimum(columns, p - 1), p * p - p + rows + m * columns
        )

    def update_slots(self, child: "_Front") -> Array:
        return self.slots(child.places, child.places[:, None]).ravel()


class Cholesky:
    """Analyse a symmetric pattern once, then `solve` with positive definite matrices that have it.

    `labels` number the fronts of the unknowns, from 0 and in the order of elimination.
    """

    def __init__(self, pattern: Sparse, labels: Array) -> None:
        self._indptr, self._indices = pattern.indptr, pattern.indices
        self._order = np.argsort(labels, kind="stable")
        self._position = np.argsort(self._order)
        ends = np.cumsum(np.bincount(labels)).tolist()
        waiting: list[list[_Front]] = [[] for _ in ends]
        self._fronts: list[_Front] = []
        self.operations = 0
        tables: dict[tuple[int, int, bytes], Array] = {}
        kept = 0
        for start, end, children in zip([0, *ends], ends, waiting, strict=False):
            front = self._front(start, end, children)
            p, m = front.pivots, len(front.border)
            for child in children:
                child.places = front.locate(child.border)
                key = (p, m, child.places.tobytes())  # on a grid, most fronts look alike
                if key not in tables and kept + len(child.places) ** 2 < _KEPT_INDICES:
                    tables[key] = front.update_slots(child)
                    kept += len(child.places) ** 2
                child.table = tables.get(key)
            if m:
                waiting[labels[self._order[front.border[0]]]].append(front)
            self._fronts.append(front)
            self.operations += ((p + m) ** 3 - m**3) // 3
        self._factors: list[tuple[Array, Array, Array]] = []

    def _front(self, start: int, end: int, children: list[_Front]) -> _Front:
        unknowns = self._order[start:end]
        first = self._indptr[unknowns]
        counts = self._indptr[unknowns + 1] - first
        sources = np.repeat(first - np.cumsum(counts) + counts, counts)
        sources += np.arange(len(sources))
        rows = self._position[self._indices[sources]]
        columns = np.repeat(np.arange(end - start), counts)
        lower = np.flatnonzero(rows >= start + columns)
        touched = np.concatenate([rows, *(child.border for child in children)])
        later = np.sort(touched[touched >= end])
        border = np.concatenate([later[:1], later[1:][later[1:] > later[:-1]]])
        front = _Front(start, end - start, border, children)
        front.sources = sources[lower]
        front.targets = front.slots(front.locate(rows[lower]), columns[lower])
        return front

    def fits(self, matrix: Sparse) -> bool:
        """Whether a matrix has the pattern that was analysed."""
        pairs = (matrix.indptr, self._indptr), (matrix.indices, self._indices)
        return all(np.array_equal(a, b) for a, b in pairs)

    def solve(self, matrix: Sparse, rhs: Array) -> Array:
        if not self._factors:
            sizes = [f.pivots * (f.pivots + len(f.border)) for f in self._fronts]
            parts = np.split(np.empty(sum(sizes)), np.cumsum(sizes)[:-1])
            for front, part in zip(self._fronts, parts, strict=True):
                p, m = front.pivots, len(front.border)
                self._factors.append(
                    (part, part[: p * p].reshape(p, p).T, part[p * p :].reshape(p, m).T)
                )
        x, data = rhs[self._order], matrix.data
        updates: dict[int, Array] = {}
        for front, (part, _, _) in zip(self._fronts, self._factors, strict=True):
            p, m = front.pivots, len(front.border)
            work = np.zeros(p * (p + m) + m * m)
            work[front.targets] = data.take(front.sources)
            for child in front.children:
                slots = front.update_slots(child) if child.table is None else child.table
                np.add.at(work, slots, updates.pop(child.start))
            diagonal, own = work[: p * p].reshape(p, p).T, x[front.start : front.start + p]
            if dpotrf(diagonal, 1, 0, 1)[1]:
                raise SolverError("the matrix is not positive definite to working precision")
            dtrsv(diagonal, own, lower=1, overwrite_x=1)
            if m:
                below = work[p * p : len(part)].reshape(p, m).T
                update = updates[front.start] = work[len(part) :]
                dtrsm(1.0, diagonal, below, 1, 1, 1, 0, 1)
                dsyrk(-1.0, below, 1.0, update.reshape(m, m).T, 0, 1, 1)
                x[front.border] -= below.dot(own)
            part[:] = work[: len(part)]
        for front, (_, diagonal, below) in zip(
            self._fronts[::-1], self._factors[::-1], strict=True
        ):
            own = x[front.start : front.start + front.pivots]
            if len(front.border):
                dgemv(-1.0, below, x.take(front.border), 1.0, own, trans=1, overwrite_y=1)
            dtrsv(diagonal, own, lower=1, trans=1, overwrite_x=1)
        return x[self._position]
