"""The bound on the gradient as users give it, and the check that the boundary data can meet it."""

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import bound_at, evaluate, refuse
from ...fem.dirichlet import Dirichlet
from ...fem.functions import Polynomial
from ...linalg.dense import join
from ...mesh.boundary import FaceQuadrature
from ...mesh.domain import Points


def slopes_at(bound: Datum, points: Points, name: str) -> Array:
    """Not negative, and infinite where there is no bound."""
    values = bound_at(bound, points, name)
    refuse(points, values < 0, f"{name} must not be negative, but is {{}} at {{where}}.", values)
    return values


def check_boundary(dirichlet: Dirichlet, bound: Datum, name: str) -> float:
    """On each face, the mean of the data's tangential gradient can be no longer than the bound.

    Returns the largest error that interpolating the data may cause in a slope.
    """
    space = dirichlet.space
    faces = np.any(
        [np.zeros_like(dirichlet.boundary.exterior), *(f for f, _ in dirichlet.parts)], 0
    )
    rule = FaceQuadrature(dirichlet.boundary, faces, 2 * space.degree + 2)
    data = space.field("u", space.cells(dirichlet.lift))
    gradient = join([data.gradient(*block) for block in rule.blocks], (space.domain.dim,))
    tangential = gradient - rule.normals * (rule.normals * gradient).sum(axis=0)
    slopes, limits = [], []
    parts = (
        rule.cut(tangential * rule.weights),
        rule.cut(rule.weights),
        rule.cut(slopes_at(bound, rule, name)),
    )
    for moments, weights, allowed in zip(*parts, strict=True):
        slope = np.linalg.norm(moments.sum(axis=2) / weights.sum(axis=1), axis=0)
        slopes.append(np.broadcast_to(slope[:, None], weights.shape))
        limits.append(np.broadcast_to(allowed.max(axis=1, keepdims=True), weights.shape))
    slope, limit = join(slopes), join(limits)
    message = (
        f"The Dirichlet data have the slope {{}} along the boundary at {{where}}, and {name} is "
        f"{{}} there. No function meets both: flatten the data or raise {name}."
    )
    noise = 1e-12 * np.linalg.norm(gradient, axis=0)
    refuse(rule, slope > 1.001 * limit + noise, message, slope, limit)
    return max((_unresolved(dirichlet, data, *part) for part in dirichlet.parts), default=0.0)


def _unresolved(dirichlet: Dirichlet, data: Polynomial, faces: Array, datum: Datum) -> float:
    """The slope of the interpolation error, on nine tenths of the faces."""
    rule, dim = FaceQuadrature(dirichlet.boundary, faces, 2 * data.degree + 2), data.domain.dim
    errors = np.abs(evaluate(datum, rule, "dirichlet") - dirichlet.offset - data.at(rule))
    pairs = zip(rule.cut(errors), rule.cut(rule.weights), strict=True)
    slopes = [e.max(axis=1) / w.sum(axis=1) ** (1 / max(dim - 1, 1)) for e, w in pairs]
    typical = np.quantile(np.concatenate(slopes), 0.9) if slopes else 0.0
    return float(rule.engine.max(4 * data.degree * typical))
