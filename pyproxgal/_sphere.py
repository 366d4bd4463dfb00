"""The spherical obstacle on the unit disk, whose solution is known: the paper's Experiment 4."""

import math

import numpy as np

from ._typing import Array

_RADIUS, _TANGENT_FROM = 0.5, 0.45
_CONTACT_RADIUS, _AMPLITUDE = 0.348982574111686, -0.340129705945858


def _squared_radius(x: Array) -> Array:
    return x[0] * x[0] + x[1] * x[1]


def obstacle(x: Array) -> Array:
    """A sphere of radius 1/2, continued along its tangent."""
    r = np.sqrt(_squared_radius(x))
    cap = np.sqrt(_RADIUS**2 - np.minimum(r, _TANGENT_FROM) ** 2)
    slope = _TANGENT_FROM / math.sqrt(_RADIUS**2 - _TANGENT_FROM**2)
    return cap - slope * np.maximum(r - _TANGENT_FROM, 0)


def solution(x: Array) -> Array:
    r2, a2 = _squared_radius(x), _CONTACT_RADIUS**2
    outside = _AMPLITUDE / 2 * np.log(np.maximum(r2, a2))
    return np.where(r2 < a2, np.sqrt(_RADIUS**2 - np.minimum(r2, a2)), outside)


def gradient(x: Array) -> Array:
    r2, a2 = _squared_radius(x), _CONTACT_RADIUS**2
    inside = -1 / np.sqrt(_RADIUS**2 - np.minimum(r2, a2))
    return x * np.where(r2 < a2, inside, _AMPLITUDE / np.maximum(r2, a2))
