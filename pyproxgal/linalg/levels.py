"""A rough solution of A x = b with bounds on each unknown, by multigrid with projected sweeps.

The levels are algebraic, so they need no coarser mesh and no data beyond A, b and the bounds. Each
solves for a correction of the one above. A coarse unknown stands for a cluster of fine ones: it
may move as far as all of them may, and it carries the force with which they press on a bound.
"""

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines import SERIAL
from ..engines.numbering import Numbering, true_dofs
from .coarsening import classical_interpolation, extended, galerkin_product
from .compiled import Kernel, arrays_of
from .matrix import Matrix

_COARSEST, _COARSEST_SWEEPS = 40, 40
_GATHERED = 3000  # unknowns, below which every rank works on a copy of the whole level
_MOST_CYCLES = 20
_SETTLED = 0.15  # layers of unknowns that a cycle may still add to the contact set, or take away


def solve_roughly(matrix: Matrix, rhs: Array, lower: Array, upper: Array, dim: int) -> Array:
    """Cycle until the contact set stands still, to within a fraction of a layer."""
    engine, level = matrix.numbering.engine, _level(matrix)
    x = np.clip(0.0, lower, upper)
    touching, changed = (x == lower) | (x == upper), np.inf
    for count in range(_MOST_CYCLES):
        before, touched, earlier = x.copy(), touching, changed
        level.cycle(x, rhs, lower, upper)
        touching = (x == lower) | (x == upper)
        edge = touching & (matrix @ (1.0 - touching) != 0)
        sums = [(touching != touched).sum(), edge.sum(), ((x - before) ** 2).sum(), x @ x]
        changed, layer, moved, size = engine.sum(np.array(sums, dtype=float))
        stalled = count >= 4 and dim > 1 and changed > 0.9 * earlier
        if stalled or not (changed > _SETTLED * layer or moved > 0.01 * size):
            break
    return x


def sweep_projected(block: Sparse, rhs: Array, lower: Array, upper: Array) -> Array:
    """A few sweeps to and fro on one rank's block, from zero."""
    x, diagonal = np.zeros(size := len(rhs)), block.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros(size), where=diagonal > 0)
    for span in 2 * ((0, size, 1), (size - 1, -1, -1)):
        _projected_sweeps(1, *span, *arrays_of(block), inverse, rhs, lower, upper, x)
    return x


def _level(matrix: Matrix, work: float | None = None) -> "_Level | _Gathered":
    numbering = matrix.numbering
    if numbering.engine.size > 1 and numbering.total <= max(_GATHERED, 30 * numbering.engine.size):
        return _Gathered(matrix)
    return _Level(matrix, work)


class _Gathered:
    visits = 1

    def __init__(self, matrix: Matrix) -> None:
        self._numbering = numbering = matrix.numbering
        whole = sp.vstack(numbering.engine.allgather(numbering.owned_rows(matrix.local)), "csr")
        self._level = _Level(Matrix(Numbering(SERIAL, numbering.total), whole))

    def cycle(self, x: Array, rhs: Array, lower: Array, upper: Array) -> None:
        pieces = self._numbering.engine.allgather(np.array([x, rhs, lower, upper]))
        whole, *problem = np.hstack(pieces)
        for _ in range(2):
            self._level.cycle(whole, *problem)
        x[:] = whole[self._numbering.first :][: len(x)]


