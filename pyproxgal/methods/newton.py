"""Newton's method on one proximal subproblem.

A step on a linear operator is taken in full, unless a constraint asks for less, so the first
equation always holds. The safeguard only chooses the *anchor*, at which R is linearized next.
"""

import math
from dataclasses import replace

from .._typing import Array
from ..linalg.system import Springs
from .iterate import Iterate, NewtonError, Progress
from .nonlinear import Damping
from .options import Options
from .saddle import Saddle
from .stopping import Stopping

_MOST_STEPS = 50
_PATIENCE = 8  # steps after which a large residual counts as failure
_CREEPING_STEPS = 7
# Each linear solve corrects the one before, so few digits are enough. More are kept when the user
# chooses the steps or counts Newton's, so that the iterates are the same on every engine.
_AUTOMATIC_ACCURACY, _CHOSEN_ACCURACY, _COUNTED_ACCURACY = 3e-3, 3e-4, 1e-8


class Newton:
    """Safeguarded Newton steps, on one subproblem after another.

    A contact set that has grown too large is rigid. Only the cells at its edge feel the pull, so
    one layer is freed in each step, and a finer mesh needs more steps. When such *creeping* goes
    on, a compliance is added to Newton's matrix and then reduced step by step, which spreads the
    pull over all lengths in turn.
    """

    def __init__(self, problem: Saddle, stopping: Stopping, options: Options) -> None:
        self._problem, self._stopping, self._options = problem, stopping, options
        constraints = problem.constraints
        self._damping = None if problem.operator.linear else Damping(problem)
        self._delicate = problem.operator.advective or any(c.delicate for c in constraints)
        # A rough solve makes the contact set too large, by more cells the finer the mesh is.
        self._roughness = min(max(100 / problem.space.resolution, 0.05), 1.0)
        accuracy = _AUTOMATIC_ACCURACY * max(self._roughness, 0.1) ** 1.5
        if options.counted or options.rule:
            accuracy = _COUNTED_ACCURACY if options.counted else _CHOSEN_ACCURACY
        self._accuracy = min([accuracy, *(c.accuracy for c in constraints)])  # of linear solves
        self._safeguarded_steps = 0  # in a row
        self._softness = 0.0
        self._safeguarded = False  # whether the last step left an anchor anywhere apart from ψ
        self.steps = 0

    def solve(
        self, k: int, last: Progress, alpha: float, guess: Iterate, rough: bool = False
    ) -> Progress:
        """Steps from a guess, until the subproblem is as accurate as the outer iteration."""
        problem, counted, chosen = self._problem, self._options.counted, self._options.rule
        # The entropy's own weight, the temperature, shortens the step and draws its centre to zero.
        damping = 1 + alpha * problem.temperature
        latent = (last.iterate.latent - problem.paced(alpha, guess.multiplier)) / damping
        accuracy = 0.0 if counted else min(self._roughness, 0.1 if self._delicate else 1)
        iterate = replace(guess, latent=latent)
        for count in range(1, (self._options.newton_limit(k) or _MOST_STEPS) + 1):
            before, iterate = iterate, self._step(iterate, alpha / damping)
            increment = problem.norm(iterate.u - last.iterate.u)
            tolerance, floor = self._stopping.tolerance(iterate), self._stopping.floor(iterate)
            if not math.isfinite(increment + tolerance):
                raise NewtonError("the iterate overflowed")
            # Far from the end, later steps can see to the few points that the safeguard held back.
            residual = held_back = problem.mismatch(iterate, iterate.anchors)
            strict = counted or self._delicate or increment <= tolerance
            creeping = self._safeguarded_steps >= _CREEPING_STEPS or self._softness > 0
            if self._safeguarded and (strict or creeping):
                parts = zip(problem.constraints, problem.parts(iterate.latent), strict=True)
                residual = problem.mismatch(iterate, [c.anchor_at(part) for c, part in parts])
            residual = max(residual, iterate.defect)
            change = problem.norm(iterate.u - guess.u) if rough else increment
            solved = residual <= max(accuracy * change, tolerance) + floor
            if solved and chosen and not (counted or rough):  # the paper's test
                same = before.u is last.iterate.u
                update = increment if same else problem.norm(iterate.u - before.u)
                solved = update <= max(last.increment, tolerance)
            if solved:
                break
            hopeless = held_back > 10 * max(last.increment, tolerance, iterate.defect) + floor
            if count >= _PATIENCE and hopeless and (rough or not chosen):
                raise NewtonError(f"Newton's method diverged at the step size {alpha:.1e}")
        return Progress(iterate, alpha, increment, residual, tolerance, solved or counted)

    def _step(self, old: Iterate, alpha: float) -> Iterate:
        problem, constraints = self._problem, self._problem.constraints
        alphas, before = [alpha * pace for pace in problem.paces], problem.parts(old.latent)
        tangents = [
            c.tangent(anchor, latent, a, self._softness)
            for c, anchor, latent, a in zip(constraints, old.anchors, before, alphas, strict=True)
        ]
        if self._damping:
            new, share = self._damping.solve(old, tangents, self._accuracy)
        else:
            new, share = problem.solve(old, tangents, self._accuracy, Springs()), 1.0
        self.steps += 1
        latent = old.latent - problem.paced(alpha, new.multiplier - old.multiplier)
        new = replace(new, latent=latent).part_way(old, share)
        anchors: list[Array] = []
        share, lag = 1.0, 0.0
        parts = constraints, old.anchors, before, problem.parts(new.latent), alphas
        for c, anchor, start, end, a in zip(*parts, strict=True):
            anchor, own_lag = c.next_anchor(anchor, start, end, a)
            anchors.append(anchor)
            lag = max(lag, own_lag)
            if self.steps > 1:  # the start need not satisfy the first equation
                share = min(share, c.step_length((old.u, new.u), (start, end)))
        self._soften(problem.engine.max(lag))
        return replace(new, anchors=tuple(anchors)).part_way(old, share)

    def _soften(self, lag: float) -> None:
        constraints = self._problem.constraints
        least, most = constraints[0].softness_range if constraints else (0.0, 0.0)
        self._safeguarded = lag > 0
        self._safeguarded_steps = self._safeguarded_steps + 1 if lag > 1 else 0
        if self._softness:
            self._softness /= 4
        elif self._safeguarded_steps > _CREEPING_STEPS:
            self._softness = most
        if self._softness < least:
            self._softness = 0.0
        if self._softness:
            self._safeguarded_steps = 1
