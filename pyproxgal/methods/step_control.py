"""How the step α is chosen, and what happens when Newton's method cannot take it."""

import math
from dataclasses import replace
from typing import Literal, Protocol

from ..engines.base import SolverError
from .iterate import FirstStep, Iterate, NewtonError, Progress
from .saddle import Saddle
from .steps import Rule
from .stopping import WORST_ROUNDING

_MOST_RETRIES = 10
_LARGEST_GROWTH = 1e20

# What a subproblem is solved for: an iteration, a guess for a longer step, or nearly the answer.
Aim = Literal["iterate", "guess", "leap"]


class Solve(Protocol):
    def __call__(self, alpha: float, guess: Iterate, aim: Aim = "iterate") -> Progress:
        """Solve the present subproblem with this step, or raise `NewtonError`."""


class StepControl(Protocol):
    def take(self, k: int, last: Progress, guess: Iterate, solve: Solve) -> Progress:
        """Iteration k."""


class AutomaticSteps:
    """Double the step, triple it while Newton's method is at ease, and cut it if that fails.

    From a start near the solution, one huge step is tried first.
    """

    def __init__(self, problem: Saddle, first: FirstStep) -> None:
        self._problem, (self._first, self._leap) = problem, first
        self._growth = min((c.growth for c in problem.constraints), default=1.0)
        self._ceiling = _LARGEST_GROWTH * self._first

    def take(self, k: int, last: Progress, guess: Iterate, solve: Solve) -> Progress:
        if k == 1 and self._leap > 1:
            try:
                return solve(self._leap * self._first, guess, "leap")
            except (NewtonError, SolverError):
                self._problem.solver.reset()
                guess = replace(guess, anchors=self._problem.anchors_at(guess.latent))
        growth = min(3 if last.newton_steps == 1 else 2, self._growth)
        if self._problem.rounding(last.iterate.latent) > WORST_ROUNDING / 10:
            growth = 1
        alpha = min(last.alpha * growth, self._ceiling) or self._first
        self._ceiling = min(1.2 * self._ceiling, _LARGEST_GROWTH * self._first)
        for _ in range(_MOST_RETRIES):
            try:
                return solve(alpha, guess)
            except NewtonError:
                self._ceiling = alpha = alpha / 4
        return solve(alpha, guess)


class ChosenSteps:
    """The user's steps. One far beyond the last, or `natural`, is approached by shorter ones."""

    def __init__(self, rule: Rule, natural: float) -> None:
        self._rule, self._natural = rule, natural

    def take(self, k: int, last: Progress, guess: Iterate, solve: Solve) -> Progress:
        target, reached, stride = self._rule(k), max(last.alpha, self._natural), 8.0
        for _ in range(_MOST_RETRIES):
            try:
                while (alpha := stride * reached) < target:
                    guess, reached = solve(alpha, guess, "guess").iterate, alpha
                break
            except NewtonError:
                stride = max(math.sqrt(stride), 1.5)
        return solve(target, guess)
