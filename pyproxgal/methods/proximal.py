"""The proximal loop: the paper's algorithm, for every entropy, pair and operator."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .newton import Discretization, Iterate, Newton
from .steps import Rule

_MOST_NEWTON_STEPS = 50
# Each linear solve corrects the one before, so two digits are enough, unless the user counts steps.
_LINEAR_TOLERANCE = 3e-3
_EXACT_LINEAR_TOLERANCE = 1e-8
_LARGEST_GROWTH = 1e20
# How many tolerances u may be from complementarity. The measure is pessimistic, and short steps
# of the user's choice reduce it slowly, so for those it only guards against gross errors.
_AUTOMATIC_SLACK, _CHOSEN_SLACK = 10, 1000


@dataclass(frozen=True)
class Settings:
    rtol: float
    atol: float
    steps: Rule | None  # None: automatic
    newton_steps: Callable[[int], int | None] | None  # None: automatic
    first_step: float  # for automatic steps
    size: float  # a typical L2 norm of u's variation
    noise: float  # the round-off in the constraint's residual


class Progress(NamedTuple):
    iterate: Iterate
    alpha: float
    increment: float
    residual: float
    newton_steps: int
    tolerance: float
    converged: bool = False


def proximal_iterates(
    problem: Discretization, start: Iterate, settings: Settings
) -> Iterator[Progress]:
    """The outer iterates, without end."""
    exact = settings.newton_steps is not None
    newton = Newton(problem, _EXACT_LINEAR_TOLERANCE if exact else _LINEAR_TOLERANCE)
    last = Progress(start, 0.0, settings.size / 10, math.inf, 0, 0.0)
    for k in itertools.count(1):
        alpha = settings.steps(k) if settings.steps else _automatic_step(last, settings)
        new = _solve_subproblem(problem, newton, last, alpha, k, settings)
        yield new._replace(converged=_has_converged(problem, last.iterate, new, settings))
        last = new


def _automatic_step(last: Progress, settings: Settings) -> float:
    """Double the step, or more while Newton's method keeps up with ease."""
    growth = 3 if last.newton_steps == 1 else 2
    return min(last.alpha * growth, _LARGEST_GROWTH * settings.first_step) or settings.first_step


def _has_converged(
    problem: Discretization, previous: Iterate, new: Progress, settings: Settings
) -> bool:
    if new.increment > new.tolerance or new.residual > new.tolerance + settings.noise:
        return False
    # An iterate can stand still while a bound holds it by a force of the wrong sign.
    force = (previous.latent - new.iterate.latent) / new.alpha
    slack = _AUTOMATIC_SLACK if settings.steps is None else _CHOSEN_SLACK
    allowed = max(slack * new.tolerance, 1e-8 * problem.norm(new.iterate.u))
    return problem.complementarity(new.iterate.latent, force) <= allowed


def _solve_subproblem(
    problem: Discretization,
    newton: Newton,
    last: Progress,
    alpha: float,
    k: int,
    settings: Settings,
) -> Progress:
    """Newton steps until the subproblem is solved about as well as the outer iteration."""
    previous = iterate = last.iterate
    problem.begin_subproblem(previous)
    limit = (settings.newton_steps and settings.newton_steps(k)) or _MOST_NEWTON_STEPS
    # The entropy's own weight, the temperature, shortens the step and draws its centre to zero.
    damping = 1 + alpha * problem.temperature
    latent = (previous.latent - alpha * previous.multiplier) / damping
    # A rough solve makes the contact set too large, by more cells the finer the mesh is.
    accuracy = min(max(100 / problem.resolution, 0.05), 1.0)
    for count in range(1, limit + 1):
        before, iterate = iterate, newton.step(iterate, latent, alpha / damping)
        latent = iterate.latent
        increment = problem.norm(iterate.u - previous.u)
        tolerance = max(settings.atol, settings.rtol * problem.norm(iterate.u))
        if not math.isfinite(increment + tolerance):
            raise FloatingPointError("the iterate overflowed")
        # Far from the end, later steps can deal with the few points that the safeguard held back.
        strict = settings.newton_steps or increment <= tolerance or newton.creeping
        values = problem.latent_values(latent) if strict else iterate.anchor
        residual = problem.mismatch(iterate, problem.entropy.value(values))
        update_limit = residual_limit = tolerance
        if settings.newton_steps is None:
            residual_limit = max(accuracy * increment, tolerance)
            # With steps of the user's choice, the paper's test applies as well.
            update_limit = max(last.increment, tolerance) if settings.steps else math.inf
        if residual <= residual_limit + settings.noise and (
            update_limit == math.inf
            or (increment if count == 1 else problem.norm(iterate.u - before.u)) <= update_limit
        ):
            break
    return Progress(iterate, alpha, increment, residual, count, tolerance)