class _Level:
    def __init__(self, matrix: Matrix, work: float | None = None) -> None:
        """`work` is the number of entries on the last level above that is visited twice."""
        numbering, rows = matrix.numbering, matrix.stored.tocsr()
        engine, size = numbering.engine, numbering.size
        block = rows
        if engine.size > 1:
            numbering, rows, _ = true_dofs(engine, numbering.owned_rows(rows), np.arange(size))
            outside = rows[:, size:] @ np.ones(len(numbering.ghosts))
            block = sp.csr_matrix(rows[:, :size] + sp.diags(outside, shape=(size, size)))
        self._numbering, self._rows = numbering, rows
        diagonal = rows.diagonal()
        self._inverse = np.divide(1, diagonal, out=np.zeros(size), where=diagonal > 0)
        # A W-cycle, as far as it costs no more than a few V-cycles.
        entries = engine.sum(rows.nnz)
        self.visits = 2 if work and 2000 < entries < work / 3 else 1
        self._below: _Level | _Gathered | None = None
        if numbering.total <= _COARSEST:
            return
        p = classical_interpolation(block) if size else block
        sizes = engine.allgather(p.shape[1])
        if not 0 < sum(sizes) < numbering.total:
            return
        self._interpolation, self._restriction = p, p.T
        self._cluster = np.empty(size, np.int32)
        _heaviest(size, *arrays_of(p), p.shape[1], self._cluster)
        columns = p.indices + sum(sizes[: engine.rank])
        p, coarse = extended(
            numbering, sp.csr_matrix((p.data, columns, p.indptr), (size, sum(sizes))), p.shape[1]
        )
        starts = np.pad(rows.indptr, (0, len(numbering.ghosts)), "edge")
        square = sp.csr_matrix((rows.data, rows.indices, starts), (numbering.extended,) * 2)
        work = work if work and self.visits == 1 else entries
        self._below = _level(Matrix(coarse, galerkin_product(square, p)), work)

    def _times(self, x: Array) -> Array:
        return self._rows @ self._numbering.expand(x)

    def _sweep(self, x: Array, problem: tuple[Array, ...], forward: bool) -> None:
        both, size = self._numbering.expand(x), len(x)
        span = (0, size, 1) if forward else (size - 1, -1, -1)
        sweeps = 1 if self._below else _COARSEST_SWEEPS
        _projected_sweeps(sweeps, *span, *arrays_of(self._rows), self._inverse, *problem, both)
        x[:] = both[:size]

    def cycle(self, x: Array, rhs: Array, lower: Array, upper: Array) -> None:
        """Improve x in place."""
        problem = rhs, lower, upper
        self._sweep(x, problem, True)
        if not self._below:
            return
        residual, size = rhs - self._times(x), self._interpolation.shape[1]
        # One more entry takes the unknowns that are in no cluster.
        unbalanced, pressure = residual.copy(), np.zeros(size + 1)
        least, most = np.full(size + 1, -np.inf), np.full(size + 1, np.inf)
        _restrict(len(x), self._cluster, x, lower, upper, unbalanced, pressure, least, most)
        coarse = self._restriction @ unbalanced + pressure[:-1], least[:-1], most[:-1]
        correction = np.zeros(size)
        for _ in range(self._below.visits):
            self._below.cycle(correction, *coarse)
        x += self._stretched(self._interpolation @ correction, residual, lower - x, upper - x)
        self._sweep(x, problem, False)

    def _stretched(self, step: Array, residual: Array, least: Array, most: Array) -> Array:
        """Coarse matrices are too stiff, so go up to twice as far if that lowers the energy."""
        engine, step = self._numbering.engine, np.clip(step, least, most)
        work, curvature = engine.sum(np.array([step @ residual, step @ self._times(step)]))
        if not work > 1.1 * curvature > 0:
            return step
        longer = np.clip(min(work / curvature, 2) * step, least, most)
        gain = engine.dot(longer, residual - self._times(longer) / 2)
        return longer if gain > work - curvature / 2 else step


@Kernel
def _projected_sweeps(
    sweeps: int,
    begin: int,
    end: int,
    stride: int,
    starts: Array,
    columns: Array,
    a: Array,
    inverse: Array,
    b: Array,
    lower: Array,
    upper: Array,
    x: Array,
) -> int:
    for _ in range(sweeps):
        for n in range((end - begin) * stride):
            i = begin + n * stride
            residual = b[i]
            for k in range(starts[i], starts[i + 1]):
                residual -= a[k] * x[columns[k]]
            x[i] = min(max(x[i] + residual * inverse[i], lower[i]), upper[i])
    return 0


@Kernel
def _heaviest(size: int, starts: Array, columns: Array, p: Array, none: int, chosen: Array) -> int:
    """The column of each row's largest entry."""
    for i in range(size):
        chosen[i], largest = none, 0.0
        for k in range(starts[i], starts[i + 1]):
            if p[k] > largest:
                chosen[i], largest = columns[k], p[k]
    return 0


@Kernel
def _restrict(
    size: int,
    cluster: Array,
    x: Array,
    lower: Array,
    upper: Array,
    residual: Array,
    pressure: Array,
    least: Array,
    most: Array,
) -> int:
    """Each cluster's room to move, and the part of the residual that presses it on a bound."""
    for i in range(size):
        j, r = cluster[i], residual[i]
        least[j], most[j] = max(least[j], lower[i] - x[i]), min(most[j], upper[i] - x[i])
        if (r < 0 and x[i] <= lower[i]) or (r > 0 and x[i] >= upper[i]):
            pressure[j] += r
            residual[i] = 0.0
    return 0
