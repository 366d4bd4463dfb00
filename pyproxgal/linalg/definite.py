"""Solvers for the positive definite systems of topology optimization."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from ..engines.base import Hints, SolverError
from ..engines.numbering import Numbering
from .cholesky import Cholesky, SplitCholesky, affordable
from .chosen import ChosenSolver
from .dissection import Dissection
from .matrix import Matrix
from .solver import LinearSolver
from .systems.cycle import factorizes

_FILTER_BUDGET = 2e5  # operations of its one factorization, for each unknown
# A set-up of multigrid and one iteration take as long as so many operations of a factorization,
# for each entry of the matrix.
_SETUP_WORK, _ITERATION_WORK = 400, 30
_MOST_OPERATIONS = 1e6  # for each unknown; beyond that, the factor takes too much memory
_THINNEST = 30  # by how much a thin body may be cheaper to factorize than a compact one
_DIRECT_TOLERANCE = 1e-9
_LARGEST_DEFECT = 1e-3  # between the load's work and the strain energy, which must agree


class FilterSolver:
    """Many right-hand sides for one matrix, which is factorized unless it is large."""

    def __init__(self, matrix: Matrix, hints: Hints) -> None:
        assert hints.positions is not None
        self._matrix, numbering = matrix, matrix.numbering
        self._solver = LinearSolver(numbering.engine, numbering.total, hints)
        self._factors: SplitCholesky | None = None
        if affordable(numbering, hints, _FILTER_BUDGET * numbering.total):
            factors = SplitCholesky(numbering, numbering.expand(hints.positions().T.copy()).T)
            try:
                factors.factorize(matrix.local)
                self._factors = factors
            except SolverError:  # a radius so large that the matrix is singular to round-off
                pass

    def solve(self, rhs: Array) -> Array:
        if self._factors is not None:
            x, largest = self._factors(rhs), self._matrix.numbering.engine.max
            error, size = (largest(np.abs(v).max(initial=0)) for v in (rhs - self._matrix @ x, rhs))
            if error <= _DIRECT_TOLERANCE * size:
                return x
        return self._solver.solve(self._matrix, rhs, 1e-11, constant=True)


class StiffnessSolver:
    """The same loads for a sequence of stiffness matrices, each factorized or set up only once.

    Iterations correct a load's last solution. `tolerance` bounds their error in energy, relative to
    that correction. `factory` makes the user's preconditioner. On one rank, factorizations take
    over as soon as they are cheaper than the iterations have become.
    """

    def __init__(
        self,
        numbering: Numbering,
        loads: list[Array],
        hints: Hints,
        tolerance: float,
        factory: Callable[[Any], Any] | None,
    ) -> None:
        self._loads, self._tolerance, self._engine = loads, tolerance, numbering.engine
        self._last: list[Array | None] = [None] * len(loads)
        parts = self._engine, numbering.total, hints
        self.solver = ChosenSolver(*parts, factory) if factory else LinearSolver(*parts)
        self._cholesky: Cholesky | None = None
        self._operations: float | None = None  # of a factorization
        self._may_factorize = not factory and self._engine.name == "serial"
        assert hints.positions is not None
        self._hints, self._positions = hints, hints.positions
        if self._may_factorize and factorizes(numbering, hints):
            self._cholesky = Cholesky(self._positions())

    def minimize(self, matrix: Matrix) -> tuple[list[Array], list[float]]:
        """The solutions, and their compliances as 2 f·u − u·Ku, whose error is of second order."""
        dot, compliances, before = self._engine.dot, [], self.solver.iterations
        if self._cholesky:
            self._cholesky.factorize(matrix.local)
        solutions = [
            self._solve(matrix, *pair) for pair in zip(self._loads, self._last, strict=True)
        ]
        for load, u in zip(self._loads, solutions, strict=True):
            work, defect = dot(load, u), dot(load - matrix @ u, u)
            if not abs(defect) < _LARGEST_DEFECT * work:
                raise SolverError("round-off or overflow has swamped the displacement")
            compliances.append(work + defect)
        if self._may_factorize and not self._cholesky and self._last[0] is not None:
            self._reconsider(matrix, self.solver.iterations - before)
        self._last = [*solutions]
        return solutions, compliances

    def _reconsider(self, matrix: Matrix, iterations: int) -> None:
        work = matrix.local.nnz * (_SETUP_WORK + _ITERATION_WORK * iterations)
        work = min(work, _MOST_OPERATIONS * matrix.numbering.total)
        if self._operations is None and affordable(matrix.numbering, self._hints, _THINNEST * work):
            self._operations = Dissection(matrix.local, self._positions()).operations
        if self._operations is not None and self._operations < work:
            self._cholesky = Cholesky(self._positions())
            count = self.solver.iterations
            self.solver.reset()  # frees the multigrid
            self.solver.iterations = count

    def _solve(self, matrix: Matrix, load: Array, last: Array | None) -> Array:
        if self._cholesky:
            return self._cholesky.solve(load)
        shared = len(self._loads) > 1
        if last is None:
            return self.solver.solve(matrix, load, self._tolerance / 100, shared)
        image = matrix @ last
        scale = self._engine.dot(load, last) / self._engine.dot(image, last)
        return scale * last + self.solver.solve(
            matrix, load - scale * image, self._tolerance, shared
        )
