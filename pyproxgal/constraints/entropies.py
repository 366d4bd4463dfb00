"""Entropies: the map R from an unbounded latent value to a value within the bounds."""

from typing import Any, Protocol

import numpy as np

from .._typing import Array

# exp of this, and its square, are finite.
_LARGEST_EXPONENT = 300.0
# Newton's method is left alone as long as it raises the exponent by less than this.
_HARMLESS_RISE = 2.0
_TINY = 1e-200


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

    def secant(self, anchor: Array, lag: Array) -> tuple[Array, Array]:
        """R(anchor), and the slope of R towards anchor − lag if that is flatter than R′(anchor)."""

    def moved(self, anchor: Array, change: Array, keep: float) -> tuple[Array, Array]:
        """R⁻¹(R(anchor) + change), stopped where a share `keep` of a gap is left; and where not."""

    def inside(self, latent: Array, margin: float) -> Array:
        """The nearest ψ whose R is a margin from the bounds, or a quarter of their distance."""

    def part(self, points: Array) -> "Entropy":
        """The same at the points with these indices."""

    def safeguard(self, old: Array, new: Array, compliance: Array) -> Array:
        """Where plain Newton linearizes next, when it asks to go from old to new.

        The tangent of exp is far too flat after a large rise. The step ends instead where R has
        the tangent's value, plus the displacement `compliance`·(new − old) that the change of
        force causes locally.
        """


def _exp(latent: Array) -> Array:
    return np.exp(np.minimum(latent, _LARGEST_EXPONENT))


