"""Constraints that keep a scalar between bounds at each of a set of points."""

import math

import numpy as np

from .._typing import Array
from ..engines import Engine
from ..linalg.system import Tangent
from ..operators.scales import Scales
from .base import Constraint
from .entropies import Entropy
from .latent import LatentSpace


class Pointwise(Constraint):
    """The anchor is a value of ψ at each point. Subclasses set the attributes below."""

    engine: Engine
    scales: Scales
    latent: LatentSpace
    entropy: Entropy
    compliance: Array  # at the points: the displacement per force density on the scale of a cell
    lift_moments: Array | float = 0.0  # B times the Dirichlet data

    def anchor_at(self, latent: Array) -> Array:
        return self.latent.values(latent)

    def neutral_anchor(self, whole_decades: bool = False) -> Array:
        """For an R(ψ) about one typical size inside the bounds."""
        level = np.broadcast_to(self.sizes.level, self.latent.weights.shape)
        room = np.maximum(self.entropy.room(level), 0) + self.sizes.size
        if whole_decades:
            room = 10 ** np.round(np.log10(room))
        return self.entropy.latent(*room)

    @property
    def first_step(self) -> float:
        return 2 * self.scales.response / self.sizes.size

    def tangent(self, anchor: Array, latent: Array, alpha: float, softness: float) -> Tangent:
        value, slope = self.entropy.linearize(anchor)
        moments = self.latent.moments(value + slope * (self.anchor_at(latent) - anchor))
        return Tangent(self.latent.tangent(alpha * slope + softness), moments - self.lift_moments)

    def next_anchor(
        self, anchor: Array, before: Array, latent: Array, alpha: float
    ) -> tuple[Array, float]:
        values = self.anchor_at(latent)
        anchor = self.entropy.safeguard(anchor, values, self.compliance / alpha)
        return anchor, np.abs(anchor - values).max(initial=0)

    def mismatch(self, u: Array, moments: Array, anchor: Array) -> float:
        moments = self.latent.moments(self.entropy.value(anchor)) - self.lift_moments - moments
        with np.errstate(over="ignore"):
            return math.sqrt(self.engine.sum(self.latent.squared_norm(moments)))

    def complementarity(self, latent: Array, force: Array) -> float:
        below, above = self.entropy.room(self.entropy.value(self.anchor_at(latent)))
        push = self.scales.response * self.latent.values(force)
        free_motion = np.minimum(np.abs(push), np.where(push > 0, below, above))
        return self.engine.dot(free_motion, self.latent.weights) / math.sqrt(self.scales.volume)

    def noise(self, anchor: Array) -> float:
        far = np.minimum(*self.entropy.room(self.entropy.value(anchor)))
        far = np.where(far < np.inf, far, 0)
        return 1e-14 * math.sqrt(self.engine.dot(far * far, self.latent.weights))
