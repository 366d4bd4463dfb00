"""The proximal loop: the paper's algorithm, for every operator and constraint."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from ..engines.base import SolverError
from ..linalg.system import Springs
from .iterate import FirstStep, Iterate, NewtonError, Progress
from .newton import Newton
from .options import Options
from .saddle import Saddle
from .step_control import AutomaticSteps, ChosenSteps, LeapingSteps, StepControl
from .stopping import Stopping

_MOST_UNSOLVED = 6  # subproblems in a row
_MOST_LEAPS = 15


def proximal(
    problem: Saddle, start: Iterate, steps: StepControl, newton: Newton, stopping: Stopping
) -> Iterator[Progress]:
    """The outer iterates, without end."""
    last = Progress(start, 0.0, problem.size / 10, math.inf, 0.0)
    averaged = any(constraint.averaged for constraint in problem.constraints)
    guess, total, unsolved = start, 0.0, 0
    del start  # an iterate takes much memory
    for k in itertools.count(1):
        problem.centre_on(last.iterate)
        new = steps.take(k, last, guess, partial(newton.solve, k, last))
        last = new._replace(newton_steps=newton.count(), converged=stopping.holds(last, new))
        yield last
        total += new.alpha
        guess = new.iterate.part_way(guess, new.alpha / total if averaged else 1)
        unsolved = 0 if new.solved else unsolved + 1
        if unsolved == _MOST_UNSOLVED:
            raise NewtonError(f"Newton's method stalled at a residual of {new.residual:.1e}")


def iterates(
    problem: Saddle, start: Iterate, first: FirstStep, options: Options, confirm: bool = True
) -> Iterator[Progress]:
    """Put the method together. Unless it must `confirm`, it may stop after a large increment."""
    if problem.operator.linear and not problem.constraints:
        return _galerkin(problem, start, options.rtol)
    stopping = Stopping(problem, start, options, confirm)
    newton = Newton(problem, stopping, options)
    if options.rule:
        steps = ChosenSteps(options.rule, math.inf if options.counted else first.natural)
        return proximal(problem, start, steps, newton, stopping)
    if first.leap > 1:
        return _leaping(problem, start, first, newton, stopping)
    return proximal(problem, start, AutomaticSteps(problem, first.natural), newton, stopping)


def _leaping(
    problem: Saddle, start: Iterate, first: FirstStep, newton: Newton, stopping: Stopping
) -> Iterator[Progress]:
    """Huge steps. If the start was not as near as it seemed, natural ones from the same ψ."""
    centre = start.latent
    with suppress(NewtonError, SolverError):
        leaps = proximal(problem, start, LeapingSteps(problem, first), newton, stopping)
        for progress in itertools.islice(leaps, _MOST_LEAPS):
            yield progress
            start = progress.iterate
    problem.solver.reset()
    start = Iterate(start.unknowns, start.u, centre, 0 * centre, problem.anchors_at(centre))
    yield from proximal(problem, start, AutomaticSteps(problem, first.natural), newton, stopping)


def _galerkin(problem: Saddle, start: Iterate, rtol: float) -> Iterator[Progress]:
    """With nothing to iterate on, one linear solve."""
    tolerance = min(max(rtol / 1000, 1e-13), 1e-6)
    iterate = problem.solve(start, [], tolerance, Springs())
    increment = problem.norm(iterate.u - problem.operator.dirichlet.lift)
    if not math.isfinite(increment):
        raise SolverError("the solution is not finite")
    yield Progress(iterate, 0.0, increment, 0.0, tolerance, newton_steps=1, converged=True)
