"""Turn an iterate into the fields of a result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import bounds_at
from ...fem.functions import Function, Polynomial
from ...linalg.dense import join
from ...mesh.basis import nodal_basis
from ...mesh.domain import Points
from ...methods.newton import Iterate
from ...methods.saddle import Discretization
from ..entropies import entropy_for


class ClippedLatent(Polynomial):
    """ψ, kept in each cell to within 1 of the range that it has where it meets the entropy.

    Large steps make ψ huge on the contact set. Next to it, a polynomial of high degree can then
    overshoot by millions between quadrature points, unseen by the equations, and R(ψ) with it.
    """

    def __init__(self, latent: Polynomial, ranges: Sequence[Array]) -> None:
        f = latent
        super().__init__(f.domain, f.name, f.family, f.degree, f.bases, f.coefficients)
        self.ranges = ranges  # (2, cells, 1) for each group

    def at(self, points: Points) -> Array:
        parts = zip(points.blocks, points.cut(super().at(points)), strict=True)
        return join([np.clip(part, *self.ranges[b.group][:, b.cells]) for b, part in parts])


def unclipped(f: Polynomial) -> Polynomial:
    return Polynomial(f.domain, f.name, f.family, f.degree, f.bases, f.coefficients)


class Solution(NamedTuple):
    u: Polynomial
    u_tilde: Function
    psi: Polynomial | None
    multiplier: Polynomial
    lower: Datum
    upper: Datum

    @property
    def bounds(self) -> dict[str, Datum]:
        named = {"lower": self.lower, "upper": self.upper}
        return {name: bound for name, bound in named.items() if bound is not None}


class Bounded(Function):
    """R(ψ), with the bounds evaluated at the very points that are asked for."""

    def __init__(
        self, name: str, latent: Polynomial, lower: Datum, upper: Datum, degree: int
    ) -> None:
        def values(points: Points) -> Array:
            return entropy_for(*bounds_at(lower, upper, points)).value(latent.at(points))

        super().__init__(latent.domain, name, degree, values)
        self.bounds = (lower, upper)


def solution_of(problem: Discretization, iterate: Iterate) -> Solution:
    space, domain, equation = problem.space, problem.domain, problem.equation
    if not equation.bounded:
        u = space.field("u", problem.cells(iterate.u))
        bases = [nodal_basis(group.shape, 0, "L2") for group in domain.groups]
        zeros = [np.zeros((len(group), 1)) for group in domain.groups]
        return Solution(
            u, u, None, Polynomial(domain, "multiplier", "L2", 0, bases, zeros), None, None
        )
    coefficients, latent = iterate.u, iterate.latent
    if problem.pair == "lumped":
        # The nodal values equal R(ψ) to the tolerance. Make the bounds hold to the last bit.
        lower, upper = problem.bounds
        coefficients = problem.lift + join(
            problem.free.gather(np.clip(iterate.unknowns, lower, upper))
        )
        latent = _moderated(problem, latent)
    psi = problem.latent.field("psi", latent, problem.latent_lift)
    if psi.degree:
        seen = (
            psi.coefficients if problem.pair == "lumped" else problem.rule.cut(psi.at(problem.rule))
        )
        if problem.continuous:
            seen = [
                np.hstack([part, _boundary_values(part, lift)])
                for part, lift in zip(seen, problem.latent_lift or [], strict=True)
            ]
        psi = ClippedLatent(
            psi, [np.array([s.min(axis=1) - 1, s.max(axis=1) + 1])[..., None] for s in seen]
        )
    return Solution(
        space.field("u", problem.cells(coefficients)),
        Bounded("u_tilde", psi, equation.lower, equation.upper, space.degree),
        psi,
        problem.latent.field("multiplier", iterate.multiplier),
        equation.lower,
        equation.upper,
    )


def _boundary_values(seen: Array, lift: Array) -> Array:
    """A cell's Dirichlet values of ψ, padded with a value that it has anyway."""
    return np.where(lift != 0, lift, seen[:, :1])


def _moderated(problem: Discretization, latent: Array) -> Array:
    """Nodal ψ no further out than where R(ψ) is on the bound to round-off.

    That changes no nodal value of R(ψ), and makes it far more accurate between the nodes.
    """
    below, above = problem.entropy.room(problem.entropy.value(latent))
    span = np.clip(below + above, 1e-200, None)
    nearest = 1e-16 * np.minimum(span, problem.scales.size)
    limits = problem.entropy.latent(nearest, span), problem.entropy.latent(span, nearest)
    return np.clip(latent, *limits)
