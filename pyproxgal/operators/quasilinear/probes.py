"""What a flux and a source are like, found by trying them on states of all sizes."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...errors import InputError
from ...mesh.domain import Quadrature
from .terms import Term

_SIZES = 10 ** np.arange(-20, 20.1, 0.125)  # by which u might vary
_LADDER_POINTS, _LEAST_SAMPLES = 24, 1000
# On a disk, a square or an interval of diameter L, a load f causes a flux of about f·L/6, and a
# u that varies by s has a gradient of about 4s/L.
_FLUX_SHARE, STEEPNESS = 6, 4


class Typical(NamedTuple):
    size: float  # by which u varies
    diffusion: float  # secants, from the level to a state of that size
    reaction: float


def _spread(rule: Quadrature, count: int) -> Array:
    """The numbers of some points, with repeats if there are too few."""
    return np.linspace(0, rule.size - 1, count if rule.size else 0).astype(int)


def typical(
    rule: Quadrature, flux: Term, source: Term | None, level: float, push: float, least: float
) -> Typical:
    """The variation of u, at `least` some size, at which flux and source balance a push."""
    engine, length, dim = rule.engine, rule.domain.diameter, rule.domain.dim
    points = np.repeat(_spread(rule, _LADDER_POINTS), len(_SIZES))
    sizes = np.resize(_SIZES, len(points))
    direction = np.random.default_rng(0).normal(size=(dim, len(points) // len(_SIZES)))
    direction = np.repeat(direction / np.linalg.norm(direction, axis=0), len(_SIZES), axis=1)
    gradient, flux = direction * sizes * STEEPNESS / length, flux.on(points)

    def means(values: Array) -> Array:
        rows = values.reshape(-1, len(_SIZES))
        known = np.isfinite(rows)
        total, count = engine.sum(np.array([np.where(known, rows, 0).sum(0), known.sum(0)]))
        return total / np.maximum(count, 1)

    with np.errstate(all="ignore"):
        # u goes the way of the push, unless the flux is dead on that side, as at a bound.
        for sign in (-1, 1) if push < 0 else (1, -1):
            state = np.vstack([level + sign * sizes, gradient])
            rise = flux(state) - flux(np.vstack([state[0], -gradient]))
            rise = (rise * direction).sum(axis=0) / 2
            if (fluxes := means(rise.clip(0))).any():
                break
        else:
            moderate = np.abs(np.log10(sizes)) < 0.1
            raise InputError(
                flux.falling(moderate & (rise < 0), state)
                or flux.undefined(moderate & ~np.isfinite(rise), state)
                or "flux does not depend on du, so the equation has no diffusion."
            )
        sinks = np.zeros(len(_SIZES))
        if source is not None:
            source, flat = source.on(points), np.zeros_like(gradient)
            rest, moved = (source(np.vstack([level + s * sizes, flat])) for s in (0, sign))
            sinks = means((sign * (rest - moved)).clip(0))
        resistance = _FLUX_SHARE / length * fluxes + sinks
    # A flux that saturates, like a minimal surface's, may never balance the push.
    target = min(abs(push), 0.7 * resistance.max())
    size = max(_SIZES[np.argmax(resistance >= target)] if target else 0.0, least) or 1.0
    alive = np.flatnonzero(fluxes)
    k = alive[np.argmin(np.abs(np.log(_SIZES[alive] / size)))]
    return Typical(_SIZES[k], fluxes[k] * length / (STEEPNESS * _SIZES[k]), sinks[k] / _SIZES[k])


class Couplings(NamedTuple):
    """The parts of the Jacobian that are not symmetric."""

    flux_on_u: bool
    source_on_du: bool
    skew: bool


def couplings(
    rule: Quadrature, flux: Term, source: Term | None, level: float, size: float
) -> Couplings:
    """From random states. One that is missed slows Newton's method, and changes no solution."""
    engine, dim, random = rule.engine, rule.domain.dim, np.random.default_rng(0)
    points = _spread(rule, max(rule.size, _LEAST_SAMPLES))
    flux, source = flux.on(points), source and source.on(points)

    def states(decades: float) -> Array:
        state = size * random.normal(size=(1 + dim, len(points)))
        state *= 10 ** random.uniform(-decades, decades, len(points))
        state[0] += level
        state[1:] *= STEEPNESS / rule.domain.diameter
        return state

    def depends(term: Term, rows: slice) -> bool:
        state = states(3)
        changed = state.copy()
        changed[rows] = states(3)[rows]
        with np.errstate(all="ignore"):
            return engine.any((np.abs(term(state) - term(changed)) > 0).any())

    state = states(1)
    for term in filter(None, (flux, source)):
        term.check_pointwise(state)
    width = 1e-5 * np.linalg.norm(state[1:], axis=0)
    slopes = np.array([flux.slope(state, axis, width) for axis in np.eye(1 + dim)[1:]])
    skew = np.abs(slopes - slopes.swapaxes(0, 1)).max(axis=(0, 1))
    skewed = engine.any((skew > 1e-4 * np.abs(slopes).max(axis=(0, 1))).any())
    on_du = source is not None and depends(source, slice(1, None))
    return Couplings(depends(flux, slice(1)), on_du, skewed)
