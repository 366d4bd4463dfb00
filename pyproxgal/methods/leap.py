"""Newton's method with huge steps α, from a start that is near the solution."""

import math

from .band import relax
from .iterate import Iterate
from .saddle import Saddle

_FIRST_CONTRACTION = 1e-2  # the first update is smooth, and says little about the free boundary
_GOOD_CONTRACTION = 0.1
_ROUGHEST = 0.1  # of the linear solves


class Leap:
    """Follows how fast the updates shrink, and spends no more on a step than that calls for."""

    def __init__(self, problem: Saddle, accuracy: float) -> None:
        self._problem, self._finest = problem, accuracy
        self._update, self._contraction, self._cycles = math.inf, 1.0, 0
        self._solves = 0
        self.accuracy = accuracy  # of the next linear solve
        self.linear_error = math.inf  # that the last one left

    def prepare(self, iterate: Iterate, alpha: float, tolerance: float) -> Iterate:
        """Settle the band, if the operator is linear, and choose the next solve's accuracy."""
        problem, expected = self._problem, math.inf
        self._solves += 1
        if self._solves > problem.solves_before_band and problem.operator.linear:
            error = problem.error(iterate)
            target = max(1e-4 * self._update, 1e-2 * tolerance)
            iterate, moved = relax(problem, iterate, alpha, target, 1e-3 * self._update)
            # A move of the band spreads, and without one the whole error is still there.
            expected = self.linear_error + (3 * moved if moved < math.inf else error)
        needed = 0.1 * tolerance / expected if expected else 0.0
        self.accuracy = max(self._finest, min(needed, _ROUGHEST))
        self._cycles = problem.solver.iterations
        return iterate

    def record(self, update: float) -> float:
        """Take note of a step, and return the size that the next update should have."""
        first = self._update == math.inf
        self._contraction = 1.0 if first or update >= self._update else update / self._update
        self._update = update
        iterative = self._problem.solver.iterations > self._cycles
        self.linear_error = iterative * self.accuracy * update
        return update * (_FIRST_CONTRACTION if first else self._contraction)

    def leeway(self, increment: float) -> float:
        """A wrong force stays in ψ for an iteration, so go on only when Newton has caught on."""
        return math.inf if self._contraction <= _GOOD_CONTRACTION else 1e-3 * increment
