"""The derivatives that Newton's method gets: differences as wide as the step that is expected.

The true derivative of |du|^(p−2)·du is zero or infinite at du = 0, and a minimal surface's
vanishes where it is steep. A secant across the next step is right on average, and it tends to the
derivative with the square of that step, so the convergence stays quadratic.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...mesh.domain import Quadrature
from .probes import STEEPNESS, Couplings
from .terms import Term

# The differences' centre and half-width, as shares of the step that is expected. A plain secant
# has 1/2 and 1/2, but the expectation may prove wrong.
_CENTRE, _WIDTH = 0.25, 0.75
_FLAT = 0.1  # before any step: the share of the typical gradient that a flat place may get
_NARROWEST, _NEAR_ZERO = 1e-5, 1e-9  # widths, relative to the local and to the typical size
_FLOOR, _LEAST_FLOOR = 0.1, 1e-12
_FARTHEST = 4.0  # the aim, in Newton steps


class Model(NamedTuple):
    state: Array
    flux: Array
    diffusion: Array


def aim(flux: Term, model: Model, step: Array) -> Array:
    """At each point, the state along a step at which the flux has risen as the model promised.

    The promised flux balances the source, so it is nearer to the answer than the step's gradient.
    The search is the secant method on logarithms, which is exact for a power law.
    """
    along = np.vstack([np.zeros_like(step[0]), step[1:]])
    promised = np.einsum("an,abn,bn->n", step[1:], model.diffusion, step[1:])
    reach, last, last_excess = np.zeros_like(promised), np.nan, np.nan
    with np.errstate(all="ignore"):
        for _ in range(4):
            rise = (flux(model.state + np.exp(reach) * along) - model.flux) * step[1:]
            excess = np.nan_to_num(np.log(rise.sum(axis=0) / promised), nan=0, posinf=9, neginf=0)
            power = np.nan_to_num((excess - last_excess) / (reach - last), nan=2).clip(0.2, 10)
            last, last_excess = reach, excess
            reach = np.minimum(reach - excess / power, math.log(_FARTHEST))
    return model.state + np.vstack([step[0], np.exp(reach) * step[1:]])


class Stencil(NamedTuple):
    state: Array
    centre: Array  # of the flux's differences
    u: Array  # half-widths
    gradient: Array
    spread: float  # u's typical variation
    slope: float  # its typical gradient
    floor: float  # the least share of the flux's typical secant that Newton's matrix has


def stencil_at(rule: Quadrature, state: Array, aim: Array | None, size: float) -> Stencil:
    """`size` is a guess of u's variation, which serves while u is constant."""
    guess, steepness = STEEPNESS * size / rule.domain.diameter, np.linalg.norm(state[1:], axis=0)
    rms = lambda values: math.sqrt(rule.mean(values, np.square))
    if not (slope := rms(steepness)) and aim is None:
        du, dg = np.full(rule.size, size), np.full(rule.size, guess)
        return Stencil(state, state, du, dg, size, guess, 1.0)
    slope, spread = slope or guess, rms(state[0] - rule.mean(state[0])) or size
    if aim is None:
        centre, du, dg = state, np.zeros(rule.size), np.maximum(_FLAT * slope - steepness, 0)
    else:
        ahead = aim - state
        centre = state + _CENTRE * np.vstack([np.zeros(rule.size), ahead[1:]])
        du, dg = _WIDTH * np.abs(ahead[0]), _WIDTH * np.linalg.norm(ahead[1:], axis=0)
    floor = max(_FLOOR * min(rms(dg) / slope, 1) ** 2, _LEAST_FLOOR)
    du = np.maximum(du, _NARROWEST * np.minimum(np.abs(state[0]), spread) + _NEAR_ZERO * spread)
    dg = np.maximum(dg, _NARROWEST * steepness + _NEAR_ZERO * slope)
    return Stencil(
        state, centre, np.maximum(du, 1e-12 * np.abs(state[0])), dg, spread, slope, floor
    )


def tangent(
    flux: Term, source: Term | None, couplings: Couplings, w: Stencil
) -> tuple[Array, str | None]:
    """The derivative of (−source, flux), and a complaint if the flux is not monotone."""
    state, axes = w.state, np.eye(len(w.state))
    result = np.zeros((len(state), *state.shape))
    for b, axis in enumerate(axes):
        centre, width = (w.centre, w.gradient) if b else (state, w.u)
        if b or couplings.flux_on_u:
            result[1:, b] = flux.slope(centre, axis, width)
        if source is not None and (not b or couplings.source_on_du):
            result[0, b] = -source.slope(state, axis, width)[0]
    diffusion = result[1:, 1:]
    if not couplings.skew:
        diffusion[:] = (diffusion + diffusion.swapaxes(0, 1)) / 2
    fault = _make_definite(diffusion, flux, w.centre, w.gradient)
    # Where the flux is dead, as u·du is at u = 0, the next step may wake it.
    awake = np.zeros_like(state)
    awake[0] = state[0] + w.spread
    for b, axis in enumerate(axes[1:]):
        with np.errstate(all="ignore"):
            step = w.slope * axis[:, None]
            secant = (flux(awake + step)[b] - flux(awake - step)[b]) / (2 * w.slope)
        floor = w.floor * np.where(np.isfinite(secant), secant, 0)
        np.maximum(diffusion[b, b], floor, out=diffusion[b, b])
    return result, fault


def _make_definite(diffusion: Array, flux: Term, state: Array, width: Array) -> str | None:
    """Turn a negative eigenvalue positive. It may be the differences' fault, so test the flux."""
    both = (diffusion + diffusion.swapaxes(0, 1)) / 2
    doubtful = (2 * np.einsum("iin->in", both) < np.abs(both).sum(axis=1)).any(axis=0)
    points = np.flatnonzero(doubtful & np.isfinite(both).all(axis=(0, 1)))
    eigenvalues, vectors = np.linalg.eigh(np.moveaxis(both[..., points], 2, 0))
    negative = eigenvalues[:, 0] < 0
    points, vectors = points[negative], vectors[negative, :, 0].T
    if not flux.engine.any(len(points)):
        return None
    diffusion[..., points] -= 2 * np.eye(len(both))[..., None] * eigenvalues[negative, 0]
    flux, state, width = flux.on(points), state[:, points], width[points]
    slope = flux.slope(state, np.vstack([np.zeros(len(points)), vectors]), width)
    rise = width * (slope * vectors).sum(axis=0)
    return flux.falling(rise < -1e-12 * np.abs(flux(state)).max(axis=0), state)
