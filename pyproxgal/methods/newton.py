"""Newton's method on one proximal subproblem.

A step on a linear operator is taken in full, unless a constraint asks for less, so the first
equation always holds. Each constraint only chooses its *anchor*, at which R is linearized next.
"""

import math
from dataclasses import replace

from ..linalg.system import Springs
from .iterate import Iterate, NewtonError, Progress
from .leap import Leap
from .nonlinear import Damping
from .options import Options
from .saddle import Saddle
from .step_control import Aim
from .stopping import Stopping

_MOST_STEPS = 50
_PATIENCE = 8  # steps after which a large residual counts as failure
_INSISTENCE = 5  # steps before round-off in ψ excuses a residual, since its bound is pessimistic
_MOST_LEAPING = 15  # steps, after which the proximal path is the shorter way
# Each linear solve corrects the one before, so few digits are enough. More are kept when the user
# chooses the steps or counts Newton's, so that the iterates are the same on every engine.
_AUTOMATIC_ACCURACY, _CHOSEN_ACCURACY, _COUNTED_ACCURACY = 3e-3, 3e-4, 1e-8


class Newton:
    """Newton steps, on one subproblem after another."""

    def __init__(self, problem: Saddle, stopping: Stopping, options: Options) -> None:
        self._problem, self._stopping, self._options = problem, stopping, options
        self._damping = None if problem.operator.linear else Damping(problem, options.rtol)
        accuracy = _CHOSEN_ACCURACY if options.rule else _AUTOMATIC_ACCURACY
        accuracy = _COUNTED_ACCURACY if options.counted else accuracy
        self._accuracy = min([accuracy, *(c.accuracy for c in problem.constraints)])
        self._leap = Leap(problem, self._accuracy)
        self._steps = self._counted = 0

    def count(self) -> int:
        """The steps since the last count, with those of failed attempts."""
        new, self._counted = self._steps - self._counted, self._steps
        return new

    def solve(self, k: int, last: Progress, alpha: float, guess: Iterate, aim: Aim) -> Progress:
        """Steps from a guess, until the subproblem is as accurate as the outer iteration."""
        problem, stopping, counted = self._problem, self._stopping, self._options.counted
        leap, paper = self._leap if aim == "leap" else None, aim == "chosen" and not counted
        # The entropy's own weight, the temperature, shortens the step and draws its centre to zero.
        damping = 1 + alpha * problem.temperature
        latent = (last.iterate.latent - problem.paced(alpha, guess.multiplier)) / damping
        iterate, tolerance = replace(guess, latent=latent), last.tolerance
        for count in range(1, (self._options.newton_limit(k) or _MOST_STEPS) + 1):
            first = iterate.u is last.iterate.u
            if leap:
                iterate = leap.prepare(iterate, alpha / damping, tolerance)
            iterate, update = self._step(iterate, alpha / damping, leap)
            increment = update if first else problem.norm(iterate.u - last.iterate.u)
            tolerance, floor = stopping.tolerance(iterate, update), stopping.floor(iterate)
            if not math.isfinite(increment + tolerance):
                raise NewtonError("the iterate overflowed")
            residual = error = problem.error(iterate)
            proof = max(error, leap.linear_error) if leap and not stopping.confirms else math.inf
            doubt = min(increment, proof)
            if max(doubt, error) <= tolerance and self._options.automatic:
                iterate = problem.polished(iterate)
            # Far from the end, later steps can see to the points where ψ is apart from its anchor.
            if counted or doubt <= tolerance:
                residual, allowed = problem.mismatch(iterate, problem.settled(iterate)), 0.0
            elif leap:
                allowed = leap.leeway(increment)
            elif aim == "path":
                allowed = problem.leeway(alpha / damping, increment)
            else:
                allowed = increment if paper else problem.norm(iterate.u - guess.u)
            residual = max(residual, iterate.defect)
            if doubt <= tolerance and self._options.automatic and count < _INSISTENCE:
                floor = stopping.noise
            solved = residual <= max(allowed, tolerance) + floor
            if solved := solved and (not paper or update <= max(last.increment, tolerance)):
                break
            large = error > 10 * max(last.increment, allowed, tolerance, iterate.defect) + floor
            hopeless = count >= _MOST_LEAPING if leap else count >= _PATIENCE and large
            if hopeless and aim != "chosen":
                raise NewtonError(f"Newton's method diverged at the step size {alpha:.1e}")
        return Progress(iterate, alpha, increment, residual, tolerance, solved or counted, doubt)

    def _step(self, old: Iterate, alpha: float, leap: Leap | None) -> tuple[Iterate, float]:
        """The next iterate, and the norm of u's update."""
        problem, constraints = self._problem, self._problem.constraints
        alphas, before = [alpha * pace for pace in problem.paces], problem.parts(old.latent)
        parts = list(zip(constraints, old.anchors, before, alphas, strict=True))
        tangents = [c.tangent(anchor, latent, a) for c, anchor, latent, a in parts]
        accuracy = leap.accuracy if leap else self._accuracy
        if self._damping:
            new, share = self._damping.solve(old, tangents, accuracy)
        else:
            new, share = problem.solve(old, tangents, accuracy, Springs()), 1.0
        self._steps += 1
        latent = old.latent - problem.paced(alpha, new.multiplier - old.multiplier)
        new = replace(new, latent=latent).part_way(old, share)
        anchors, share, update = [], 1.0, problem.norm(new.u - old.u)
        uncertainty = leap.record(update) if leap else update
        for (c, anchor, start, a), end in zip(parts, problem.parts(new.latent), strict=True):
            anchors.append(c.next_anchor(anchor, start, end, a, uncertainty))
            if self._steps > 1:  # the start need not satisfy the first equation
                share = min(share, c.step_length((old.u, new.u), (start, end)))
        return replace(new, anchors=tuple(anchors)).part_way(old, share), share * update
