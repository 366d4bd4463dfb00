"""The bounds as users give them, and the checks that they can be met."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import bounds_at, refuse
from ...fem.dirichlet import Dirichlet
from ...mesh.domain import Points


class Limits(NamedTuple):
    """Data that are None, or infinite where there is no bound."""

    lower: Datum
    upper: Datum
    components: int | None = None

    @property
    def given(self) -> dict[str, Datum]:
        named = {"lower": self.lower, "upper": self.upper}
        return {name: bound for name, bound in named.items() if bound is not None}

    @property
    def two_sided(self) -> bool:
        return len(self.given) == 2

    def values(self, points: Points) -> tuple[Array | None, Array | None]:
        return bounds_at(self.lower, self.upper, points, self.components)

    def at(self, points: Points) -> tuple[Array | None, Array | None]:
        """The `values`, which must not cross."""
        lower, upper = self.values(points)
        if lower is not None and upper is not None:
            crossed = lower - upper > 1e-13 * np.abs(lower)
            message = "lower ({}) exceeds upper ({}) at {where}. No function lies between them."
            refuse(points, crossed, message, lower, upper)
        return lower, upper

    def room_of(self, dirichlet: Dirichlet, size: float) -> tuple[Array, Array]:
        """How far the Dirichlet values lie from each bound. They may touch it, but not cross."""
        nodes = dirichlet.space.nodes(dirichlet.unknowns, dirichlet.fixed)
        values, room = dirichlet.values[dirichlet.fixed], []
        for bound, sign, words in zip(
            self.at(nodes.points),
            (1, -1),
            ("The lower obstacle ({}) lies above", "The upper obstacle ({}) lies below"),
            strict=True,
        ):
            own = np.full(len(values), -sign * np.inf) if bound is None else nodes.select(bound)
            room.append(sign * (values - own))
            crossed = room[-1] < -1e-9 * size - 1e-13 * np.abs(values)
            words += " the Dirichlet data ({}) at {where}. The data must be within the bounds."
            refuse(nodes.points, crossed[nodes.order], words, own[nodes.order], values[nodes.order])
        return room[0], room[1]
