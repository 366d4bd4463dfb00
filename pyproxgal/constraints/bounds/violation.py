"""How far u lies beyond its bounds, between the points or averages in which the pair keeps them."""

import numpy as np

from ..._typing import Array
from ...errors import InputError, warn
from ...fem.data import distinct
from ...fem.functions import Polynomial
from ...mesh.boundary import RoundedPoints
from ...mesh.cells import describe_point
from ...mesh.domain import Block, Points
from ...mesh.reference import quadrature
from .limits import Limits

_NOTABLE = 0.15  # a share of u's range; the coarsest meshes of the paper reach 0.13
_FEW_NODES = 10**5  # up to which a solve can afford to look at all points


def _nodes(u: Polynomial) -> Points:
    return u.domain.at_nodes(u.bases)


def _gauss_points(u: Polynomial, degree: int) -> Points:
    return u.domain.in_every_cell([quadrature(g.shape, degree).points for g in u.domain.groups])


def _all_points(u: Polynomial) -> list[Points]:
    return [_nodes(u), *(_gauss_points(u, 2 * u.degree + more) for more in (0, 3))]


def _worst(u: Polynomial, limits: Limits, sets: list[Points]) -> tuple[float, str, Array]:
    """The distance, the bound's name, and the place."""
    worst = 0.0, "", np.zeros(0)
    for points in sets:
        try:
            bounds = limits.values(points)
        except InputError:  # undefined at a point where the solve did not need it
            continue
        values = u.at(points)
        for name, bound in zip(("lower", "upper"), bounds, strict=True):
            if bound is not None and points.size:
                excess = distinct(bound) - values if name == "lower" else values - distinct(bound)
                index = np.unravel_index(np.argmax(excess), excess.shape)
                if excess[index] > worst[0]:
                    worst = float(excess[index]), name, _place(points, int(index[-1]))
    return max(u.domain.engine.allgather(worst), key=lambda found: found[0])


def _place(points: Points, index: int) -> Array:
    for (g, _, reference), (cells, count) in zip(points.blocks, points.shapes, strict=True):
        if index < cells * count:
            cell, node = divmod(index, count)
            block = Block(g, slice(cell, cell + 1), reference)
            return RoundedPoints(points.domain, [block]).coordinates()[:, node] + 0.0
        index -= cells * count
    raise IndexError(index)


def violation(u: Polynomial, limits: Limits) -> float:
    return _worst(u, limits, _all_points(u))[0] if limits.given else 0.0


def warn_if_violated(u: Polynomial, limits: Limits, pair: str, noise: float) -> None:
    """`noise` is a violation that the solve's tolerance explains."""
    domain, engine = u.domain, u.domain.engine
    sets = _all_points(u)
    if domain.cells * (u.degree + 1) ** domain.dim > _FEW_NODES:  # only where the pair is blind
        sets = [_gauss_points(u, 2 * u.degree - 1) if pair == "lumped" else _nodes(u)]
    distance, name, place = _worst(u, limits, sets)
    if distance <= noise:
        return
    ends = np.full((2, *u.leading), -np.inf)
    for part in u.coefficients:
        ends = np.maximum(ends, [-part.min(axis=(-2, -1)), part.max(axis=(-2, -1))])
    span = float(engine.max(ends).sum(axis=0).max())
    if distance > _NOTABLE * span:
        cure = (
            "This pair keeps the bounds at the nodes only. Refine the mesh there, put nodes on the "
            "bound's peaks and edges, or lower the order"
            if pair == "lumped"
            else 'This pair keeps the bounds in weighted averages only. Use pair="lumped", which '
            "keeps them at the nodes, also on lines and at vertices, or refine the mesh there"
        )
        warn(
            f"u passes its {name} bound by {distance:.3g} at {describe_point(place)}, and its "
            f"whole range is {span:.3g}. {cure}.",
            engine.rank,
        )
