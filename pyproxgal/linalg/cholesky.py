"""Multifrontal Cholesky factorization, for many matrices with one pattern, on any ranks."""

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.hints import Hints, SolverError
from ..engines.numbering import Numbering
from .compiled import arrays_of
from .dissection import Dissection
from .fronts import eliminate, substitute

_NEGLIGIBLE = 1e8  # operations


def affordable(numbering: Numbering, hints: Hints, operations: float, fill: float = 1) -> bool:
    """Whether a factorization takes no longer than so many operations, shared among the ranks.

    The counts are those of a compact grid, times `fill`. One rank does up to half of them alone.
    """
    size, c = float(numbering.total), hints.components
    needed = fill * (18 * (c * size) ** 1.5 if hints.dim == 2 else 5 * c * size**2)
    return needed * max(numbering.engine.size / 2, 1) <= operations or needed <= _NEGLIGIBLE


def _same(a: Array, b: Array) -> bool:
    return a.__array_interface__ == b.__array_interface__ or np.array_equal(a, b)


class Cholesky:
    """Of positive definite matrices on one rank. See `Dissection` for `positions` and `kept`.

    A pattern is analysed when it first comes, and serves all later matrices that fit into it.
    """

    def __init__(self, positions: Array, kept: Array | None = None) -> None:
        self._positions, self._kept = positions, kept
        self._pattern: Sparse = None

    def _fit(self, matrix: Sparse) -> None:
        old = self._pattern
        if (
            old is not None
            and _same(matrix.indptr, old.indptr)
            and _same(matrix.indices, old.indices)
        ):
            return
        marks = np.ones(matrix.nnz, dtype=bool)
        pattern = sp.csr_matrix((marks, matrix.indices, matrix.indptr), matrix.shape)
        if old is not None:  # entries that cancel drop out of sums and products, and come back
            pattern = old + pattern
            if pattern.nnz == old.nnz:
                return
        elif not np.diff(matrix.indptr).all():
            pattern = pattern + sp.identity(matrix.shape[0], dtype=bool, format="csr")
        self._pattern = pattern
        self._lay_out(Dissection(pattern, self._positions, self._kept))

    def _lay_out(self, tree: Dissection) -> None:
        pivots, border = (4 * -(-sizes // 4) for sizes in (tree.pivots, tree.border_sizes))
        self._widest = int((pivots + border).max())
        # Memory starts with a bin for entries that are not wanted.
        factors = 4 * self._widest + np.cumsum(np.append(0, pivots * (pivots + border)))
        # At any time, one left and one right child of each height wait with their updates.
        shelves = 2 * tree.heights + (tree.parents == np.arange(len(pivots)) + 1)
        rooms = np.zeros(shelves.max() + 2, dtype=np.int64)
        np.maximum.at(rooms, shelves + 1, border**2)
        updates = factors[-1] + np.cumsum(rooms)
        columns = [np.cumsum(tree.pivots) - tree.pivots, tree.pivots]
        columns += [np.cumsum(tree.border_sizes) - tree.border_sizes, tree.border_sizes]
        table = np.column_stack([*columns, factors[:-1], updates[shelves], tree.heights])
        memory = np.zeros(updates[-1] + 8)
        memory = memory[-memory.ctypes.data % 64 // 8 :]  # aligned with the cache's lines
        self._fronts = len(table), table, tree.order, tree.borders, memory

    def factorize(self, matrix: Sparse) -> None:
        self._fit(matrix)
        work = *np.zeros((2, matrix.shape[0]), np.int64), np.empty(3 * self._widest, np.int64)
        if eliminate(*self._fronts, *arrays_of(matrix), *work):
            raise SolverError("the matrix is not positive definite to working precision")

    def update(self) -> tuple[Array, Array]:
        """Some kept unknowns, and the dense matrix that the elimination adds to their block."""
        _, table, _, borders, memory = self._fronts
        first, count, start = table[-1, [2, 3, 5]]
        size = 4 * -(-count // 4)
        panels = memory[start : start + size**2].reshape(size // 4, size, 4)
        lower = np.tril(panels.transpose(0, 2, 1).reshape(size, size)[:count, :count])
        return borders[first:], lower + np.tril(lower, -1).T

    def sweep(self, x: Array, forwards: bool) -> None:
        """Half of a solve, in place. Between the halves, the kept entries must be solved for."""
        substitute(*self._fronts, int(forwards), x, np.empty(self._widest))

    def solve(self, rhs: Array) -> Array:
        x = np.array(rhs, dtype=float)
        self.sweep(x, True)
        self.sweep(x, False)
        return x


class SplitCholesky:
    """Of a sum of the ranks' matrices. `positions` are those of the extended nodes.

    Each rank eliminates the unknowns that only it has. The first one solves for the others.
    """

    def __init__(self, numbering: Numbering, positions: Array) -> None:
        self._numbering, self._engine = numbering, numbering.engine
        shared = numbering.expand(numbering.reduce(np.ones(numbering.extended))) > 1
        self._own = Cholesky(positions, shared) if not shared.all() else None
        self._shared = np.flatnonzero(shared)
        self._split = self._engine.any(shared.any())
        if not self._split:
            return
        components = round(numbering.extended / max(positions.shape[1], 1)) or 1
        mine = numbering.global_ids[shared], positions[:, shared[::components]]
        parts = self._engine.exchange({0: mine} if shared.any() else {})
        if parts:
            ids, x = (np.hstack(arrays) for arrays in zip(*parts.values(), strict=True))
            known, first = np.unique(ids, return_index=True)
            components, size = len(ids) // x.shape[1], len(known)
            self._interface = Cholesky(x[:, first[::components] // components])
            self._places = {rank: np.searchsorted(known, part[0]) for rank, part in parts.items()}
            keys = [(own[:, None] * size + own).ravel() for own in self._places.values()]
            entries, self._slots = np.unique(np.concatenate(keys), return_inverse=True)
            self._pattern = entries % size, np.searchsorted(entries, size * np.arange(size + 1))

    def _to_first(self, item: Array) -> dict[int, Array]:
        return self._engine.exchange({0: item} if len(self._shared) else {})

    def factorize(self, local: Sparse) -> None:
        with self._engine.together():
            if self._own:
                self._own.factorize(local)
        if not self._split:
            return
        block = local[self._shared][:, self._shared].toarray()
        if self._own:
            unknowns, update = self._own.update()
            places = np.searchsorted(self._shared, unknowns)
            block[np.ix_(places, places)] += update
        blocks = self._to_first(block.ravel())
        with self._engine.together():
            if blocks:
                entries = np.bincount(self._slots, np.concatenate(list(blocks.values())))
                self._interface.factorize(sp.csr_matrix((entries, *self._pattern)))

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        x = np.pad(residual, (0, len(self._numbering.ghosts)))
        if self._own:
            self._own.sweep(x, True)
        if self._split:
            answers = {}
            if parts := self._to_first(x[self._shared]):
                places = np.concatenate(list(self._places.values()))
                solved = self._interface.solve(
                    np.bincount(places, np.concatenate([*parts.values()]))
                )
                answers = {rank: solved[own] for rank, own in self._places.items()}
            x[self._shared] = self._engine.exchange(answers).get(0, 0)
        if self._own:
            self._own.sweep(x, False)
        return x[: len(residual)]
