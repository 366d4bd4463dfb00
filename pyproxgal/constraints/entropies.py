"""Entropies: the map R from an unbounded latent value to a value within the bounds."""

from typing import Protocol

import numpy as np

from .._typing import Array

# exp of this, and its square, are finite.
_LARGEST_EXPONENT = 300.0
# Newton's method is left alone as long as it raises the exponent by less than this.
_HARMLESS_RISE = 2.0


class Entropy(Protocol):
    """Bounds at a fixed set of points. All arrays hold one value for each point."""

    def value(self, latent: Array) -> Array:
        """R(ψ)"""

    def linearize(self, latent: Array) -> tuple[Array, Array]:
        """R(ψ) and R′(ψ)"""

    def room(self, u: Array) -> tuple[Array, Array]:
        """How far u may fall and how far it may rise."""

    def latent(self, below: Array, above: Array) -> Array:
        """The inverse of R, from positive distances to the bounds."""

    def safeguard(self, old: Array, new: Array, compliance: Array) -> Array:
        """Where to linearize next, when Newton's method asks to go from old to new.

        The tangent of exp is far too flat after a large rise. The step ends instead where R has
        the tangent's value, plus the displacement `compliance`·(new − old) that the change of
        force causes locally.
        """


def _exp(latent: Array) -> Array:
    return np.exp(np.minimum(latent, _LARGEST_EXPONENT))


def _reachable(old: Array, rise: Array, compliance: Array) -> Array:
    return 1 + np.logaddexp(old + np.log1p(rise), np.log(compliance * rise + 1e-300))


class Shannon:
    """One bound: R(ψ) = lower + exp ψ for sign 1, and upper − exp(−ψ) for sign −1."""

    def __init__(self, bound: Array, sign: int) -> None:
        self.bound, self.sign = bound, sign

    def value(self, latent: Array) -> Array:
        return self.linearize(latent)[0]

    def linearize(self, latent: Array) -> tuple[Array, Array]:
        gap = _exp(self.sign * latent)
        return self.bound + self.sign * gap, gap

    def room(self, u: Array) -> tuple[Array, Array]:
        gap, unlimited = self.sign * (u - self.bound), np.broadcast_to(np.inf, u.shape)
        return (gap, unlimited) if self.sign > 0 else (unlimited, gap)

    def latent(self, below: Array, above: Array) -> Array:
        return np.log(below) if self.sign > 0 else -np.log(above)

    def safeguard(self, old: Array, new: Array, compliance: Array) -> Array:
        rise = self.sign * (new - old)
        far = np.flatnonzero(rise > _HARMLESS_RISE)
        start = self.sign * old[far]
        limit = np.maximum(_reachable(start, rise[far], compliance[far]), start + _HARMLESS_RISE)
        result = new.copy()
        result[far] = self.sign * np.minimum(self.sign * new[far], limit)
        return result


class FermiDirac:
    """Two bounds, the binary entropy: R(ψ) = lower + (upper − lower)·expit ψ."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.width = np.maximum(upper - lower, 0)

    def value(self, latent: Array) -> Array:
        return self.linearize(latent)[0]

    def linearize(self, latent: Array) -> tuple[Array, Array]:
        small = np.exp(-np.abs(latent))
        share = 1 / (1 + small)
        gap = self.width * small * share  # to the nearer bound, so that rounding never passes it
        return np.where(latent < 0, self.lower + gap, self.upper - gap), gap * share

    def room(self, u: Array) -> tuple[Array, Array]:
        return u - self.lower, self.upper - u

    def latent(self, below: Array, above: Array) -> Array:
        return np.log(below) - np.log(above)

    def safeguard(self, old: Array, new: Array, compliance: Array) -> Array:
        """As for one bound, from whichever is nearer, and never past the middle in one leap."""
        sign = np.where(old < 0, 1.0, -1.0)
        rise = sign * (new - old)
        far = np.flatnonzero((rise > _HARMLESS_RISE) & (np.abs(old) > _HARMLESS_RISE))
        sign, start = sign[far], -np.abs(old[far])
        relative = compliance[far] / np.maximum(self.width[far], 1e-100 * compliance[far] + 1e-300)
        limit = np.clip(_reachable(start, rise[far], relative), start + _HARMLESS_RISE, 0)
        result = new.copy()
        result[far] = sign * np.minimum(sign * new[far], limit)
        return result


def entropy_for(lower: Array | None, upper: Array | None) -> Entropy:
    if lower is not None and upper is not None:
        return FermiDirac(lower, upper)
    if lower is not None:
        return Shannon(lower, 1)
    assert upper is not None
    return Shannon(upper, -1)
