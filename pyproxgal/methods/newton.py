"""Newton's method on one proximal subproblem.

With ψ = centre − αλ, the subproblem is  A u − Bᵀλ = b  and  B u = (R(ψ), w).  Every step is taken
in full, so the first equation always holds. The safeguard only chooses the *anchor*, the latent
value at which R is linearized next, point by point.
"""

from dataclasses import dataclass, replace
from typing import Protocol

from .._typing import Array
from ..constraints.entropies import Entropy

_CREEPING_STEPS = 7


@dataclass(frozen=True)
class Iterate:
    unknowns: Array  # of u, as the linear system has them
    u: Array  # u's coefficients, cell by cell
    latent: Array  # ψ's unknowns
    multiplier: Array  # λ's unknowns
    anchor: Array  # at the points


class Discretization(Protocol):
    """What the method needs of a finite element problem. Norms and tests are global."""

    entropy: Entropy
    temperature: float  # θ in −Δu + θψ = f; zero for an obstacle problem
    compliance: Array  # at the points: the displacement per force density on the scale of a cell
    softness_range: tuple[float, float]  # such compliances for a few cells and for many
    # Whether an overshoot of ψ that is left to later steps can grow: with dominant advection, or
    # where a polynomial ψ can swing from one bound to the other.
    delicate: bool
    resolution: float  # how many nodes lie across the domain

    def anywhere(self, condition: Array) -> bool:
        """Whether a condition holds at any point."""

    def latent_values(self, latent: Array) -> Array:
        """ψ at the points."""

    def begin_subproblem(self, previous: Iterate) -> None:
        """Bring the terms up to date that are taken from the previous outer iterate."""

    def solve(self, iterate: Iterate, slope: Array, value: Array, tolerance: float) -> Iterate:
        """Solve with B u + (slope·(λ − λ_now), w) = (value, w), for new unknowns, u and λ."""

    def norm(self, u: Array) -> float:
        """The L2 norm."""

    def mismatch(self, iterate: Iterate, latent_values: Array) -> float:
        """The L2 norm of u − R(latent_values), projected on the latent space."""

    def rounding(self, latent: Array) -> float:
        """The round-off in ψ's values at the points where they are moderate."""

    def complementarity(self, latent: Array, force: Array) -> float:
        """How far u could still move because a force acts where no bound supports it."""


class Newton:
    """Safeguarded Newton steps, on one subproblem after another.

    A contact set that has grown too large is rigid. Only the cells at its edge feel the pull, so
    one layer is freed in each step, and a finer mesh needs more steps. When such *creeping* goes
    on, a compliance is added to Newton's matrix and then reduced step by step, which spreads the
    pull over all lengths in turn.
    """

    def __init__(self, problem: Discretization, tolerance: float) -> None:
        self._problem = problem
        self._tolerance = tolerance  # of the linear solves
        self._safeguarded_steps = 0  # in a row
        self._softness = 0.0
        self.steps = 0
        self.safeguarded = False  # whether the last step left the anchor anywhere apart from ψ

    @property
    def creeping(self) -> bool:
        return self._safeguarded_steps >= _CREEPING_STEPS or self._softness > 0

    def step(self, iterate: Iterate, latent: Array, alpha: float) -> Iterate:
        """One step from an iterate whose multiplier implies this latent vector."""
        problem, entropy, anchor = self._problem, self._problem.entropy, iterate.anchor
        value, slope = entropy.linearize(anchor)
        tangent = value + slope * (problem.latent_values(latent) - anchor)
        new = problem.solve(iterate, alpha * slope + self._softness, tangent, self._tolerance)
        latent = latent - alpha * (new.multiplier - iterate.multiplier)
        values = problem.latent_values(latent)
        anchor = entropy.safeguard(anchor, values, problem.compliance / alpha)
        self.steps += 1
        self.safeguarded = problem.anywhere(anchor != values)
        self._soften(self.safeguarded and problem.anywhere(abs(anchor - values) > 1))
        return replace(new, latent=latent, anchor=anchor)

    def _soften(self, safeguarded: bool) -> None:
        least, most = self._problem.softness_range
        self._safeguarded_steps = self._safeguarded_steps + 1 if safeguarded else 0
        if self._softness:
            self._softness /= 4
        elif self._safeguarded_steps > _CREEPING_STEPS:
            self._softness = most
        if self._softness < least:
            self._softness = 0.0
        if self._softness:
            self._safeguarded_steps = 1
