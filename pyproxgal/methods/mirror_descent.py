"""Entropic mirror descent: the paper's half-step rule, with an automatic step size.

    minimize F(ρ)  subject to  lower ≤ ρ ≤ upper  and  ∫ ℓ ρ = target

With ρ = R(ψ), a step is ψ ← ψ − α ∇F + c ℓ, where the number c restores the equality.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._typing import Array
from ..constraints.entropies import Entropy
from .steps import Rule

_EQUALITY_TOLERANCE = 1e-13  # relative to ∫|ℓ ρ|
_SUFFICIENT_DECREASE = 1e-4
_MOST_HALVINGS = 30
_ROUND_OFF = 1e-12  # a change of ρ or F this small, relative to its size, is none


class DescentError(ArithmeticError):
    """The iteration cannot go on. Every rank raises it."""


class Objective(Protocol):
    """Latent vectors are this rank's coefficients; ρ is known by its values at some points."""

    entropy: Entropy
    weights: Array  # of the points
    normal: Array  # ℓ as a latent vector
    target: float

    def values(self, latent: Array) -> Array:
        """A latent vector's values at the points."""

    def sum(self, local: Any, /) -> Any:
        """The sum of a number or an array over the ranks."""

    def max(self, local: float, /) -> float:
        """The maximum over the ranks."""

    def moderate(self, latent: Array) -> Array:
        """A latent vector with the same ρ to round-off, but less far out where ρ is on a bound."""

    def evaluate(self, density: Array) -> tuple[float, Any]:
        """F, and whatever else `gradient` needs."""

    def gradient(self, state: Any, metric: Array | None) -> Array:
        """The gradient's projection onto the latent space, in L2 with the weight `metric`."""


@dataclass(frozen=True)
class Design:
    latent: Array
    density: Array
    value: float
    state: Any
    gradient: Array


class Step(NamedTuple):
    design: Design
    alpha: float
    increment: float  # the L1 norm of the change of ρ
    evaluations: int
    proposal: float  # the automatic step to try next


def project(problem: Objective, latent: Array) -> tuple[Array, Array]:
    """The Bregman projection ψ + c ℓ onto the equality, and its density."""
    normal = problem.values(problem.normal)
    # Where ψ is huge, one c has too few digits. Each pass brings the undecided points nearer zero.
    for _ in range(24):
        shift, density = _shift(problem, problem.values(latent), normal)
        if shift == 0 and density is not None:
            return latent, density
        latent = latent + shift * problem.normal
    raise DescentError("no design within the bounds meets the equality constraint")


def _shift(problem: Objective, values: Array, normal: Array) -> tuple[float, Array | None]:
    """The root of the rising function c ↦ ∫ ℓ R(ψ + c ℓ) − target, and ρ if it was reached.

    Newton's method, kept in a bracket: on a saturated design the slope is zero almost everywhere.
    """
    weighted = normal * problem.weights
    magnitudes, squares = np.abs(weighted), normal * weighted
    low, high, shift, previous = -math.inf, math.inf, 0.0, math.inf
    reach = 8 / problem.max(np.abs(normal).max(initial=0))
    while abs(shift) < 1e300:
        density, slope = problem.entropy.linearize(values + shift * normal)
        # `sum` adds pairwise. A dot product's round-off grows past the tolerance on large meshes.
        integrals = [(density * weighted).sum(), slope @ squares, np.abs(density) @ magnitudes]
        total, derivative, size = map(float, problem.sum(np.array(integrals)))
        excess = total - problem.target
        if not math.isfinite(excess):
            raise DescentError("the latent variable overflowed")
        if abs(excess) <= _EQUALITY_TOLERANCE * size:
            return shift, density
        low, high = (low, shift) if excess > 0 else (shift, high)
        change = -excess / max(derivative, 1e-300)
        if math.isinf(high - low):
            change = math.copysign(min(abs(change), reach), change)
            reach *= 4
            if shift + change == shift:
                return shift, None
        elif not low < shift + change < high or abs(change) > previous / 2:
            change = (low + high) / 2 - shift
            if not low < shift + change < high:
                return shift, None
        shift, previous = shift + change, abs(change)
    raise DescentError("no design within the bounds meets the equality constraint")


def design_at(problem: Objective, latent: Array, automatic: bool) -> Design:
    """The feasible design nearest to a latent vector, ready for one kind of step or the other."""
    latent, density = project(problem, latent)
    return _design(problem, latent, density, *problem.evaluate(density), automatic)


def _design(
    problem: Objective, latent: Array, density: Array, value: float, state: Any, automatic: bool
) -> Design:
    # A step moves ρ by R′(ψ) δψ, so only a projection with that weight is sure to lead downhill.
    metric = problem.entropy.linearize(problem.values(latent))[1] if automatic else None
    return Design(latent, density, value, state, problem.gradient(state, metric))


def first_step(problem: Objective, design: Design) -> float:
    """The step that changes ψ by at most one."""
    steepest = problem.max(np.abs(problem.values(design.gradient)).max(initial=0))
    return 1 / steepest if steepest > 0 else 1.0


def descent_steps(
    problem: Objective, design: Design, rule: Rule | None, proposal: float, done: int = 0
) -> Iterator[Step]:
    """The iterates after the first `done`, without end. Without a rule, F never rises."""
    k = done
    while True:
        k += 1
        if rule is None:
            new, alpha, evaluations = _backtrack(problem, design, proposal)
        else:
            alpha, evaluations = rule(k), 1
            new = design_at(problem, design.latent - alpha * design.gradient, False)
        change = (new.density - design.density) * problem.weights
        proposal = _next_step(problem, design, new, change, alpha)
        yield Step(new, alpha, float(problem.sum(np.abs(change).sum())), evaluations, proposal)
        design = new


def _backtrack(problem: Objective, old: Design, alpha: float) -> tuple[Design, float, int]:
    """Halve the step until Armijo's condition holds."""
    slopes = problem.values(old.gradient) * problem.weights
    # A huge ψ would hold ρ on a bound long after the gradient has turned.
    origin = problem.moderate(old.latent)
    for evaluations in range(1, _MOST_HALVINGS + 1):
        latent, density = project(problem, origin - alpha * old.gradient)
        try:
            value, state = problem.evaluate(density)
        except ArithmeticError:  # a step too long to evaluate is too long to take
            value, state = math.inf, None
        predicted = min(float(problem.sum(slopes @ (density - old.density))), 0.0)
        if value <= old.value + _SUFFICIENT_DECREASE * predicted:
            return _design(problem, latent, density, value, state, True), alpha, evaluations
        if max(-predicted, value - old.value) <= _ROUND_OFF * abs(old.value):
            return old, alpha, evaluations
        alpha /= 2
    raise DescentError("no step along the gradient lowers the objective")


def _next_step(problem: Objective, old: Design, new: Design, change: Array, alpha: float) -> float:
    """The geometric mean of the last step and Barzilai–Borwein's ∫δψ δρ / |∫δ∇F δρ|."""
    differences = new.latent - old.latent, new.gradient - old.gradient
    distance, curvature = problem.sum(np.array([problem.values(d) @ change for d in differences]))
    if not (distance > 0 and abs(curvature) > 0):
        return alpha
    return alpha * min(math.sqrt(distance / abs(curvature) / alpha), 100.0)
