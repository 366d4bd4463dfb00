"""The bounds as users give them, and the checks that they can be met."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import bounds_at, distinct, refuse
from ...fem.dirichlet import Dirichlet
from ...fem.pieces import Pieces
from ...fem.tightest import tightest
from ...mesh.domain import Points, Quadrature
from .latent import DomainLatent, LumpedLatent


def _known(values: Array, rule: Points) -> Array:
    return values


class Limits(NamedTuple):
    """Data that are None, or infinite where there is no bound. Their values are for u − offset."""

    lower: Datum
    upper: Datum
    components: int | None = None
    offset: float = 0.0

    @property
    def given(self) -> dict[str, Datum]:
        named = {"lower": self.lower, "upper": self.upper}
        return {name: bound for name, bound in named.items() if bound is not None}

    @property
    def two_sided(self) -> bool:
        return len(self.given) == 2

    def values(self, points: Points) -> tuple[Array | None, Array | None]:
        lower, upper = bounds_at(self.lower, self.upper, points, self.components)
        if lower is not None and upper is not None:  # an interpolant gives way to the other bound
            if getattr(self.lower, "yielding", False):
                lower = np.minimum(lower, upper)
            elif getattr(self.upper, "yielding", False):
                upper = np.maximum(lower, upper)
        return self._shifted(lower, 1), self._shifted(upper, -1)

    def _shifted(self, bound: Array | None, sign: int) -> Array | None:
        """Rounded inwards, so that adding the offset again never carries u past the bound."""
        if bound is None or not self.offset:
            return bound
        shifted = distinct(bound) - self.offset
        outside = (np.less if sign > 0 else np.greater)(shifted + self.offset, distinct(bound))
        np.nextafter(shifted, sign * np.inf, out=shifted, where=outside)
        return np.broadcast_to(shifted, bound.shape)

    def at(self, points: Points) -> tuple[Array | None, Array | None]:
        """The `values`, which must not cross."""
        lower, upper = self.values(points)
        if lower is not None and upper is not None:
            low, high = np.broadcast_arrays(distinct(lower), distinct(upper))
            crossed = low - high > 1e-13 * np.abs(low) + 1e-15 * abs(self.offset)
            message = "lower ({}) exceeds upper ({}) at {where}. No function lies between them."
            refuse(points, crossed, message, low + self.offset, high + self.offset)
        return lower, upper

    def for_latent(
        self, latent: DomainLatent, known: tuple[Array | None, Array | None]
    ) -> list[Array | None]:
        """The values at a latent space's points. Those on its quadrature rule are `known`."""
        if not isinstance(latent, LumpedLatent):
            return [b if b is None else latent.sample(partial(_known, b)) for b in known]
        limits = self._replace(**{n: tightest(b, latent.space, n) for n, b in self.given.items()})
        at_nodes: list[Any] = []

        def sample(side: int, nodes: Points) -> Any:
            at_nodes[:] = at_nodes or limits.at(nodes)
            return at_nodes[side]

        return [b if b is None else latent.sample(partial(sample, i)) for i, b in enumerate(known)]

    def extremes(self, points: Points) -> tuple[float, float]:
        """The highest value of lower and the lowest of upper."""
        (lower, upper), engine = self.values(points), points.engine
        return (
            -math.inf if lower is None else engine.max(distinct(lower).max(initial=-np.inf)),
            math.inf if upper is None else engine.min(distinct(upper).min(initial=np.inf)),
        )

    def require_one(self, points: Points) -> None:
        """For an equation in which the entropy is a term."""
        free = np.ones(points.size, dtype=bool)
        for bound in self.values(points):
            free &= bound is None or np.isinf(distinct(bound))
        refuse(points, free, "The entropy needs a bound, but at {where} neither one is finite.")

    def reach(self, rule: Quadrature, pieces: Pieces) -> Array:
        """Whether each bound is finite somewhere, by component and by piece of the mesh."""
        finite = np.zeros((2, self.components or 1, pieces.count), dtype=bool)
        for side, bound in enumerate(self.values(rule)):
            for component, values in enumerate([] if bound is None else np.atleast_2d(bound)):
                finite[side, component] = pieces.sum(rule.cell_integrals(np.isfinite(values))) > 0
        return finite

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
            crossed = room[-1] < -1e-9 * size - 1e-13 * np.abs(values) - 1e-14 * abs(self.offset)
            words += " the Dirichlet data ({}) at {where}. The data must be within the bounds."
            shown = (part[nodes.order] + self.offset for part in (own, values))
            refuse(nodes.points, crossed[nodes.order], words, *shown)
        return room[0], room[1]
