"""A problem's own units, from which the automatic choices follow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._typing import Array
from ..errors import InputError
from ..fem.dirichlet import Dirichlet


class Sizes(NamedTuple):
    level: float  # a typical value of u
    size: float  # by how much u typically varies about that level
    smallest: float  # the least of the sizes that the data suggest


@dataclass(frozen=True)
class Scales:
    """An operator as the constraints see it: the constant coefficients of an equation like it."""

    volume: float
    diameter: float
    diffusion: float
    speed: float
    reaction: float
    peclet: float  # the largest of any cell
    pushes: Array  # the mean force densities up and down, from the domain and the boundary
    data: tuple[float, float]  # the least and the greatest Dirichlet value; see `data_range`

    def compliance(self, width: Any) -> Any:
        """The displacement that a unit force density causes on the scale of a width."""
        return 1 / (10 * self.diffusion / width**2 + 2 * self.speed / width + self.reaction)

    @property
    def response(self) -> float:
        """The displacement that a unit force density causes across the domain."""
        return float(self.compliance(self.diameter))

    @property
    def floating(self) -> bool:
        """Whether only a constraint can hold u."""
        return self.data[1] < self.data[0] and not self.reaction

    def sizes(
        self,
        highest_lower: float = -math.inf,
        lowest_upper: float = math.inf,
        rest: float = 0.0,
        more: tuple[float, ...] = (),
    ) -> Sizes:
        """Of u between bounds with these extremes. `rest` is where a floating u comes to lie."""
        low, high = self.data
        if high >= low:
            level = (high + low) / 2
        else:
            level = (self.pushes[0] - self.pushes[1]) / self.reaction if self.reaction else rest
        over, under = highest_lower - level, level - lowest_upper
        candidates = (high - low, over, under, *(self.response * self.pushes))
        sizes = [s for s in candidates if s > 1e-14 * abs(level)] + list(more)
        if not sizes:  # u is constant, so only the distances to the bounds are left
            sizes = [max(s for s in (-over, -under, abs(level)) if s < math.inf) or 1.0]
        return Sizes(level, max(sizes), min(sizes))


def data_range(dirichlet: Dirichlet) -> tuple[float, float]:
    """(inf, −inf) if there is no Dirichlet part."""
    engine, values = dirichlet.unknowns.engine, dirichlet.values[dirichlet.fixed]
    return engine.min(values.min(initial=math.inf)), engine.max(values.max(initial=-math.inf))


def check_balance(pushes: Array, lower: bool, upper: bool) -> None:
    """With no Dirichlet part and no reaction, only a bound can balance the net load."""
    net = pushes[0] - pushes[1]
    balanced = abs(net) <= 1e-10 * pushes.sum()
    if (lower and upper) or (not balanced and (upper if net > 0 else lower)):
        return
    cause = (
        "u is determined only up to a constant"
        if balanced or not (lower or upper)
        else f"the net load pushes u {'up' if net > 0 else 'down'} and no bound stops it"
    )
    raise InputError(
        f"With no Dirichlet part and no reaction, {cause}. Add a dirichlet part or a reaction."
    )
