"""Run the proximal loop on a discretization, and turn its iterates into results."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from .._typing import Array
from ..constraints.bounds.fields import solution_of
from ..constraints.bounds.start import Earlier, cold_start, warm_start
from ..engines.base import SolverError
from ..errors import ConvergenceError, InputError
from ..io.progress import Reporter
from ..methods.history import Record
from ..methods.newton import Iterate
from ..methods.proximal import NewtonError, Progress, ProximalLoop, Settings
from ..methods.saddle import Discretization
from ..methods.steps import as_rule
from ..results.base import BaseResult, Outcome
from ..results.bounded import Result

Callback = Callable[[Record], Any]


def _newton_limit(newton_steps: Any) -> Callable[[int], int | None] | None:
    if callable(newton_steps):
        return lambda k: (
            None
            if (limit := newton_steps(k)) is None
            else checks.integer(f"newton_steps({k})", limit, 1)
        )
    if newton_steps is None:
        return None
    constant = checks.integer("newton_steps", newton_steps, 1)
    return lambda k: constant


def solve(
    problem: Discretization,
    *,
    rtol: float = 1e-7,
    atol: float = 0.0,
    steps: Any = None,
    max_iterations: int = 200,
    newton_steps: Any = None,
    initial: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    condense: bool = True,
) -> Result:
    engine, scales = problem.engine, problem.scales
    rtol, atol = checks.non_negative("rtol", rtol), checks.non_negative("atol", atol)
    max_iterations = checks.integer("max_iterations", max_iterations, 1)
    rule, limit = None if steps is None else as_rule(steps), _newton_limit(newton_steps)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one record, not {callback!r}.")
    if isinstance(initial, BaseResult) and not isinstance(initial, Result):
        raise InputError("initial is the result of another kind of problem.")
    root_volume = math.sqrt(scales.volume)
    if not atol:  # a relative tolerance cannot be met by u = 0
        atol = min(rtol, 1e-12) * scales.smallest * root_volume
    history: list[Record] = []
    iterate: Iterate | None = None

    def result(converged: bool = False) -> Result:
        assert iterate is not None
        solves = sum(record["newton_steps"] for record in history)
        solution = solution_of(problem, iterate)
        return Result(
            solution, Outcome(converged, problem.dofs, solves, list(history)), scales.response
        )

    with engine.working(), Reporter(engine, progress) as reporter:
        try:
            problem.assemble(condense)
            solver = problem.system.solver
            solver.reset()
            if problem.equation.bounded:
                if isinstance(initial, Result):
                    initial = Earlier(initial._solution.u, initial._solution.multiplier)
                if isinstance(initial, Earlier):
                    iterate, first = warm_start(
                        problem, initial.u, initial.multiplier, rule is None
                    )
                else:
                    iterate, first = cold_start(problem, initial, rule is None)
                far = np.minimum(*problem.entropy.room(problem.entropy.value(iterate.anchor)))
                noise = 1e-14 * math.sqrt(engine.dot(far * far, problem.latent.weights))
                settings = Settings(
                    rtol, atol, rule, limit, first, scales.size * root_volume, noise
                )
                iterates = iter(ProximalLoop(problem, iterate, settings))
            else:
                nothing: Array = np.zeros(0)
                iterate = Iterate(
                    np.zeros(problem.free.size), problem.lift, nothing, nothing, nothing
                )
                iterates = _galerkin(problem, iterate, rtol)
            for k, step in zip(range(1, max_iterations + 1), iterates, strict=False):
                iterate = step.iterate
                record = Record(
                    k=k,
                    alpha=step.alpha,
                    increment=step.increment,
                    residual=step.residual,
                    newton_steps=step.newton_steps,
                    krylov_iterations=solver.iterations,
                )
                solver.iterations = 0
                history.append(record)
                reporter.report(record, callback, partial(result, step.converged))
                if step.converged:
                    return result(True)
        except (SolverError, NewtonError) as error:
            raise ConvergenceError(
                f"The solve failed in iteration {len(history) + 1}: {error}. Check that the "
                "problem has a unique solution, and try steps=None or a larger rtol.",
                iterate and result(),
            ) from None
    last = history[-1]
    raise ConvergenceError(
        f"No convergence in {max_iterations} iterations: the last increment is "
        f"{last.increment:.2e} and the constraint's residual {last.residual:.2e}. "
        "Raise max_iterations or rtol"
        + (", or let the steps be automatic (steps=None)." if rule else "."),
        result(),
    )


def _galerkin(problem: Discretization, start: Iterate, rtol: float) -> Iterator[Progress]:
    """With no bounds, one linear solve."""
    tolerance = min(max(rtol / 1000, 1e-13), 1e-6)
    iterate = problem.correct(start, [], start.multiplier, tolerance)
    yield Progress(iterate, 0.0, problem.norm(iterate.u - start.u), 0.0, tolerance, True, 1, True)
