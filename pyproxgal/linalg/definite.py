"""Solvers for the positive definite systems of topology optimization."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ..engines import Engine
from ..engines.base import Hints, SolverError
from .assembly import Matrix
from .cholesky import Cholesky
from .direct import factorize
from .solver import LinearSolver

# Multigrid wins where a factorization takes more multiplications per unknown.
_MOST_OPERATIONS = 2e5
_LARGEST_ANALYSED = {2: 8_000_000, 3: 30_000}  # unknowns, by dimension
_LARGEST_FILTER = {2: 1_000_000, 3: 10_000}
_DIRECT_TOLERANCE = 1e-9
_LARGEST_DEFECT = 1e-3  # between the load's work and the strain energy, which must agree


class FilterSolver:
    """Many right-hand sides for one matrix: factorized on one rank, unless it is large."""

    def __init__(self, engine: Engine, matrix: Matrix, hints: Hints) -> None:
        self._matrix = matrix
        unknowns = matrix.numbering.total
        direct = engine.name == "serial" and unknowns <= _LARGEST_FILTER[hints.dim]
        self._factors = factorize(matrix, hints) if direct else None
        self._solver = LinearSolver(engine, unknowns, hints)

    def solve(self, rhs: Array) -> Array:
        if self._factors is not None:
            x = self._factors(rhs)
            if np.abs(rhs - self._matrix @ x).max() <= _DIRECT_TOLERANCE * np.abs(rhs).max():
                return x
        return self._solver.solve(self._matrix, rhs, 1e-11, constant=True)


class StiffnessSolver(LinearSolver):
    """One load for a sequence of stiffness matrices.

    On one rank it factorizes each matrix while that is affordable. Otherwise conjugate gradients
    with multigrid correct the last solution. `fronts` gives the labels that `Cholesky` takes.
    """

    tolerance = 1e-6  # in energy, relative to the change from the last solution

    def __init__(
        self, engine: Engine, unknowns: int, hints: Hints, fronts: Callable[[], Array]
    ) -> None:
        super().__init__(engine, unknowns, hints)
        self._fronts = fronts
        self._direct = engine.name == "serial" and unknowns <= _LARGEST_ANALYSED[hints.dim]
        self._cholesky: Cholesky | None = None

    def reset(self) -> None:
        super().reset()
        self._last: Array | None = None

    def _affordable(self, matrix: Matrix) -> Cholesky | None:
        # With hanging nodes, entries that cancel drop out of the pattern.
        if self._direct and not (self._cholesky and self._cholesky.fits(matrix.local)):
            cholesky = Cholesky(matrix.local, self._fronts())
            self._direct = cholesky.operations <= _MOST_OPERATIONS * matrix.numbering.size
            self._cholesky = cholesky if self._direct else None
        return self._cholesky

    def minimize(self, matrix: Matrix, load: Array) -> tuple[Array, float]:
        """The solution u, and the compliance as 2 f·u − u·Ku, whose error is of second order."""
        dot = self.engine.dot
        if cholesky := self._affordable(matrix):
            u = cholesky.solve(matrix.local, load)
        elif self._last is None:
            u = self.solve(matrix, load, self.tolerance / 100)
        else:
            image = matrix @ self._last
            scale = dot(load, self._last) / dot(image, self._last)
            u = scale * self._last + self.solve(matrix, load - scale * image, self.tolerance)
        work, defect = dot(load, u), dot(load - matrix @ u, u)
        if not abs(defect) < _LARGEST_DEFECT * work:
            raise SolverError("round-off or overflow has swamped the displacement")
        self._last = u
        return u, work + defect
