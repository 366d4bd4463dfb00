"""A problem's own units, from which the automatic choices follow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._typing import Array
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
    offset: float = 0.0  # all of these are for u − offset

    def compliance(self, width: Any) -> Any:
        """The displacement that a unit force density causes on the scale of a width."""
        return 1 / (10 * self.diffusion / width**2 + 2 * self.speed / width + self.reaction)

    @property
    def response(self) -> float:
        """The displacement that a unit force density causes across the domain."""
        return float(self.compliance(self.diameter))

    @property
    def softness(self) -> float:
        """The `response`, or more where only a weak reaction holds the level of u."""
        if self.data[0] <= self.data[1] or not self.reaction:
            return self.response
        return min(max(0.1 / self.reaction, self.response), 1e6 * self.response)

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
            if self.softness > self.response:  # too weak to draw u far from a bound
                level = self.rest(highest_lower, lowest_upper)
        over, under = highest_lower - level, level - lowest_upper
        candidates = (high - low, over, under, *(self.response * self.pushes))
        sizes = [s for s in candidates if s > 1e-14 * abs(level + self.offset)] + list(more)
        if not sizes:  # u is constant, so only the distances to the bounds are left
            far = [s for s in (-over, -under) if 1e-14 * abs(level + self.offset) < s < math.inf]
            sizes = [min(far, default=abs(level + self.offset) or 1.0)]
            if self.softness > self.response:  # a start that far off would hardly move
                return Sizes(level, 1e-8 * sizes[0], sizes[0])
        if self.softness > 1e3 * self.response:  # the level has the round-off of the nearer bound
            noise = min(-max(over, under), self.pushes.sum() / self.reaction)
            return Sizes(level, max(sizes), max(min(sizes), 1e-2 * noise))
        return Sizes(level, max(sizes), min(sizes))

    def rest(self, highest_lower: float, lowest_upper: float) -> float:
        """With no Dirichlet part: a value that u takes, between bounds with these extremes."""
        net = self.pushes[0] - self.pushes[1]
        if highest_lower > lowest_upper:
            return (highest_lower + lowest_upper) / 2
        free = net / self.reaction if self.reaction else math.copysign(math.inf, net)
        level = min(max(free, highest_lower), lowest_upper)
        return float(level) if math.isfinite(level) else 0.0


def data_range(dirichlet: Dirichlet) -> tuple[float, float]:
    """(inf, −inf) if there is no Dirichlet part."""
    engine, values = dirichlet.unknowns.engine, dirichlet.values[dirichlet.fixed]
    return engine.min(values.min(initial=math.inf)), engine.max(values.max(initial=-math.inf))
