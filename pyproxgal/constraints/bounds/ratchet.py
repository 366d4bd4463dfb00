"""Keep u from falling: its last value becomes a lower bound."""

import copy

import numpy as np

from ..._typing import Array
from ...fem.functions import Function, Polynomial
from ...mesh.domain import Points
from ..entropies import entropy_for
from .constraint import Bounds
from .limits import Limits


class Ratchet:
    """It acts at the pair's own points, so Dirichlet data may fall. An upper bound outranks it."""

    _floor: Array | float = -np.inf

    def raised(self, bounds: Bounds, u: Array, function: Polynomial) -> Bounds:
        """The bounds, with the lower one at least this u, which is also given as a function."""
        lower, upper = bounds.bounds
        # u meets the last floor only to the tolerance, and must not slip by that in each step.
        floor = np.maximum(self._floor, bounds._sample_cells(u))
        self._floor = floor = floor if upper is None else np.minimum(floor, upper)
        raised = copy.copy(bounds)
        lower = floor if lower is None else np.maximum(lower, floor)
        raised.bounds, raised.entropy = [lower, upper], entropy_for(lower, upper, *bounds.sizes[:2])
        raised.limits = bounds.limits._replace(lower=_highest(bounds.limits, function))
        return raised


def _highest(limits: Limits, u: Polynomial) -> Function:
    """The lower bound at any points, for the result."""
    given = limits._replace(offset=0.0)

    def values(points: Points) -> Array:
        return np.clip(u.at(points), *given.values(points))

    return Function(u.domain, "lower", u.degree, values)
