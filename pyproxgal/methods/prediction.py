"""Improve the guess for a time step with nodal bounds, before any linear solve.

In a short step the mass rules the matrix, so a few projected Gauss–Seidel sweeps solve it nearly.
Newton's method would need several solves just for the ripples where u rests on a bound.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..constraints.bounds.constraint import Bounds
from ..constraints.bounds.latent import LumpedLatent
from ..linalg.dense import join
from ..linalg.levels import sweep_projected
from .iterate import Iterate
from .saddle import Saddle

_MOST_ROUNDS = 12
_SLOWEST = 0.6  # the share of its change that a round may leave to the next
_LEAST_MASS = 0.02  # its share of the diagonal
_SETTLED = 1e-9  # relative to u's size

# b − A x, given x and the mask of its entries that are off the bounds.
Residual = Callable[[Array, Array], Array]


def predicted(problem: Saddle, guess: Iterate, residual_at: Residual) -> Iterate:
    """For a linear operator. Where sweeps cannot help, the guess as it is."""
    if len(problem.constraints) != 1 or problem.temperature:
        return guess
    (bounds,), system, scales = problem.constraints, problem.system, problem.operator.scales
    if not isinstance(bounds, Bounds) or not isinstance(nodes := bounds.latent, LumpedLatent):
        return guess
    dim, engine = problem.space.domain.dim, problem.engine
    width = (scales.volume / problem.space.total) ** (1 / dim)
    if dim == 1 or scales.reaction * scales.compliance(width) < _LEAST_MASS:  # 1D solves are cheap
        return guess
    block, none = system.operator.own_block(), np.zeros(nodes.size)
    lower = none - np.inf if bounds.bounds[0] is None else bounds.bounds[0]
    upper = none + np.inf if bounds.bounds[1] is None else bounds.bounds[1]
    x = np.clip(nodes.pick(problem.space.cells(guess.u)), lower, upper)
    free = lambda x: np.minimum(x - lower, upper - x) > 1e-14 * bounds.sizes.size
    residual, last = system.unbalanced(x), np.inf
    for count in range(_MOST_ROUNDS):
        step = sweep_projected(block, residual, lower - x, upper - x)
        moved = engine.max(np.nan_to_num(np.abs(step).max(initial=0), nan=np.inf))
        if not moved < last:  # as with strong advection
            if count <= 1:
                return guess
            break
        x += step
        residual = residual_at(x, free(x))
        if moved > _SLOWEST * last or moved <= _SETTLED * bounds.sizes.size:
            break
        last = moved
    u = join(nodes.cells(x)) + problem.operator.dirichlet.lift
    return replace(guess, u=u, multiplier=np.where(free(x), 0, -residual / nodes.weights))
