"""The scales of a diffusion equation, from its data."""

import math
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...fem.data import distinct
from ...fem.dirichlet import Dirichlet
from ...fem.sources import PointSources
from ...fem.tensors import applied, extremes
from ...mesh.domain import Quadrature
from ..scales import Scales, data_range
from .cells import Coefficients
from .faces import Flux


def measure(
    rule: Quadrature,
    c: Coefficients,
    load: Array,
    fluxes: list[Flux],
    sources: PointSources,
    dirichlet: Dirichlet,
) -> Scales:
    speed, peclet = (0.0, 0.0) if c.velocity is None else _flow(rule, c.diffusion, c.velocity)
    diffusion = _typical(rule, extremes(c.diffusion)[1])
    reaction = 0.0 if c.reaction is None else rule.mean(c.reaction)
    net, gross = rule.mean(load), rule.mean(load, np.abs)
    inside = Scales(
        rule.volume,
        rule.domain.diameter,
        diffusion=diffusion if diffusion or speed or reaction else 1.0,
        speed=speed,
        reaction=reaction,
        peclet=peclet,
        pushes=np.array([gross + net, gross - net]) / 2,
        data=data_range(dirichlet),
        offset=dirichlet.offset,
    )
    totals = np.append(sources.pushes(), 0.0)  # up, down, and Robin's coefficient
    for faces, datum, coefficient in fluxes:
        weights = faces.weights
        if coefficient is not None:  # in series with the domain's own resistance
            weights = weights / (1 + coefficient * inside.response / inside.diameter)
            totals[2] += coefficient @ weights
        totals[:2] += np.maximum([datum, -datum], 0) @ weights
    totals = rule.engine.sum(totals) / rule.volume
    return replace(inside, pushes=inside.pushes + totals[:2], reaction=reaction + float(totals[2]))


def _typical(rule: Quadrature, diffusion: Array) -> float:
    """The geometric mean where it is positive, times the share of the domain where it is."""
    if not rule.engine.any(not distinct(diffusion).all()):
        return math.exp(rule.mean(diffusion, np.log))
    share = rule.mean(diffusion, np.sign)
    return share and share * math.exp(rule.mean(np.where(diffusion, diffusion, 1), np.log) / share)


def _flow(rule: Quadrature, diffusion: Array, velocity: Array) -> tuple[float, float]:
    """The mean speed, and the largest Péclet number of any cell."""
    speeds = np.linalg.norm(velocity, axis=0)
    if diffusion.ndim > 1:
        direction = velocity / np.maximum(speeds, 1e-300)
        diffusion = (direction * applied(diffusion, direction)).sum(axis=0)
    ratios = speeds / np.maximum(diffusion, 1e-100 * speeds + 1e-300)
    cells = zip(rule.cut(ratios), rule.cell_widths(), strict=True)
    local = max(((ratio.max(axis=1) * h / 2).max() for ratio, h in cells), default=0.0)
    return rule.mean(speeds), rule.engine.max(local)
