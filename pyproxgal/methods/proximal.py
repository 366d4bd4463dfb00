"""The proximal loop: the paper's Algorithm 3, for every entropy, pair and operator."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .newton import Discretization, Iterate, newton_iterates
from .steps import Rule

_E = lambda n, d: float(os.environ.get(n, d))
_MOST_NEWTON_STEPS = 50
_LINEAR_TOLERANCE = _E("LT", 1e-3)
_EXACT_LINEAR_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Settings:
    rtol: float
    atol: float
    steps: Rule | None  # None: automatic
    newton_steps: Callable[[int], int | None] | None  # None: automatic
    first_step: float  # for automatic steps
    size: float  # a typical L2 norm of the first increment
    noise: float  # the round-off in the constraint's residual


class Progress(NamedTuple):
    iterate: Iterate
    alpha: float
    increment: float
    residual: float
    newton_steps: int
    converged: bool


def proximal_iterates(
    problem: Discretization, start: Iterate, settings: Settings
) -> Iterator[Progress]:
    """The outer iterates, without end."""
    previous, increment, k = start, settings.size / 10, 0
    alpha = settings.first_step
    while True:
        k += 1
        if settings.steps is not None:
            alpha = settings.steps(k)
        iterate, increment, residual, tolerance, count = _subproblem(
            problem, previous, alpha, k, increment, settings
        )
        converged = increment <= tolerance and residual <= tolerance + settings.noise
        if converged:
            # An iterate can stand still while a bound holds it by a force of the wrong sign.
            force = (previous.latent - iterate.latent) / alpha
            slack = _E("SL", 10) if settings.steps is None else 1000
            allowed = max(slack * tolerance, 1e-8 * problem.norm(iterate.u))
            converged = problem.complementarity(iterate.latent, force) <= allowed
        yield Progress(iterate, alpha, increment, residual, count, converged)
        previous = iterate
        alpha = min(alpha * _growth(count), 1e20 * settings.first_step)


def _growth(newton_steps: int) -> float:
    return _E("G1", 2) if newton_steps <= 1 else _E("G2", 2) if newton_steps <= 2 else _E("G3", 2)


def _subproblem(
    problem: Discretization,
    previous: Iterate,
    alpha: float,
    k: int,
    last_increment: float,
    settings: Settings,
) -> tuple[Iterate, float, float, float, int]:
    exact = settings.newton_steps is not None
    limit = (settings.newton_steps and settings.newton_steps(k)) or _MOST_NEWTON_STEPS
    problem.begin_subproblem(previous)
    # The entropy's own weight, the temperature, shortens the step and draws its centre to zero.
    damping = 1 + alpha * problem.temperature
    linear_tolerance = _EXACT_LINEAR_TOLERANCE if exact else _LINEAR_TOLERANCE
    steps = newton_iterates(
        problem, previous, previous.latent / damping, alpha / damping, linear_tolerance
    )
    before, count = previous, 0
    while True:
        iterate, residual = next(steps)
        count += 1
        increment = problem.norm(iterate.u - previous.u)
        update = increment if count == 1 else problem.norm(iterate.u - before.u)
        tolerance = max(settings.atol, settings.rtol * problem.norm(iterate.u))
        if not math.isfinite(increment + tolerance):
            raise FloatingPointError("the iterate overflowed")
        if exact:
            solved = max(update, residual - settings.noise) <= tolerance
        else:
            settled = settings.steps is None or update <= max(last_increment, tolerance)
            solved = settled and residual - settings.noise <= max(
                _E("ETA", 1) * increment, tolerance
            )
        if solved or count >= limit:
            return iterate, increment, residual, tolerance, count
        before = iterate
