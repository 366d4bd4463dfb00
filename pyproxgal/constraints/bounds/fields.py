"""Turn an iterate into the fields of a result."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...fem.data import distinct
from ...fem.functions import Function, Polynomial
from ...fem.samples import sampled
from ...linalg.dense import join
from ...mesh.basis import nodal_basis
from ...mesh.domain import Points
from ..entropies import entropy_for
from .chains import lasting
from .constraint import Bounds
from .latent import LumpedLatent
from .limits import Limits

_FAR = 1e8  # times the size of u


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
    """`sides` says for each cell which bounds its ψ refers to: 1 lower, 2 upper, 3 both, and 0 if
    none or not the same throughout. It is None if that is all the given bounds, everywhere."""

    u: Polynomial
    psi: Polynomial | None
    multiplier: Polynomial
    limits: Limits
    sides: Polynomial | None = None


def _clipped(u: Array, lower: Array | None, upper: Array | None) -> Array:
    u = u if lower is None else np.maximum(u, lower)
    return u if upper is None else np.minimum(u, upper)


def _sides(lower: Array | None, upper: Array | None) -> Array:
    below, above = (False if bound is None else np.isfinite(bound) for bound in (lower, upper))
    return np.add(below, np.multiply(2, above))


class WithinBounds(Function):
    """A function of a solution and its bounds, which are taken at the very points asked for."""

    def __init__(self, name: str, solution: Solution, values: Callable[[Points], Array]) -> None:
        u = solution.u
        super().__init__(u.domain, name, u.degree, values, *u.leading)
        self.bounds, self.links = solution.limits[:2], u.links


def feasible(solution: Solution) -> Function:
    u, limits = solution.u, solution.limits
    values = lambda points: _clipped(u.at(points), *limits.values(points))
    return WithinBounds("u_feasible", solution, values)


def from_latent(solution: Solution) -> Function:
    """R(ψ). Where ψ refers to no bound, or to others than those at the point, u clipped."""
    u, psi, _, limits, sides = solution
    assert psi is not None

    def values(points: Points) -> Array:
        bounds = limits.values(points)
        bounded = entropy_for(*bounds).value(psi.at(points))
        own = _sides(*bounds)
        usable = own > 0 if sides is None else (own > 0) & (own == np.round(sides.at(points)))
        return (
            bounded if usable.all() else np.where(usable, bounded, _clipped(u.at(points), *bounds))
        )

    return WithinBounds("u_tilde", solution, values)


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
    seen_before = {} if bounds.seen is None else bounds.seen
    limits, links = lasting(bounds.limits, psi.domain, bounds.space.degree, seen_before)
    solution = Solution(function(u), psi, space.force(force), limits, _sides_in_cells(bounds, u))
    solution.u.links = psi.links = solution.multiplier.links = links
    return solution


def _sides_in_cells(bounds: Bounds, u: Array) -> Polynomial | None:
    rule, space, engine = bounds.rule, bounds.space, bounds.engine
    # R(ψ) has the round-off of the nearer bound, so one that is far away counts as none.
    # A u that vanishes gives no scale to measure that by.
    largest, size = engine.max(max(u.max(initial=0), -u.min(initial=0))), bounds.sizes.size
    far = _FAR * (largest if largest > 1e-6 * size else max(largest, min(size, 1.0)))
    given = [distinct(bound) for bound in bounds.bounds if bound is not None]
    if not engine.any(any(max(b.max(initial=0), -b.min(initial=0)) > far for b in given)):
        return None
    sets = [rule] if bounds.condenses else [rule, space.domain.at_nodes(space.bases)]
    seen = []
    for points in sets:
        lower, upper = bounds.limits.values(points)
        near = np.any([np.abs(b) <= far for b in (lower, upper) if b is not None], axis=0)
        seen.append(points.cut(_sides(lower, upper) * near))
    cells = [np.concatenate(parts, axis=-1) for parts in zip(*seen, strict=True)]
    values = [1.0 * c[..., :1] * (c == c[..., :1]).all(axis=-1, keepdims=True) for c in cells]
    return sampled(space.domain, "sides", "L2", 0, values, *space.leading)


def _moderated(bounds: Bounds, latent: Array) -> Array:
    """Nodal ψ no further out than where R(ψ) is on the bound to round-off.

    That changes no nodal value of R(ψ), and makes it far more accurate between the nodes.
    """
    entropy = bounds.entropy
    span = np.clip(np.add(*entropy.room(entropy.value(latent))), 1e-200, None)
    nearest = 1e-16 * np.minimum(span, bounds.sizes.size)
    return np.clip(latent, entropy.latent(nearest, span), entropy.latent(span, nearest))
