"""Newton's method on one proximal subproblem.

A step on a linear operator is taken in full, unless a constraint asks for less, so the first
equation always holds. Each constraint only chooses its *anchor*, at which R is linearized next.
"""

import math
from dataclasses import replace

from ..linalg.system import Springs
from .band import relax
from .iterate import Iterate, NewtonError, Progress
from .nonlinear import Damping
from .options import Options
from .saddle import Saddle
from .step_control import Aim
from .stopping import Stopping

_MOST_STEPS = 50
_PATIENCE = 8  # steps after which a large residual counts as failure
_MOST_LEAPING = 20  # steps, after which the proximal path is the shorter way
_LEAP_ACCURACY = 1e-3  # a leap's error stays in ψ, as a force, for several iterations
# Each linear solve corrects the one before, so few digits are enough. More are kept when the user
# chooses the steps or counts Newton's, so that the iterates are the same on every engine.
_AUTOMATIC_ACCURACY, _CHOSEN_ACCURACY, _COUNTED_ACCURACY = 3e-3, 3e-4, 1e-8


class Newton:
    """Newton steps, on one subproblem after another."""

    def __init__(self, problem: Saddle, stopping: Stopping, options: Options) -> None:
        self._problem, self._stopping, self._options = problem, stopping, options
        self._damping = None if problem.operator.linear else Damping(problem)
        accuracy = _CHOSEN_ACCURACY if options.rule else _AUTOMATIC_ACCURACY
        accuracy = _COUNTED_ACCURACY if options.counted else accuracy
        self._accuracy = min([accuracy, *(c.accuracy for c in problem.constraints)])
        self._near = False  # whether the iteration has leapt to near the solution
        self._update = math.inf
        self.steps = 0

    def solve(
        self, k: int, last: Progress, alpha: float, guess: Iterate, aim: Aim = "iterate"
    ) -> Progress:
        """Steps from a guess, until the subproblem is as accurate as the outer iteration."""
        problem, counted = self._problem, self._options.counted
        paper = self._options.rule is not None and aim == "iterate"
        # The entropy's own weight, the temperature, shortens the step and draws its centre to zero.
        damping = 1 + alpha * problem.temperature
        latent = (last.iterate.latent - problem.paced(alpha, guess.multiplier)) / damping
        accuracy = 0.0 if counted else _LEAP_ACCURACY if aim == "leap" else 1.0
        iterate, tolerance = replace(guess, latent=latent), last.tolerance
        self._near = not self._damping and (aim == "leap" or (self._near and k > 1))
        for count in range(1, (self._options.newton_limit(k) or _MOST_STEPS) + 1):
            first, cycles = iterate.u is last.iterate.u, problem.solver.iterations
            if self._near:
                iterate = relax(problem, iterate, alpha / damping, self._update, tolerance)
            iterate, update = self._step(iterate, alpha / damping)
            self._update = update
            increment = update if first else problem.norm(iterate.u - last.iterate.u)
            tolerance, floor = self._stopping.tolerance(iterate), self._stopping.floor(iterate)
            if not math.isfinite(increment + tolerance):
                raise NewtonError("the iterate overflowed")
            # Far from the end, later steps can see to the points where ψ is apart from its anchor.
            residual = error = problem.error(iterate)
            doubt = increment
            if aim == "leap" and not self._stopping.confirms:
                inexact = problem.solver.iterations > cycles
                doubt = min(increment, max(error, inexact * self._accuracy * update))
            if counted or doubt <= tolerance:
                residual = problem.mismatch(iterate, problem.settled(iterate))
            residual = max(residual, iterate.defect)
            change = problem.norm(iterate.u - guess.u) if aim == "guess" else increment
            allowed = accuracy * change if self._stopping.confirms or aim != "leap" else 0.0
            if aim == "iterate" and self._options.automatic and doubt > tolerance:
                allowed = problem.leeway(alpha / damping, increment)
            solved = residual <= max(allowed, tolerance) + floor
            if solved and paper and not counted:
                solved = update <= max(last.increment, tolerance)
            if solved:
                break
            if aim == "leap":
                hopeless = count >= _MOST_LEAPING
            else:
                large = error > 10 * max(last.increment, tolerance, iterate.defect) + floor
                hopeless = count >= _PATIENCE and large and not paper
            if hopeless:
                raise NewtonError(f"Newton's method diverged at the step size {alpha:.1e}")
        return Progress(iterate, alpha, increment, residual, tolerance, solved or counted, doubt)

    def _step(self, old: Iterate, alpha: float) -> tuple[Iterate, float]:
        """The next iterate, and the norm of u's update."""
        problem, constraints = self._problem, self._problem.constraints
        alphas, before = [alpha * pace for pace in problem.paces], problem.parts(old.latent)
        parts = list(zip(constraints, old.anchors, before, alphas, strict=True))
        tangents = [c.tangent(anchor, latent, a) for c, anchor, latent, a in parts]
        if self._damping:
            new, share = self._damping.solve(old, tangents, self._accuracy)
        else:
            new, share = problem.solve(old, tangents, self._accuracy, Springs()), 1.0
        self.steps += 1
        latent = old.latent - problem.paced(alpha, new.multiplier - old.multiplier)
        new = replace(new, latent=latent).part_way(old, share)
        anchors, share, update = [], 1.0, problem.norm(new.u - old.u)
        for (c, anchor, start, a), end in zip(parts, problem.parts(new.latent), strict=True):
            anchors.append(c.next_anchor(anchor, start, end, a, update))
            if self.steps > 1:  # the start need not satisfy the first equation
                share = min(share, c.step_length((old.u, new.u), (start, end)))
        return replace(new, anchors=tuple(anchors)).part_way(old, share), share * update
