"""Safeguards for Newton's step on an operator that is not linear."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..engines.base import SolverError
from ..errors import InputError
from ..linalg.dense import join
from ..linalg.system import Springs, Tangent
from ..operators.base import Linearization
from .iterate import Iterate, NewtonError
from .saddle import Saddle

_MOST_TRIALS = 40
_LONGEST = 1e100  # step, whose square is still finite
_LEAST_SHIFT, _MOST_SHIFT = 1e-6, 10.0  # times the diagonal
_MOST_FAULTS = 15  # steps that may pass through states where the operator finds fault


class Damping:
    """Linearizes anew for each step, and takes as much of it as the linear model describes.

    Along a step δ, the model promises that δ·F grows by t·δᵀJδ, which cancels the first residual
    at t = 1. The share t is cut until δ·F is defined and passes that zero by at most half of
    δᵀJδ. That needs no energy. A Jacobian that is not definite is shifted until it is.
    """

    def __init__(self, problem: Saddle, rtol: float) -> None:
        self._negligible = rtol / 100  # a step of this relative length is mostly round-off
        self._problem, self._shift, self._faults = problem, 0.0, list[str]()
        self._length = 0.0  # of the last step
        problem.operator.expect(None)

    def solve(
        self, iterate: Iterate, tangents: Sequence[Tangent], tolerance: float
    ) -> tuple[Iterate, float]:
        """The full step, with the defect that is left after its share; and that share."""
        problem, operator = self._problem, self._problem.operator
        model = problem.linearize(iterate.u)
        new = self._shifted(replace(iterate, defect=0.0), tangents, tolerance)
        step = new.u - iterate.u
        if problem.engine.any(not np.abs(step).max(initial=0) < _LONGEST):
            raise self._failure("u grows without end")
        length, share, defect = problem.norm(step), 1.0, 0.0
        if length > 1e-14 * (size := problem.norm(iterate.u)):
            share, error = self._search(model, iterate.u, step, length <= self._negligible * size)
            # Steps that shrink by the model's relative error add up to error/(1 − error) of this
            # one. Errors may cancel along the step, so they must also be seen to shrink.
            rate = max(error / max(1 - error, 1e-3), length / max(self._length, length))
            defect = length * (rate if share == 1 else 1.0)
        self._length = share * length
        operator.expect(step)
        self._faults += filter(None, [operator.fault])
        if len(self._faults) == _MOST_FAULTS:
            raise InputError(operator.fault)
        if self._shift or operator.fault:  # such a step proves nothing
            defect = max(defect, length, 1e-3 * problem.size)
        return replace(new, defect=max(defect, new.defect)), share

    def _shifted(self, iterate: Iterate, tangents: Sequence[Tangent], tolerance: float) -> Iterate:
        problem = self._problem
        self._shift = self._shift / 10 if self._shift > 2 * _LEAST_SHIFT else 0.0
        while True:
            terms = (self._shift * problem.system.stiffness,) if self._shift else ()
            try:
                return problem.solve(iterate, tangents, tolerance, Springs(terms))
            except SolverError:
                if self._shift >= _MOST_SHIFT:
                    raise
                self._shift = max(10 * self._shift, _LEAST_SHIFT)
                problem.solver.reset()

    @np.errstate(all="ignore")  # a trial that overflows is cut
    def _search(
        self, model: Linearization, u: Array, step: Array, whole: bool
    ) -> tuple[float, float]:
        """The share t, and the model's relative error there. A `whole` step may overshoot."""
        operator, cells = self._problem.operator, self._problem.space.cells
        along = lambda parts: self._problem.engine.dot(step, join(parts))
        promised = along(model.jacobian.times(cells(step)))
        start = along(model.jacobian.times(cells(u))) - along(model.load)
        share = 1.0
        for _ in range(_MOST_TRIALS):
            excess = along(operator.residual(u + share * step)) - start - share * promised
            allowed = (1.5 - share) * abs(promised)
            if math.isfinite(excess) and excess <= allowed:
                return share, abs(excess) / (abs(promised) or 1.0)
            if whole and math.isfinite(excess):
                return share, 0.5  # the solution lies within the step
            ratio = allowed / excess if math.isfinite(excess) else 0.0625
            share *= min(max(ratio**0.25, 0.1), 0.7)
        raise self._failure("no part of Newton's step lowers the operator's residual")

    def _failure(self, reason: str) -> Exception:
        """A fault of the equation, if one was found, is the likelier cause."""
        fault = next(iter(self._faults), self._problem.operator.fault)
        return InputError(fault) if fault else NewtonError(reason)