def _flattening(fall: Array) -> Array:
    """The slope of exp from 0 to −fall, or 1 for a rise."""
    negative = np.minimum(-fall, -1e-20)
    return np.expm1(negative) / negative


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

    def secant(self, anchor: Array, lag: Array) -> tuple[Array, Array]:
        value, gap = self.linearize(anchor)
        return value, gap * _flattening(self.sign * lag)

    def moved(self, anchor: Array, change: Array, keep: float) -> tuple[Array, Array]:
        gap = _exp(self.sign * anchor) + _TINY
        wanted, least = gap + self.sign * change, keep * gap
        return self.sign * np.log(np.maximum(wanted, least)), wanted >= least

    def inside(self, latent: Array, margin: float) -> Array:
        return (np.maximum if self.sign > 0 else np.minimum)(latent, self.sign * np.log(margin))

    def part(self, points: Array) -> Entropy:
        return Shannon(self.bound[points], self.sign)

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

    @staticmethod
    def _shares(latent: Array) -> tuple[Array, Array]:
        """Of the width below and above R, each with all its digits."""
        ratio = np.exp(np.clip(latent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        above = 1 / (1 + ratio)
        return ratio * above, above

    def secant(self, anchor: Array, lag: Array) -> tuple[Array, Array]:
        """R⁻¹ = ln(below) − ln(above), and the term whose gap shrinks takes its secant."""
        below, above = self._shares(anchor)
        value = np.where(
            anchor < 0, self.lower + self.width * below, self.upper - self.width * above
        )
        flat, falls = _flattening(np.abs(lag)), lag > 0
        shrinking, growing = np.where(falls, below, above), np.where(falls, above, below)
        shrinking *= flat
        return value, self.width * shrinking * growing / (shrinking + growing)

    def moved(self, anchor: Array, change: Array, keep: float) -> tuple[Array, Array]:
        below, above = self._shares(anchor)
        wanted = change / (self.width + _TINY)
        share = np.clip(wanted, (keep - 1) * below, (1 - keep) * above)
        return np.log((below + share) / (above - share)), share == wanted

    def inside(self, latent: Array, margin: float) -> Array:
        limit = np.log(np.maximum(self.width / margin - 1, 3))
        return np.clip(latent, -limit, limit)

    def part(self, points: Array) -> Entropy:
        return FermiDirac(self.lower[points], self.upper[points])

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


class Euclid:
    """No bound: R(ψ) = level + size·ψ, which makes the iteration the classical proximal one."""

    def __init__(self, level: float, size: float) -> None:
        self.level, self.size = level, size

    def value(self, latent: Array) -> Array:
        return self.level + self.size * latent

    def linearize(self, latent: Array) -> tuple[Array, Array]:
        return self.value(latent), np.full(latent.shape, self.size)

    def room(self, u: Array) -> tuple[Array, Array]:
        return (np.broadcast_to(np.inf, u.shape),) * 2

    def latent(self, below: Array, above: Array) -> Array:
        return np.zeros(below.shape)

    def secant(self, anchor: Array, lag: Array) -> tuple[Array, Array]:
        return self.linearize(anchor)

    def moved(self, anchor: Array, change: Array, keep: float) -> tuple[Array, Array]:
        return anchor + change / self.size, np.ones(anchor.shape, dtype=bool)

    def inside(self, latent: Array, margin: float) -> Array:
        return latent

    def part(self, points: Array) -> Entropy:
        return self

    def safeguard(self, old: Array, new: Array, compliance: Array) -> Array:
        return new


class Piecewise:
    """Different entropies at different points, each with its mask."""

    def __init__(self, pieces: list[tuple[Array, Entropy]]) -> None:
        self._pieces = pieces

    def _each(self, method: str, leading: tuple[int, ...], *arguments: Any) -> Array:
        result = np.empty(leading + arguments[0].shape)
        for mask, entropy in self._pieces:
            own = (a[mask] if np.ndim(a) else a for a in arguments)
            result[..., mask] = getattr(entropy, method)(*own)
        return result

    def value(self, latent: Array) -> Array:
        return self._each("value", (), latent)

    def linearize(self, latent: Array) -> tuple[Array, Array]:
        value, slope = self._each("linearize", (2,), latent)
        return value, slope

    def room(self, u: Array) -> tuple[Array, Array]:
        below, above = self._each("room", (2,), u)
        return below, above

    def latent(self, below: Array, above: Array) -> Array:
        return self._each("latent", (), below, above)

    def secant(self, anchor: Array, lag: Array) -> tuple[Array, Array]:
        value, slope = self._each("secant", (2,), anchor, lag)
        return value, slope

    def moved(self, anchor: Array, change: Array, keep: float) -> tuple[Array, Array]:
        new, free = self._each("moved", (2,), anchor, change, keep)
        return new, free > 0

    def inside(self, latent: Array, margin: float) -> Array:
        return self._each("inside", (), latent, margin)

    def part(self, points: Array) -> Entropy:
        pieces = []
        for mask, entropy in self._pieces:
            places = np.cumsum(mask)[points[mask[points]]] - 1
            pieces.append((mask[points], entropy.part(places)))
        return Piecewise(pieces)

    def safeguard(self, old: Array, new: Array, compliance: Array) -> Array:
        return self._each("safeguard", (), old, new, compliance)


def entropy_for(
    lower: Array | None, upper: Array | None, level: float = 0.0, size: float = 1.0
) -> Entropy:
    """Bounds may be infinite at some points. Where both are, u is about `level` ± `size`."""
    below, above = (np.False_ if bound is None else np.isfinite(bound) for bound in (lower, upper))

    def piece(has_lower: bool, has_upper: bool, at: Any) -> Entropy:
        low, high = (np.zeros(0) if bound is None else bound[at] for bound in (lower, upper))
        if has_lower:
            return FermiDirac(low, high) if has_upper else Shannon(low, 1)
        return Shannon(high, -1) if has_upper else Euclid(level, size)

    masks = {(a, b): (below == a) & (above == b) for a in (True, False) for b in (True, False)}
    masks = {kind: mask for kind, mask in masks.items() if mask.any()}
    if len(masks) == 1:
        return piece(*next(iter(masks)), ...)
    return Piecewise([(mask, piece(*kind, mask)) for kind, mask in masks.items()])
