"""Turn an iterate into the fields of a result."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...fem.functions import Function, Polynomial
from ...linalg.dense import join
from ...mesh.basis import nodal_basis
from ...mesh.domain import Points
from ..entropies import entropy_for
from .constraint import Bounds
from .latent import LumpedLatent
from .limits import Limits


class ClippedLatent(Polynomial):
    """ψ, kept in each cell to within 1 of the range that it has where it meets the entropy.

    Large steps make ψ huge on the contact set. Next to it, a polynomial of high degree can then
    overshoot by millions between quadrature points, unseen by the equations, and R(ψ) with it.
    """

    def __init__(self, latent: Polynomial, ranges: Sequence[Array]) -> None:
        f = latent
        super().__init__(f.domain, f.name, f.family, f.degree, f.bases, f.coefficients, *f.leading)
        self.ranges = ranges  # (2, ..., cells, 1) for each group

    def at(self, points: Points) -> Array:
        parts = zip(points.blocks, points.cut(super().at(points)), strict=True)
        clipped = [np.clip(part, *self.ranges[b.group][..., b.cells, :]) for b, part in parts]
        return join(clipped, self.leading)


def unclipped(f: Polynomial) -> Polynomial:
    return Polynomial(f.domain, f.name, f.family, f.degree, f.bases, f.coefficients, *f.leading)


class Solution(NamedTuple):
    u: Polynomial
    psi: Polynomial | None
    multiplier: Polynomial
    limits: Limits


class Bounded(Function):
    """R(ψ), with the bounds taken at the very points that are asked for; u where there is none."""

    def __init__(self, name: str, u: Polynomial, latent: Polynomial, limits: Limits) -> None:
        def values(points: Points) -> Array:
            bounds = limits.values(points)
            bounded = entropy_for(*bounds).value(latent.at(points))
            free = np.all([np.isinf(bound) for bound in bounds if bound is not None], axis=0)
            return np.where(free, u.at(points), bounded) if free.any() else bounded

        super().__init__(latent.domain, name, u.degree, values, *u.leading)
        self.bounds = limits[:2]


def unbounded(u: Polynomial) -> Solution:
    groups = u.domain.groups
    bases = [nodal_basis(group.shape, 0, "L2") for group in groups]
    zeros = [np.zeros((*u.leading, len(group), 1)) for group in groups]
    multiplier = Polynomial(u.domain, "multiplier", "L2", 0, bases, zeros, *u.leading)
    return Solution(u, None, multiplier, Limits(None, None))


def solution_of(
    bounds: Bounds, function: Callable[[Array], Polynomial], u: Array, latent: Array, force: Array
) -> Solution:
    """`function` makes u's coefficients a function."""
    space, lifts = bounds.latent, bounds.latent_lift
    if isinstance(space, LumpedLatent):
        # The nodal values equal R(ψ) to the tolerance. Make the bounds hold to the last bit.
        lower, upper = bounds.bounds
        nodal = np.clip(space.pick(bounds.space.cells(u)), lower, upper)
        u, latent = bounds.dirichlet.lift + join(space.cells(nodal)), _moderated(bounds, latent)
    psi = space.field("psi", latent, lifts)
    if psi.degree:
        lumped = isinstance(space, LumpedLatent)
        seen = psi.coefficients if lumped else bounds.rule.cut(psi.at(bounds.rule))
        if lifts is not None:
            pairs = zip(seen, map(bounds.space.by_component, lifts), strict=True)
            # Add the Dirichlet values of ψ, padded with a value that the cell has anyway.
            seen = [np.concatenate([s, np.where(d != 0, d, s[..., :1])], -1) for s, d in pairs]
        ranges = [np.array([s.min(axis=-1) - 1, s.max(axis=-1) + 1])[..., None] for s in seen]
        psi = ClippedLatent(psi, ranges)
    return Solution(function(u), psi, space.force(force), bounds.limits)


def _moderated(bounds: Bounds, latent: Array) -> Array:
    """Nodal ψ no further out than where R(ψ) is on the bound to round-off.

    That changes no nodal value of R(ψ), and makes it far more accurate between the nodes.
    """
    entropy = bounds.entropy
    span = np.clip(np.add(*entropy.room(entropy.value(latent))), 1e-200, None)
    nearest = 1e-16 * np.minimum(span, bounds.sizes.size)
    return np.clip(latent, entropy.latent(nearest, span), entropy.latent(span, nearest))
