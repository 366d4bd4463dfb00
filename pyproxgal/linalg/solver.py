"""Solve a sequence of similar linear systems, and check each solve."""

import math

import numpy as np

from .._typing import Array
from ..engines import Engine
from ..engines.base import Hints, Preconditioner, SolverError
from .assembly import Assembler
from .direct import factorize
from .krylov import Outcome, conjugate_gradients, gmres
from .matrix import Matrix
from .multigrid import Level, multigrid
from .systems.cycle import SystemCycle, is_system

# Unknowns, by dimension, up to which the serial engine solves directly.
_LARGEST_DIRECT = {1: math.inf, 2: 3000, 3: 1000}
_SETUP_COST = 5  # of multigrid, in cycles
_MOST_ITERATIONS = {"multigrid": 300, "factorization": 2000}
# A residual this small that no longer falls is at the level of round-off.
ROUND_OFF = 1e-6


class LinearSolver:
    """Krylov iterations with multigrid, or with a factorization where that is better or it fails.

    A multigrid hierarchy is kept for later matrices as long as it converges fast enough.
    """

    def __init__(self, engine: Engine, unknowns: int, hints: Hints) -> None:
        self.engine = engine
        self.hints = hints
        self._small = engine.name == "serial" and unknowns <= _LARGEST_DIRECT[hints.dim]
        self.reset()

    def reset(self) -> None:
        """Forget earlier matrices, so that a repeated solve repeats exactly."""
        self.iterations = 0  # Krylov iterations so far; direct solves count none
        direct = self._small or (self.hints.advective and self.engine.name == "serial")
        self.method = "factorization" if direct else "multigrid"
        self._kept: tuple[Matrix | None, Preconditioner] | None = None
        self._cycles_per_digit = 1.0
        self._wait = 0
        self._geometric = is_system(self.hints)

    def summing(self, unknowns: Assembler) -> Assembler:
        """The assembler that stores matrices in the form that suits this solver."""
        halves = self.hints.symmetric and self.hints.components == 1 and self.method == "multigrid"
        return unknowns.halved() if halves else unknowns

    def preconditioner(self, matrix: Matrix) -> Preconditioner:
        if self.method == "factorization" or matrix.numbering.total == 0:
            return factorize(matrix, self.hints)
        if self.hints.advective:
            return self.engine.advective_cycle(matrix.numbering, matrix.local)
        if is_system(self.hints):
            return SystemCycle(matrix, self.hints, self._geometric)
        return multigrid(matrix, self.hints)

    def fall_back(self) -> bool:
        """Turn from multigrid to factorizations, if that is still possible.

        A system first tries algebraic levels in the place of its geometric ones.
        """
        if self._geometric and self.method == "multigrid":
            self._geometric, self._kept = False, None
            return True
        possible, self.method, self._kept = self.method == "multigrid", "factorization", None
        return possible

    def solve(self, matrix: Matrix, rhs: Array, tolerance: float, constant: bool = False) -> Array:
        """Solve to a relative tolerance. `constant` promises that the same matrix comes again."""
        largest = self.engine.max(np.abs(rhs).max(initial=0))
        if not math.isfinite(largest):
            raise SolverError("a linear system's right-hand side overflowed")
        if largest == 0:
            return np.zeros_like(rhs)
        with np.errstate(all="ignore"):  # breakdowns are reported below
            x = self._solve(matrix, rhs / largest, tolerance, constant)
            x *= largest
        if self._kept and isinstance(self._kept[1], Level) and not constant:
            self._kept[1].release()
        return x

    def _solve(self, matrix: Matrix, rhs: Array, tolerance: float, constant: bool) -> Array:
        self._wait -= 1
        if self._kept and not getattr(self._kept[1], "ages", True):
            self._kept = None, self._kept[1]
        elif self._kept and self._kept[0] is not matrix:
            if self.method == "multigrid" and self._wait <= 0:
                limit = round(self._cycles_per_digit * -math.log10(tolerance)) + _SETUP_COST
                outcome = self._iterate(matrix, self._kept[1], rhs, tolerance, limit, True)
                if outcome.converged:
                    return outcome.x
                self._wait = 3
            self._kept = None
        while True:
            try:
                self._kept = self._kept or (
                    matrix if constant else None,
                    self.preconditioner(matrix),
                )
                limit = _MOST_ITERATIONS[self.method]
                outcome = self._iterate(matrix, self._kept[1], rhs, tolerance, limit, False)
            except SolverError:
                if self.fall_back():
                    continue
                raise
            if outcome.converged:
                digits = -math.log10(max(outcome.reduction, 1e-16))
                self._cycles_per_digit = outcome.iterations / digits
                return outcome.x
            if outcome.reduction <= ROUND_OFF and not self.hints.symmetric:
                return outcome.x
            if not self.fall_back():
                raise SolverError(outcome.describe())

    def _iterate(
        self,
        matrix: Matrix,
        preconditioner: Preconditioner,
        rhs: Array,
        tolerance: float,
        limit: int,
        impatient: bool,
    ) -> Outcome:
        if isinstance(preconditioner, SystemCycle):
            product, stored = preconditioner.product(matrix), None
        else:
            product, stored = matrix.__matmul__, matrix.stored
        cycle = lambda residual: preconditioner(residual, stored)
        direct = self.engine.size == 1 and getattr(preconditioner, "complete", False)
        if self.hints.symmetric:
            outcome = conjugate_gradients(
                self.engine, product, cycle, rhs, tolerance, limit, impatient
            )
        else:
            # A residual understates smooth errors, which the energy of CG does not.
            scale = np.sqrt(np.abs(matrix.diagonal())) if not self.hints.advective else 1.0
            tolerance = max(tolerance / 30, 1e-13)
            if direct:
                x = cycle(rhs)
                left = np.linalg.norm((rhs - matrix @ x) / scale) / np.linalg.norm(rhs / scale)
                if left <= tolerance:
                    return Outcome(x, 1, True, float(left))
            outcome = gmres(
                self.engine,
                lambda x: (matrix @ x) / scale,
                lambda residual: cycle(residual * scale),
                rhs / scale,
                tolerance,
                limit,
                impatient,
            )
        if not direct:
            self.iterations += outcome.iterations
        return outcome
