"""The proximal loop: the paper's algorithm, for every entropy, pair and operator."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .newton import Discretization, Iterate, Newton
from .steps import Rule

_MOST_NEWTON_STEPS = 50
_PATIENCE = 8  # Newton steps after which a large residual counts as failure
_MOST_RETRIES = 10
_MOST_UNSOLVED = 6  # subproblems in a row
# Each linear solve corrects the one before, so few digits are enough. More are kept when the user
# chooses the steps or counts Newton's, so that the iterates are the same on every engine.
_AUTOMATIC_ACCURACY, _CHOSEN_ACCURACY, _COUNTED_ACCURACY = 3e-3, 3e-4, 1e-8
_LARGEST_GROWTH = 1e20
# How many tolerances u may be from complementarity. The measure is pessimistic, and short steps
# of the user's choice reduce it slowly, so for those it only guards against gross errors.
_AUTOMATIC_SLACK, _CHOSEN_SLACK = 10, 1000
# Where ψ is huge in one part of a cell, its values in the rest lose digits. Automatic steps stop
# growing at this relative error, and the constraint's residual is not asked to be smaller.
_WORST_ROUNDING = 1e-6


class NewtonError(ArithmeticError):
    """Newton's method does not converge."""


@dataclass(frozen=True)
class Settings:
    rtol: float
    atol: float
    steps: Rule | None  # None: automatic
    newton_steps: Callable[[int], int | None] | None  # None: automatic
    first_step: float  # a step that suits the problem's units
    size: float  # a typical L2 norm of u's variation
    noise: float  # the round-off in R(ψ) that comes from bounds far away


class Progress(NamedTuple):
    iterate: Iterate
    alpha: float
    increment: float
    residual: float
    tolerance: float
    solved: bool = True  # the subproblem, as far as was asked
    newton_steps: int = 0
    converged: bool = False


class ProximalLoop:
    """Iterating over it gives the outer iterates, without end."""

    def __init__(self, problem: Discretization, start: Iterate, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._counted = settings.newton_steps is not None
        # A rough solve makes the contact set too large, by more cells the finer the mesh is.
        self._roughness = min(max(100 / problem.resolution, 0.05), 1.0)
        accuracy = _AUTOMATIC_ACCURACY * max(self._roughness, 0.1) ** 1.5
        if settings.steps:
            accuracy = _CHOSEN_ACCURACY
        self._newton = Newton(problem, _COUNTED_ACCURACY if self._counted else accuracy)
        self._last = Progress(start, 0.0, settings.size / 10, math.inf, 0.0)
        self._ceiling = _LARGEST_GROWTH * settings.first_step  # of automatic steps

    def __iter__(self) -> Iterator[Progress]:
        unsolved = 0
        for k in itertools.count(1):
            self._problem.begin_subproblem(self._last.iterate)
            before = self._newton.steps
            new = self._chosen_step(k) if self._settings.steps else self._automatic_step(k)
            yield new._replace(newton_steps=self._newton.steps - before, converged=self._done(new))
            self._last = new._replace(newton_steps=self._newton.steps - before)
            unsolved = 0 if new.solved or self._counted else unsolved + 1
            if unsolved == _MOST_UNSOLVED:
                raise NewtonError(f"Newton's method stalled at a residual of {new.residual:.1e}")

    def _done(self, new: Progress) -> bool:
        if new.increment > new.tolerance or new.residual > self._attainable(
            new.iterate, new.tolerance
        ):
            return False
        # An iterate can stand still while a bound holds it by a force of the wrong sign.
        force = (self._last.iterate.latent - new.iterate.latent) / new.alpha
        slack = _CHOSEN_SLACK if self._settings.steps else _AUTOMATIC_SLACK
        allowed = max(slack * new.tolerance, 1e-8 * self._problem.norm(new.iterate.u))
        return self._problem.complementarity(new.iterate.latent, force) <= allowed

    def _attainable(self, iterate: Iterate, residual: float) -> float:
        rounding = min(self._problem.rounding(iterate.latent), _WORST_ROUNDING)
        return residual + self._settings.noise + rounding * self._settings.size

    def _automatic_step(self, k: int) -> Progress:
        """Double the step, triple it while Newton's method is at ease, and cut it if that fails."""
        last = self._last
        growth = 3 if last.newton_steps == 1 else 2
        if self._problem.rounding(last.iterate.latent) > _WORST_ROUNDING / 10:
            growth = 1
        alpha = min(last.alpha * growth, self._ceiling) or self._settings.first_step
        self._ceiling = min(1.2 * self._ceiling, _LARGEST_GROWTH * self._settings.first_step)
        for _ in range(_MOST_RETRIES):
            try:
                return self._solve(k, alpha, last.iterate)
            except NewtonError:
                self._ceiling = alpha = alpha / 4
        return self._solve(k, alpha, last.iterate)

    def _chosen_step(self, k: int) -> Progress:
        """The user's step. One far longer than the last is approached through shorter ones."""
        assert self._settings.steps is not None
        target, guess = self._settings.steps(k), self._last.iterate
        reached, stride = max(self._last.alpha, self._settings.first_step), 8.0
        for _ in range(_MOST_RETRIES):
            try:
                while not self._counted and (alpha := stride * reached) < target:
                    guess, reached = self._solve(k, alpha, guess, rough=True).iterate, alpha
                break
            except NewtonError:
                stride = max(math.sqrt(stride), 1.5)
        return self._solve(k, target, guess)

    def _solve(self, k: int, alpha: float, iterate: Iterate, rough: bool = False) -> Progress:
        """Newton steps from a guess, until the subproblem is as accurate as the outer iteration."""
        problem, settings, last = self._problem, self._settings, self._last
        limit = (settings.newton_steps and settings.newton_steps(k)) or _MOST_NEWTON_STEPS
        # The entropy's own weight, the temperature, shortens the step and draws its centre to zero.
        damping = 1 + alpha * problem.temperature
        latent = (last.iterate.latent - alpha * iterate.multiplier) / damping
        accuracy = 0.0 if self._counted else min(self._roughness, 0.1 if problem.delicate else 1)
        guess = iterate
        for count in range(1, limit + 1):
            before, iterate = iterate, self._newton.step(iterate, latent, alpha / damping)
            latent = iterate.latent
            increment = problem.norm(iterate.u - last.iterate.u)
            tolerance = max(settings.atol, settings.rtol * problem.norm(iterate.u))
            if not math.isfinite(increment + tolerance):
                raise NewtonError("the iterate overflowed")
            # Far from the end, later steps can see to the few points that the safeguard held back.
            residual = held_back = problem.mismatch(iterate, iterate.anchor)
            strict = self._counted or problem.delicate or increment <= tolerance
            if self._newton.safeguarded and (strict or self._newton.creeping):
                residual = problem.mismatch(iterate, problem.latent_values(latent))
            change = problem.norm(iterate.u - guess.u) if rough else increment
            solved = residual <= self._attainable(iterate, max(accuracy * change, tolerance))
            if solved and settings.steps and not (self._counted or rough):  # the paper's test
                update = increment if before is last.iterate else problem.norm(iterate.u - before.u)
                solved = update <= max(last.increment, tolerance)
            if solved:
                break
            hopeless = held_back > self._attainable(iterate, 10 * max(last.increment, tolerance))
            if count >= _PATIENCE and hopeless and (rough or not settings.steps):
                raise NewtonError(f"Newton's method diverged at the step size {alpha:.1e}")
        return Progress(iterate, alpha, increment, residual, tolerance, solved)
