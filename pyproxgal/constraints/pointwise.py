"""Constraints that keep a scalar between bounds at each of a set of points."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array, Datum
from ..engines import Engine
from ..linalg.system import Tangent
from ..operators.scales import Scales
from .base import Constraint, Start
from .entropies import Entropy
from .latent import LatentSpace

_MARGIN = 0.1  # of u's error, by which an anchor stays inside the bounds
# The least share of its gap that an anchor keeps in one step. A polynomial ψ is held by a few of
# a cell's points, which take turns, so none may be forgotten too soon.
_KEEP_NODAL, _KEEP_POLYNOMIAL = 1e-6, 0.03
_PATIENCE = 7  # plain Newton steps in a row that the safeguard may hold back
# Relative to u's size, a warm start's ψ lies this far inside the bounds, and its anchor this far.
_WARM_CENTRE, _WARM_ANCHOR = 1e-3, 1e-9
# How many times the natural step a warm start takes. With a polynomial ψ, Newton's method needs
# more steps the larger ψ gets, so that is limited in its place.
_LEAP, _LARGEST_POLYNOMIAL = 1e10, 1e4
_CARRIED = 1e4  # how much larger still after a time step, whose contact set is nearly right


class Anchor(NamedTuple):
    """R is replaced by a line through its graph at `psi`, flattened towards psi − α·`force`."""

    psi: Array
    force: Array | float = 0.0
    patience: int = 0  # while it lasts, the next anchor is plain Newton's
    error: float | None = None  # of the step that led here
    errors: Array | None = None  # at the points, beyond the margin that the next step allows for
    nearest: Array | None = None  # a nodal ψ at which R's graph is nearest to u and λ

    def part(self, points: Array) -> "Anchor":
        return Anchor(self.psi[points], np.asarray(self.force)[points])

    def merged(self, points: Array, part: "Anchor") -> "Anchor":
        psi, force = self.psi.copy(), np.array(self.force)
        psi[points], force[points] = part.psi, part.force
        return Anchor(psi, force)


class Pointwise(Constraint):
    """Newton's method with a secant. Subclasses set the attributes below.

    After a long step ψ falls by thousands where a bound acts. The tangent there is flat: it makes
    the contact set rigid, and only its outermost nodes could ever lift off. So the anchor follows
    u, not ψ, and stays inside the bounds by a share of u's error δ. The secant from there to ψ is
    a spring of compliance δ/λ, which spreads a pull over just the distance by which the free
    boundary is uncertain. As δ vanishes, this becomes Newton's method.
    """

    engine: Engine
    scales: Scales
    latent: LatentSpace
    entropy: Entropy
    compliance: Array  # at the points: the displacement per force density on the scale of a cell
    nodal = True  # whether each point has an unknown of its own
    lift_moments: Array | float = 0.0  # B times the Dirichlet data

    def values(self, latent: Array) -> Array:
        """ψ at the points."""
        return self.latent.values(latent)

    def anchor_at(self, latent: Array) -> Anchor:
        return Anchor(self.values(latent))

    @property
    def first_step(self) -> float:
        return 2 * self.scales.response / self.sizes.size

    def start(self, guess: Datum, automatic: bool) -> Start:
        return self.start_from(None, automatic)

    def carry(self, u: Array, moments: Array, multiplier: Array, automatic: bool) -> Start:
        values, force = self._u_at_points(u, moments), self.latent.values(multiplier)
        if self.nodal:  # u may be a prediction, which foretells contact where it is out of bounds
            below, above = (np.minimum(room, 0) for room in self.entropy.room(values))
            force = force + (above - below) / self.compliance
        start = self.start_near(values, force, automatic)
        return start._replace(leap=min(_CARRIED * start.leap, _LEAP)) if automatic else start

    def _u_at_points(self, u: Array, moments: Array) -> Array:
        return (moments + self.lift_moments) / self.latent.weights

    def start_from(self, guess: Array | None, automatic: bool) -> Start:
        """ψ = R⁻¹(guess), or about one typical size inside the bounds where the guess is not.

        Steps that users choose are tuned, like the paper's, to ψ = 0 on problems of size about one.
        """
        level = np.broadcast_to(self.sizes.level, self.latent.weights.shape)
        room = np.maximum(self.entropy.room(level), 0) + self.sizes.size
        if not automatic:
            room = 10 ** np.round(np.log10(room))
        if guess is not None:
            own = np.array(self.entropy.room(guess))
            room = np.where((own > 1e-14 * self.sizes.size).all(axis=0), own, room)
        latent = self.latent.fit(self.entropy.latent(*room))
        anchor = Anchor(self.values(latent), patience=0 if automatic else _PATIENCE)
        return Start(latent, anchor, self.first_step)

    def start_near(self, values: Array, force: Array | None, automatic: bool) -> Start:
        """From u and λ of a similar problem, at the points. Their contact set may prove wrong.

        Its ψ would be useless: so negative on the contact set that the free boundary cannot move.
        """
        size, entropy = self.sizes.size, self.entropy
        below, above = (np.maximum(room, 0) for room in entropy.room(values))
        centre = entropy.latent(*(room + _WARM_CENTRE * size for room in (below, above)))
        latent = self.latent.fit(centre)
        if force is None or not automatic:
            anchor = Anchor(self.values(latent), patience=0 if automatic else _PATIENCE)
            return Start(latent, anchor, 150 * self.first_step)
        push = self.scales.response * np.where(below < above, force, -force)
        pressed = push > np.maximum(np.minimum(below, above), _WARM_ANCHOR * size)
        near = entropy.latent(*(room + _WARM_ANCHOR * size for room in (below, above)))
        psi, force = np.where(pressed, near, centre), np.where(pressed, force, 0)
        leap = _LEAP
        if not self.nodal:
            largest = self.first_step * self.engine.max(np.abs(force).max(initial=0))
            leap = _LARGEST_POLYNOMIAL / max(largest, 1.0)
        return Start(latent, Anchor(psi, force), self.first_step, leap)

    def tangent(self, anchor: Anchor, latent: Array, alpha: float) -> Tangent:
        value, slope = self._line(anchor, alpha)
        moments = self.latent.moments(value + slope * (self.values(latent) - anchor.psi))
        return Tangent(self.latent.tangent(alpha * slope), moments - self.lift_moments)

    def _line(self, anchor: Anchor, alpha: float) -> tuple[Array, Array]:
        if isinstance(anchor.force, float):
            return self.entropy.linearize(anchor.psi)
        return self.entropy.secant(anchor.psi, alpha * anchor.force)

    def next_anchor(
        self, anchor: Anchor, before: Array, latent: Array, alpha: float, update: float
    ) -> Anchor:
        entropy, psi, root_volume = self.entropy, self.values(latent), math.sqrt(self.scales.volume)
        if anchor.patience:
            new = entropy.safeguard(anchor.psi, psi, self.compliance / alpha)
            held = self.engine.max(np.abs(new - psi).max(initial=0)) > 1
            return Anchor(new, patience=anchor.patience - 1 if held else _PATIENCE)
        value, slope = self._line(anchor, alpha)
        change = slope * (psi - anchor.psi)  # u − R(anchor)
        keep = _KEEP_NODAL if self.nodal else _KEEP_POLYNOMIAL
        new, within = entropy.moved(anchor.psi, change, keep)
        # The distance from R's graph: in u or, if u is within the bounds, in the force's response.
        errors, nearest = np.abs(entropy.value(psi) - value - change), None
        released = self.scales.response / alpha * np.abs(psi - new)
        if self.nodal:
            released += np.abs(entropy.value(new) - value - change)
            nearest = np.where(released < errors, new, psi)
        np.minimum(errors, released, out=errors, where=within | self.nodal)
        error = self.engine.dot(errors, self.latent.weights) / root_volume
        margin = max(_MARGIN * min(error, update) / root_volume, 1e-18 * self.sizes.smallest)
        new = entropy.inside(new, margin)
        return Anchor(new, (new - psi) / alpha, 0, error, errors - margin, nearest)

    def polished(self, anchor: Anchor, latent: Array) -> Array:
        return latent if anchor.nearest is None else anchor.nearest

    def unsettled(self, anchor: Anchor, tolerance: float) -> Array | None:
        """The mask of the unknowns at whose points the last step went wrong."""
        if anchor.errors is None:
            return None
        return self.latent.reaching(anchor.errors > tolerance / math.sqrt(self.scales.volume))

    def part(self, unknowns: Array) -> tuple["Pointwise", Array]:
        """For Newton steps on the unknowns with these indices. Also the indices of its points."""
        part = copy(self)
        part.latent, points = self.latent.part(unknowns)
        part.entropy = self.entropy.part(points)
        part.scales = replace(self.scales, volume=self.engine.sum(part.latent.weights.sum()))
        if isinstance(self.lift_moments, np.ndarray):
            part.lift_moments = self.lift_moments[unknowns]
        return part, points

    def norm(self, moments: Array) -> float:
        """Of the function with these moments."""
        with np.errstate(over="ignore"):
            return math.sqrt(self.engine.sum(self.latent.squared_norm(moments)))

    def error(self, anchor: Anchor) -> float | None:
        return anchor.error

    def leeway(self, alpha: float, increment: float) -> float:
        """No more than a unit of ψ stands for, or the steps would outrun Newton's method."""
        unit = self.first_step * self.sizes.size * math.sqrt(self.scales.volume) / alpha
        return min(10 * increment, unit)

    def mismatch(self, u: Array, moments: Array, anchor: Anchor) -> float:
        wanted = self.latent.moments(self.entropy.value(anchor.psi))
        return self.norm(wanted - self.lift_moments - moments)

    def complementarity(self, latent: Array, force: Array) -> float:
        below, above = self.entropy.room(self.entropy.value(self.values(latent)))
        push = self.scales.softness * self.latent.values(force)
        free_motion = np.minimum(np.abs(push), np.where(push > 0, below, above))
        return self.engine.dot(free_motion, self.latent.weights) / math.sqrt(self.scales.volume)

    def noise(self, anchor: Anchor) -> float:
        far = np.minimum(*self.entropy.room(self.entropy.value(anchor.psi)))
        far = np.where(far < np.inf, far, 0)
        return 1e-14 * math.sqrt(self.engine.dot(far * far, self.latent.weights))

    def rounding(self, latent: Array) -> float:
        return 0.0 if self.nodal else 1e-15 * self.engine.max(np.abs(latent).max(initial=0))
