"""Solve, estimate, mark, refine."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..errors import ConvergenceError, InputError
from ..fem.functions import broken, interpolate
from ..mesh.domain import Domain
from ..mesh.refinement import Refiner
from ..methods.history import Record
from ..methods.iterate import Iterate
from ..methods.marking import bulk
from ..methods.options import Options
from ..methods.saddle import Saddle
from ..operators.diffusion.estimator import estimate
from ..operators.diffusion.operator import Diffusion
from ..results.base import Outcome
from ..results.bounded import Result
from .boundary import barriers_of
from .limits import check_discretization
from .run import run

_BULK = 0.85  # the share of the squared estimate that is refined
_LEAST_GAIN = 0.8  # the share of that which is taken to go in any case
_LEAST_GROWTH = 0.1  # a last level that the budget keeps smaller than this is not worth a solve
_MOST_LEVELS = 60
_OPTIONS = set(Options.__annotations__)


class Adaptive(NamedTuple):
    """A problem on its first mesh, and how to pose it on another."""

    first: Saddle
    order: int
    pair: str
    discretize: Callable[[Domain], Saddle]
    result: Callable[[Saddle, Iterate, Outcome], Result]


def solve_adaptive(
    start: Adaptive,
    tol: float | None,
    max_dofs: int | None,
    on_level: Callable[[Result], Any] | None,
    options: dict[str, Any],
) -> Result:
    if tol is None and max_dofs is None:
        raise InputError("solve_adaptive needs tol, max_dofs or both, to know when to stop.")
    target = 0.0 if tol is None else checks.positive("tol", tol)
    if isinstance(max_dofs, float) and max_dofs.is_integer():
        max_dofs = int(max_dofs)
    budget = math.inf if max_dofs is None else checks.integer("max_dofs", max_dofs, 1)
    if unknown := set(options) - _OPTIONS:
        raise InputError(
            f"solve_adaptive has no option {min(unknown)!r}; it has {sorted(_OPTIONS)}."
        )
    if start.first.dofs > budget:
        raise InputError(
            f"The first mesh already has {start.first.dofs:,} unknowns, more than "
            f"max_dofs={max_dofs:,}. Start from a coarser one."
        )
    engine, levels = start.first.engine, list[Record]()
    refiner = Refiner(start.first.space.domain, start.order + 1)
    problem = start.discretize(refiner.domain)
    automatic: dict[str, Any] = {"rtol": 1e-5}
    fraction = _BULK
    while True:
        try:
            result = run(problem, Options(**(automatic | options)), start.result, confirm=False)
        except ConvergenceError as error:
            if error.result is not None:
                error.result.levels = levels
            raise
        solution, domain = result._solution, problem.space.domain
        indicators = np.zeros(domain.mesh.GetNE())
        assert isinstance(problem.operator, Diffusion)
        fields = solution.u, solution.multiplier, solution.limits[:2]
        squares = estimate(problem.operator, *fields, not problem.temperature, barriers_of(result))
        for group, part in zip(domain.groups, squares, strict=True):
            indicators[group.ids] = part
        result.estimate = error_estimate = math.sqrt(engine.sum(indicators.sum()))
        levels.append(_level(len(levels), result))
        result.levels = list(levels)
        if on_level is not None:
            with engine.together():
                on_level(result)
        size = problem.size / np.ptp(domain.box, axis=0).max()
        if error_estimate <= (target or 1e-12 * size):
            return result
        if len(levels) == _MOST_LEVELS:
            raise ConvergenceError(
                f"After {_MOST_LEVELS} levels the estimate is still {error_estimate:.2e}. Raise "
                "tol, or look for a jump in the Dirichlet data, which no function in H1 can meet.",
                result,
            )
        # Near the end, refine no more than the tolerance needs, or than the budget allows.
        # Of the squared estimate that is marked, about as much goes as on the last level.
        gone = 1 - (error_estimate / levels[-2].estimate) ** 2 if len(levels) > 1 else 0.0
        gain = min(max(gone / fraction, _LEAST_GAIN), 1.0)
        fraction = min(_BULK, (1 - (0.9 * target / error_estimate) ** 2) / gain)
        room = (budget / problem.dofs - 1) * domain.cells / (1.15 * refiner.growth)
        marked = bulk(indicators, fraction, room, engine.max(indicators.max(initial=0)), engine.sum)
        if budget < (1 + _LEAST_GROWTH) * problem.dofs or not engine.any(marked.any()):
            break
        options.pop("initial", None)
        old = [interpolate(f, "L2", f.degree) for f in (solution.u, solution.multiplier)]
        new = refiner.refine(np.flatnonzero(marked), [(f.degree, f.coefficients) for f in old])
        u, force = (broken(refiner.domain, "initial", *f) for f in new)
        automatic["initial"] = result._earlier()._replace(u=u, multiplier=force)
        # The L2 error, which the increments measure, falls faster than the H1 error.
        automatic["rtol"] = min(max(0.3 * (error_estimate / size) ** 1.5, 1e-10), 1e-4)
        check_discretization(engine, refiner.domain.mesh, start.order, start.pair)
        problem = start.discretize(refiner.domain)
        if problem.dofs > budget:
            break
    if tol is not None and engine.rank == 0:
        warnings.warn(
            f"max_dofs={max_dofs:,} stopped the refinement at an estimated error of "
            f"{error_estimate:.2e}, above tol={tol:.2e}.",
            stacklevel=3,
        )
    return result


def _level(number: int, result: Result) -> Record:
    return Record(
        level=number,
        cells=result._domain.cells,
        dofs=result.dofs,
        estimate=result.estimate,
        iterations=result.iterations,
        linear_solves=result.linear_solves,
    )
