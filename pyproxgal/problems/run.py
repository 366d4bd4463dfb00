"""Run the method on a problem, report its iterations, and turn its iterates into results."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ..engines.base import SolverError
from ..errors import ConvergenceError
from ..io.progress import Reporter
from ..methods.history import Record
from ..methods.iterate import Iterate, NewtonError
from ..methods.options import Options
from ..methods.proximal import iterates
from ..methods.saddle import Saddle
from ..results.base import BaseResult, Outcome

R = TypeVar("R", bound=BaseResult)


def run(
    problem: Saddle,
    options: Options,
    make: Callable[[Saddle, Iterate, Outcome], R],
    confirm: bool = True,
) -> R:
    """Unless it must `confirm`, a solve that starts near its solution may stop on a proof."""
    engine, initial = problem.engine, options.initial
    if isinstance(initial, BaseResult):
        initial = initial._earlier()
    history: list[Record] = []
    iterate: Iterate | None = None

    def result(converged: bool = False) -> R:
        assert iterate is not None
        solves = sum(record["newton_steps"] for record in history)
        return make(problem, iterate, Outcome(converged, problem.dofs, solves, list(history)))

    with engine.working(), Reporter(engine, options.progress) as reporter:
        try:
            problem.prepare(options.condense, options.preconditioner)
            iterate, first = problem.start(initial, options.automatic)
            confirm = confirm and not isinstance(initial, Iterate)
            steps = iterates(problem, iterate, first, options, confirm)
            for k, step in zip(range(1, options.max_iterations + 1), steps, strict=False):
                iterate = step.iterate
                record = Record(
                    k=k,
                    alpha=step.alpha,
                    increment=step.increment,
                    residual=step.residual,
                    newton_steps=step.newton_steps,
                    krylov_iterations=problem.solver.iterations,
                )
                problem.solver.iterations = 0
                history.append(record)
                reporter.report(record, options.callback, partial(result, step.converged))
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
        f"No convergence in {options.max_iterations} iterations: the last increment is "
        f"{last.increment:.2e} and the constraint's residual {last.residual:.2e}. "
        "Raise max_iterations or rtol"
        + (", or let the steps be automatic (steps=None)." if options.rule else "."),
        result(),
    )
