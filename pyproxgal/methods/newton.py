"""Newton's method on one proximal subproblem.

With ψ = centre − αλ, the subproblem is  A u − Bᵀλ = b  and  B u = (R(ψ), w).  Every step is taken
in full, so the first equation always holds. The safeguard only chooses the *anchor*, the latent
value at which R is linearized next, point by point.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from .._typing import Array
from .entropies import Entropy


@dataclass(frozen=True)
class Iterate:
    unknowns: Array  # of u, as the linear system has them
    u: Array  # u's coefficients, cell by cell
    latent: Array  # ψ's unknowns
    multiplier: Array  # λ's unknowns
    anchor: Array  # at the points


class Discretization(Protocol):
    """What the method needs of a finite element problem. Norms and means are global."""

    entropy: Entropy
    temperature: float  # θ in −Δu + θψ = f; zero for an obstacle problem
    compliance: Array  # at the points: the displacement per force density on the scale of a cell

    def latent_values(self, latent: Array) -> Array:
        """ψ at the points."""

    def begin_subproblem(self, previous: Iterate) -> None:
        """Bring the terms up to date that are taken from the previous outer iterate."""

    def solve(self, iterate: Iterate, slope: Array, value: Array, tolerance: float) -> Iterate:
        """Solve with B u + (slope·(λ − λ_now), w) = (value, w), for new unknowns, u and λ."""

    def norm(self, u: Array) -> float:
        """The L2 norm."""

    def mismatch(self, iterate: Iterate, value: Array) -> float:
        """The L2 norm of u − value, projected on the latent space."""

    def complementarity(self, latent: Array, force: Array) -> float:
        """How far u could still move because a force acts where no bound supports it."""


def newton_iterates(
    problem: Discretization, iterate: Iterate, centre: Array, alpha: float, tolerance: float
) -> Iterator[tuple[Iterate, float]]:
    """Newton's iterates, without end, each with the residual of the constraint equation."""
    entropy = problem.entropy
    compliance = problem.compliance / alpha
    latent = centre - alpha * iterate.multiplier
    values = problem.latent_values(latent)
    while True:
        anchor = iterate.anchor
        value, slope = entropy.linearize(anchor)
        new = problem.solve(iterate, alpha * slope, value + slope * (values - anchor), tolerance)
        latent = latent - alpha * (new.multiplier - iterate.multiplier)
        values = problem.latent_values(latent)
        iterate = replace(new, latent=latent, anchor=entropy.safeguard(anchor, values, compliance))
        yield iterate, problem.mismatch(iterate, entropy.value(values))
