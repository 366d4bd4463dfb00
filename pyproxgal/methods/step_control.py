"""How the step α is chosen, and what happens when Newton's method cannot take it."""

import math
from typing import Literal, Protocol

from .iterate import FirstStep, Iterate, NewtonError, Progress
from .saddle import Saddle
from .steps import Rule
from .stopping import WORST_ROUNDING

_MOST_RETRIES = 10
_LARGEST_GROWTH = 1e20
_LEAPING_GROWTH = 100

# What a subproblem is: one on the automatic path, one near the solution, the user's, or a guess
# on the way to the user's.
Aim = Literal["path", "leap", "chosen", "guess"]


class Solve(Protocol):
    def __call__(self, alpha: float, guess: Iterate, aim: Aim) -> Progress:
        """Solve the present subproblem with this step, or raise `NewtonError`."""


class StepControl(Protocol):
    def take(self, k: int, last: Progress, guess: Iterate, solve: Solve) -> Progress:
        """Iteration k."""


def _room(problem: Saddle, last: Progress) -> float:
    """By what factor ψ may grow before it loses too many digits."""
    return WORST_ROUNDING / 10 / max(problem.rounding(last.iterate.latent), 1e-100)


class LeapingSteps:
    """From a start near the solution, the steps are huge from the first."""

    def __init__(self, problem: Saddle, first: FirstStep) -> None:
        self._problem, self._first = problem, first

    def take(self, k: int, last: Progress, guess: Iterate, solve: Solve) -> Progress:
        natural, leap = self._first
        growth = min(max(_room(self._problem, last), 1), _LEAPING_GROWTH)
        alpha = min(last.alpha * growth, _LARGEST_GROWTH * natural) or leap * natural
        return solve(alpha, guess, "leap")


class AutomaticSteps:
    """Double the step, triple it while Newton's method is at ease, and cut it if that fails."""

    def __init__(self, problem: Saddle, first: float) -> None:
        self._problem, self._first = problem, first
        self._growth = min((c.growth for c in problem.constraints), default=1.0)
        self._ceiling = _LARGEST_GROWTH * first

    def take(self, k: int, last: Progress, guess: Iterate, solve: Solve) -> Progress:
        growth = min(3 if last.newton_steps == 1 else 2, self._growth)
        if _room(self._problem, last) < 1:
            growth = 1
        alpha = min(last.alpha * growth, self._ceiling) or self._first
        self._ceiling = min(1.2 * self._ceiling, _LARGEST_GROWTH * self._first)
        for _ in range(_MOST_RETRIES):
            try:
                return solve(alpha, guess, "path")
            except NewtonError:
                self._ceiling = alpha = alpha / 4
        return solve(alpha, guess, "path")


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
        return solve(target, guess, "chosen")
