"""Problems in time: each stage of the scheme is one more solve of the same saddle-point problem."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Any, Generic, NamedTuple

import numpy as np

from .. import checks
from .._typing import Array, Datum
from ..constraints.base import Constraint
from ..constraints.bounds.constraint import Bounds
from ..constraints.bounds.limits import Limits
from ..constraints.bounds.ratchet import Ratchet
from ..errors import ConvergenceError, InputError
from ..fem.data import snapshot
from ..fem.timing import at_time, unsteady
from ..io.progress import Timeline
from ..linalg.dense import join
from ..methods.history import Record
from ..methods.iterate import Iterate
from ..methods.options import Options
from ..methods.saddle import Saddle
from ..methods.stepping import Conserving, Stepping
from ..methods.time_steps import Stage, State, advance
from ..operators.base import Operator
from ..operators.time_step import TimeStep
from ..results.base import BaseResult, Outcome
from .base import Problem
from .initial import checked_times, initial_state
from .run import R, run

_OPTIONS = {field.name for field in fields(Options)} - {"initial"}


class Posed(NamedTuple):
    """A problem with its data fixed at some time, from which `at` can move them."""

    operator: Operator  # the run's own, so that it may be shifted
    constraints: Callable[[Operator], list[Constraint]]
    order: int
    pair: str = "lumped"


class Evolving(Problem[R]):
    _unsteady: str | None = None  # why there is no steady problem, and so no `_saddle`

    def _settle(
        self, named: dict[str, Datum], parts: Callable[[], tuple[Operator, list[Constraint]]]
    ) -> None:
        """Make the steady problem. What may yet be right in time is left for `solve` to refuse."""
        self._unsteady, hint, made = unsteady(named), unsteady(named, lone=True), None
        try:
            if not self._unsteady:
                made = parts()
                self._saddle = Saddle(*made)  # nothing may hold u but a capacity
        except InputError as error:
            if made is None and not hint:
                raise
            self._unsteady = f"{error} {hint or ''}".strip()

    def _current(self, initial: Any = None) -> Saddle:
        if self._unsteady:
            raise InputError(self._unsteady)
        return self._saddle

    def _pose(self, time: float, initial: Any) -> Posed:
        raise NotImplementedError

    def evolve(
        self,
        initial: Any,
        times: Any,
        capacity: Datum = 1,
        conserve: bool = False,
        irreversible: bool = False,
        **solve_options: Any,
    ) -> Iterator[R]:
        """Add capacity·∂u/∂t to the equation, and yield the result at each of `times[1:]`.

        The scheme is of second order and L-stable. Data with a parameter `t` depend on time. A step
        that fails raises `ConvergenceError`, with its `time` and the last good `result`.

        initial: a datum for u at `times[0]`, or a result. One of that time resumes its run.
        conserve: keep the bounds from changing the total ∫capacity·u.
        irreversible: keep u from falling.
        solve_options: as for `solve`. `progress` is one line for the whole run.
        """
        times = checked_times(times)
        for name, flag in ("conserve", conserve), ("irreversible", irreversible):
            checks.choice(name, bool(flag) if isinstance(flag, np.bool_) else flag, (False, True))
        if unknown := set(solve_options) - _OPTIONS:
            raise InputError(f"evolve has no option {min(unknown)!r}; it has {sorted(_OPTIONS)}.")
        options, start = Options(**solve_options), float(times[0])
        posed = self._pose(float(times[1]), at_time(initial, start))
        with posed.operator.rule.engine.working():
            evolution = _Evolution(self, posed, options, initial, start)
            evolution.set_up(float(times[1]), capacity, conserve, irreversible)
        return evolution.results(times)


class _BadStep(ConvergenceError, InputError):
    """A step failed because data that were valid at the start are so no longer."""


class _Evolution(Generic[R]):
    """It keeps the last two values of u and the last result, and nothing older."""

    def __init__(
        self, problem: Evolving[R], posed: Posed, options: Options, initial: Any, time: float
    ) -> None:
        self._problem, self._posed, steady = problem, posed, posed.operator
        self._options, self._progress = replace(options, progress=False), options.progress
        self._engine = engine = steady.rule.engine
        now, nodal = initial_state(steady.space, initial, time)
        # The offset is a value that u takes. With no Dirichlet data, only the start tells one.
        low, high = (bound + steady.offset for bound in steady.scales.data)
        lowest, highest = (
            engine.min(nodal.min(initial=math.inf)),
            engine.max(nodal.max(initial=-math.inf)),
        )
        steady.shift(min(max(0.0, min(low, lowest)), max(high, highest)))
        before = now.before and (now.before[0], now.before[1] - steady.offset)
        self._now = State(time, now.u - steady.offset, before)
        self._latest = nodal - steady.offset  # the last u, which is continuous
        self._multiplier = np.zeros(0)
        self._good = initial if isinstance(initial, BaseResult) else None

    def set_up(self, time: float, capacity: Datum, conserve: bool, irreversible: bool) -> None:
        posed, now = self._posed, self._now
        with self._engine.together():
            capacity = snapshot(at_time(capacity, time))
        step = TimeStep(posed.operator, capacity).following(time, 1 / (time - now.time), now.u)
        if conserve and not step.mean_capacity:
            raise InputError("conserve needs a capacity: with none, there is no total to hold.")
        self._given = given = posed.constraints(step)
        bounded = any(isinstance(constraint, Bounds) for constraint in given)
        if irreversible and not bounded:
            limits = Limits(-math.inf, None)._replace(offset=step.offset)
            given.insert(0, Bounds(step.rule, step.dirichlet, step.scales, limits, *posed[2:]))
        self._ratchet = Ratchet() if irreversible else None
        self._floor = self._latest if posed.pair == "lumped" else now.u
        # With a temperature no bound is ever reached, and the multiplier is a source.
        conserve = conserve and (bounded or irreversible) and not given[0].temperature
        self._saddle = (Conserving if conserve else Stepping)(step, given)

    def results(self, times: Array) -> Iterator[R]:
        peak = self._engine.max(np.abs(self._latest).max(initial=0))
        with Timeline(self._engine, self._progress, len(times) - 1) as timeline:
            for k in range(1, len(times)):
                time = float(times[k])
                try:
                    result = self._step(time)
                except (ConvergenceError, InputError) as error:
                    raise self._failure(error, time) from error.__cause__
                # The start may be rough, and what is left of a u that has died away is noise.
                size = self._engine.max(np.abs(self._latest).max(initial=0))
                peak = max(peak, size)
                if k == len(times) - 1 and size > peak / 10:
                    self._problem._check_accuracy(self._saddle, result)
                timeline.report(k, time, result.linear_solves)
                self._good = result
                yield result

    def _failure(self, error: Exception, time: float) -> ConvergenceError:
        message = f"The step from t = {self._now.time:.9g} to t = {time:.9g} failed. {error}"
        if isinstance(error, InputError):
            return _BadStep(message, self._good, time)
        message += " Shorter time steps may help."
        if isinstance(self._saddle, Conserving):
            message += " With conserve=True, the total must also fit between the bounds."
        return ConvergenceError(message, self._good, time)

    def _step(self, time: float) -> R:
        saddle = self._saddle
        self._history: list[Record] = []
        if saddle.operator.mean_capacity:
            self._now = self._advanced(time)
        else:  # a load step has no past
            self._now = State(time, self._solve(Stage(time, 1.0, self._latest, self._latest)))
        solves = sum(record["newton_steps"] for record in self._history)
        outcome = Outcome(True, saddle.dofs, solves, self._history, time)
        result = self._problem._result(saddle, self._iterate, outcome)
        if (before := self._now.before) is not None:
            result._before = before[0], saddle.operator.function(before[1])
        return result

    def _advanced(self, time: float) -> State:
        now, kept = self._now, (self._latest, self._floor, self._multiplier)
        try:
            return advance(now, time, self._solve, self._latest)
        except ConvergenceError:
            if now.before is None or not isinstance(self._saddle, Conserving):
                raise
        # Where u decays within a step, a second-order scheme can ask for less than nothing.
        self._saddle.force = 0.0
        self._latest, self._floor, self._multiplier = kept
        return advance(now._replace(before=None), time, self._solve, self._latest)

    def _solve(self, stage: Stage) -> Array:
        saddle = self._saddle
        with self._engine.working():
            step = saddle.operator.following(stage.time, stage.rate, stage.past)
            self._given = constraints = [c.at(stage.time, step) for c in self._given]
            if self._ratchet and isinstance(bounds := constraints[0], Bounds):
                raised = self._ratchet.raised(bounds, self._floor, step.function(self._floor))
                constraints = [raised, *constraints[1:]]
            saddle.move_on(step, constraints)
            guess, size = stage.guess, sum(constraint.size for constraint in constraints)
            if not step.linear and self._engine.any(
                not np.isfinite(join(step.residual(guess))).all()
            ):
                guess = self._latest
            force = self._multiplier if len(self._multiplier) == size else np.zeros(size)
            self._options.initial = Iterate(np.zeros(0), guess, np.zeros(0), force, ())
        stage_run = run(saddle, self._options, self._keep)
        self._history += stage_run.history
        saddle.took(stage_run.linear_solves)
        self._latest = self._floor = self._iterate.u
        self._multiplier = self._iterate.multiplier
        return self._latest

    def _keep(self, saddle: Saddle, iterate: Iterate, outcome: Outcome) -> Any:
        """Only a callback needs the result of a stage."""
        self._iterate = self._saddle.finish(iterate)
        wanted = self._options.callback is not None
        return self._problem._result(saddle, iterate, outcome) if wanted else outcome
