"""A problem's own units, from which the automatic choices follow."""

import math
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..fem.data import is_constant
from ..mesh.domain import Quadrature
from .diffusion.cells import Coefficients
from .diffusion.equation import BoundaryData


@dataclass(frozen=True)
class Scales:
    volume: float
    level: float  # a typical value of u
    size: float  # by how much u typically varies about that level
    smallest: float  # the least of the sizes that the data suggest
    response: float  # the displacement that a unit force density causes across the domain
    diffusion: float
    speed: float
    reaction: float
    peclet: float  # the largest of any cell

    def compliance(self, width: Array | float) -> Array:
        """The displacement that a unit force density causes on the scale of a width."""
        return 1 / (10 * self.diffusion / np.square(width) + 2 * self.speed / width + self.reaction)


def cell_widths(rule: Quadrature) -> list[Array]:
    return [weights.sum(axis=1) ** (1 / rule.domain.dim) for weights in rule.cell_weights]


def measure(
    rule: Quadrature,
    coefficients: Coefficients,
    boundary: BoundaryData,
    bounds: tuple[Array | None, Array | None],
    temperature: float,
) -> Scales:
    engine, c = rule.engine, coefficients
    volume = float(engine.sum(rule.weights.sum()))

    def mean(values: Array, function: np.ufunc = np.positive) -> float:
        if is_constant(values):
            local = function(values[:1]).sum() * rule.weights.sum()
        else:
            local = function(values) @ rule.weights
        return float(engine.sum(local)) / volume

    def largest(values: Array) -> float:
        return float(engine.max(values.max(initial=-np.inf)))

    diffusion = math.exp(mean(c.diffusion, np.log))
    reaction = 0.0 if c.reaction is None else mean(c.reaction)
    speed = peclet = 0.0
    if c.velocity is not None:
        speeds = np.linalg.norm(c.velocity, axis=0)
        speed = mean(speeds)
        cells = zip(rule.cut(speeds / c.diffusion), cell_widths(rule), strict=True)
        peclet = engine.max(
            max((largest_of.max(axis=1) * h / 2).max() for largest_of, h in cells)
            if rule.size
            else 0.0
        )
    diameter = float(np.linalg.norm(np.ptp(rule.domain.box, axis=0)))
    response = 1 / (10 * diffusion / diameter**2 + 2 * speed / diameter + reaction)

    fluxes = sum(
        (
            (face.weights @ np.maximum(flux, 0), face.weights @ np.maximum(-flux, 0))
            for face, flux in boundary.fluxes
        ),
        np.zeros(2),
    )
    net, gross = mean(c.load), mean(c.load, np.abs)
    pushes = np.array([gross + net, gross - net]) / 2 + engine.sum(fluxes) / volume  # up, down
    lower, upper = bounds
    data = boundary.values[boundary.fixed]
    high, low = largest(data), -largest(-data)
    if high < low and not reaction:
        _check_floating(pushes, lower is not None, upper is not None, temperature)
    if high >= low:
        level = (high + low) / 2
    elif reaction:
        level = (pushes[0] - pushes[1]) / reaction
    elif upper is None or (lower is not None and pushes[1] >= pushes[0]):
        assert lower is not None
        level = mean(lower)
    else:
        level = mean(upper)
    over = 0.0 if lower is None else largest(lower) - level
    under = 0.0 if upper is None else largest(-upper) + level
    sizes = [s for s in (high - low, over, under, *(response * pushes)) if s > 1e-14 * abs(level)]
    if temperature:  # R(0) is a unit away from a single bound, whatever the data's units
        sizes.append(min(response * temperature, 1.0))
    if not sizes:  # u is constant, so only the distances to the bounds are left
        sizes = [max(-over, -under, abs(level)) or 1.0]
    return Scales(
        volume, level, max(sizes), min(sizes), response, diffusion, speed, reaction, peclet
    )


def _check_floating(pushes: Array, lower: bool, upper: bool, temperature: float) -> None:
    """With no Dirichlet part and no reaction, only a bound can balance the net load."""
    net = pushes[0] - pushes[1]
    balanced = abs(net) <= 1e-10 * pushes.sum()
    if temperature or (lower and upper) or (not balanced and (upper if net > 0 else lower)):
        return
    cause = (
        "u is determined only up to a constant"
        if balanced or not (lower or upper)
        else f"the net load pushes u {'up' if net > 0 else 'down'} and no bound stops it"
    )
    raise InputError(
        f"With no Dirichlet part and no reaction, {cause}. Add a dirichlet part or a reaction."
    )
