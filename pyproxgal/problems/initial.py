"""Where a run in time starts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..fem.data import evaluate
from ..fem.spaces import Space
from ..fem.timing import at_time
from ..linalg.dense import WeightedProducts, join, solve
from ..mesh.domain import Points
from ..methods.time_steps import State
from ..results.base import BaseResult


def checked_times(times: Any) -> Array:
    try:
        values = np.array(times, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise InputError(
            "times must be two or more finite numbers, the first of which is the time of initial, "
            f"as in np.linspace(0, 1, 101); not {times!r}."
        )
    short = np.diff(values) <= np.maximum(4 * np.spacing(np.abs(values[1:])), 1e-200)
    if short.any():
        k = int(np.argmax(short))
        raise InputError(f"times must increase, but {values[k]} is followed by {values[k + 1]}.")
    return values


def _projected(space: Space, sample: Callable[[Points], Array]) -> Array:
    """Cell by cell, which keeps the total, and all the moments that a time step takes."""
    rule, parts = space.domain.rule_for(space.degree), []
    moments, tables = rule.moments(sample(rule), space.bases), rule.tables(space.bases)
    products = [WeightedProducts(table, table) for table in tables]
    for g, _, span in rule.chunks(max((basis.size for basis in space.bases), default=1)):
        masses = products[g](rule.cell_weights[g][span])
        parts.append(solve(masses, moments[g][span, :, None])[..., 0])
    return join(parts)


def initial_state(space: Space, initial: Any, time: float) -> tuple[State, Array]:
    """Also u's interpolant. A result of this very time brings its past, and so resumes its run."""
    before = None
    if isinstance(initial, BaseResult):
        u = initial._earlier().u
        if u.leading:
            raise InputError("initial has components, but this problem's u is a scalar.")
        sample = lambda points: u.sample(points, extend=True)
        if initial._before is not None and initial.time is not None:
            then, earlier = initial._before
            if abs(initial.time - time) <= 1e-6 * (initial.time - then):
                before = then, _projected(space, lambda p: earlier.sample(p, extend=True))
    else:
        datum = at_time(initial, time)
        sample = lambda points: evaluate(datum, points, "initial")
    nodal = np.array(sample(space.domain.at_nodes(space.bases)))
    return State(time, _projected(space, sample), before), nodal
