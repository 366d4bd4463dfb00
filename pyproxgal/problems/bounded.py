"""Problems whose result is a field between bounds, and those of them that state a diffusion."""

import copy
import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .. import checks
from .._typing import Datum, Mesh
from ..constraints.base import Constraint
from ..constraints.boundary.bounds import BoundaryBounds
from ..constraints.bounds.constraint import Bounds
from ..constraints.bounds.fields import solution_of, unbounded, unclipped
from ..constraints.bounds.limits import Limits
from ..constraints.bounds.violation import warn_if_violated
from ..errors import InputError
from ..fem.data import NO_BOUND, bound_at, snapshot
from ..fem.spaces import PAIRS, Space, degrees, has_nodal_rule
from ..fem.timing import at_time
from ..mesh.boundary import FaceQuadrature
from ..mesh.domain import Domain, engine_for
from ..methods.iterate import Iterate
from ..methods.saddle import Saddle
from ..operators.base import Operator
from ..operators.diffusion.operator import Diffusion
from ..results.base import Outcome
from ..results.bounded import Result
from .boundary import result_of, warn_on_boundary
from .evolution import Evolving, Posed
from .limits import check_discretization
from .subproblem import Subproblem


def _bound(datum: Datum, sign: int) -> Datum:
    none = isinstance(datum, numbers.Real) and sign * float(datum) >= NO_BOUND
    return None if none else snapshot(datum)


def offset_for(operator: Operator, lower: Datum, upper: Datum, on_boundary: Any = None) -> float:
    """A value that a scalar u takes. It moves with any constant that is added to the data."""
    low, high = operator.scales.data
    if operator.space.leading:
        return 0.0
    if low <= high:
        return (low + high) / 2
    extremes, boundary = [Limits(lower, upper).extremes(operator.rule)], operator.dirichlet.boundary
    for name, parts in (on_boundary or {}).items():
        for part, datum in parts.items():
            faces = FaceQuadrature(boundary, boundary.select(part, name), 1)
            values, engine = bound_at(datum, faces, name), faces.engine
            extremes.append(
                (engine.max(values.max(initial=-math.inf)), math.inf)
                if name == "boundary_lower"
                else (-math.inf, engine.min(values.min(initial=math.inf)))
            )
    return operator.scales.rest(max(e[0] for e in extremes), min(e[1] for e in extremes))


def bounds_on(
    operator: Operator,
    lower: Datum,
    upper: Datum,
    order: int,
    pair: str,
    temperature: float = 0.0,
    on_boundary: Any = None,
) -> list[Constraint]:
    """The constraints, if there are any. `on_boundary` is what `constrained` gives."""
    with operator.rule.engine.together():  # the result's `u_tilde` goes on using the bounds
        lower, upper = _bound(lower, -1), _bound(upper, 1)
    limits = Limits(lower, upper, *operator.space.leading)._replace(offset=operator.offset)
    if temperature:
        limits.require_one(operator.rule)
    parts = operator.rule, operator.dirichlet, operator.scales
    inside = [Bounds(*parts, limits, order, pair, temperature)] if limits.given else []
    return [*inside, *([BoundaryBounds(operator, on_boundary, limits)] if on_boundary else [])]


class BoundedProblem(Evolving[Result]):
    def _result(self, problem: Saddle, iterate: Iterate, outcome: Outcome) -> Result:
        operator, first = problem.operator, next(iter(problem.constraints), None)
        if isinstance(first, Bounds):
            latent, force = (problem.parts(v)[0] for v in (iterate.latent, iterate.multiplier))
            solution = solution_of(first, operator.function, iterate.u, latent, force)
        else:
            solution = unbounded(operator.function(iterate.u))
        return result_of(problem, iterate, solution, outcome)

    def _check_accuracy(self, problem: Saddle, result: Result) -> None:
        if not problem.constraints:
            return
        first, last, scales = problem.constraints[0], result.history[-1], problem.operator.scales
        unsettled = 30 * last["residual"] + 1e-6 * problem.smallest
        noise = unsettled / math.sqrt(scales.volume) + 1e-13 * abs(scales.offset)
        with problem.engine.working():
            if isinstance(first, Bounds):
                warn_if_violated(result._solution.u, result._solution.limits, first.pair, noise)
            warn_on_boundary(problem, result, noise)

    def operator(self, alpha: float, previous: Any) -> Subproblem:
        """One proximal subproblem as an MFEM operator, with `Mult` and `GetGradient`.

        `previous` is the ψ that it is centred on: a datum, a result, or a vector of the operator.
        """
        if isinstance(previous, Result):
            if previous._solution.psi is None:
                raise InputError("previous is the result of a problem without bounds: it has no ψ.")
            previous = unclipped(previous._solution.psi)
        return Subproblem(self._current(), checks.positive("alpha", alpha), previous)


class DiffusionProblem(BoundedProblem):
    def __init__(
        self,
        mesh: Mesh,
        order: int,
        equation: Any,
        bounds: tuple[Datum, Datum],
        pair: str | None,
        comm: Any,
        temperature: float = 0.0,
    ) -> None:
        engine = engine_for(mesh, comm)
        self._order = order = checks.integer("order", order, 1)
        if pair is not None:
            checks.choice("pair", pair, PAIRS)
        check_discretization(engine, mesh, order, pair or "lumped")
        with engine.working():
            domain = Domain(engine, mesh, order + 1)
            self._pair = pair or (
                "lumped" if has_nodal_rule(domain.shapes, order) else "continuous"
            )
            with engine.together():
                self._bounds = snapshot(bounds[0]), snapshot(bounds[1])
            self._equation, self._temperature = equation, temperature
            self._offset: float | None = None  # the same on all meshes
            named = dict(zip(("lower", "upper"), bounds, strict=True)) | (equation.natural or {})
            self._domain = domain
            self._settle(named | vars(equation), lambda: self._parts(domain))

    def _space(self, domain: Domain) -> Space:
        return Space(domain, *degrees(domain.shapes, self._order, self._pair))

    def _pose(self, time: float, initial: Any) -> Posed:
        equation, (lower, upper) = at_time((self._equation, self._bounds), time)
        if getattr(equation, "linearize", None):  # which changes the iteration, and no solution
            equation = replace(equation, linearize=None)
        if equation is self._equation and not self._unsteady:
            operator = copy.copy(self._saddle.operator)
        else:
            with self._domain.engine.working():
                operator = self._operator(self._space(self._domain), equation)
        rest = lower, upper, self._order, self._pair, self._temperature, equation.natural
        return Posed(operator, lambda step: bounds_on(step, *rest), self._order, self._pair)

    def _discretize(self, domain: Domain) -> Saddle:
        return Saddle(*self._parts(domain))

    def _parts(self, domain: Domain) -> tuple[Operator, list[Constraint]]:
        order, pair = self._order, self._pair
        operator = self._operator(self._space(domain), self._equation)
        if self._offset is None:
            self._offset = offset_for(operator, *self._bounds, self._equation.natural)
        if self._offset:
            operator.shift(self._offset)
        (lower, upper), natural = self._bounds, self._equation.natural
        constraints = bounds_on(operator, lower, upper, order, pair, self._temperature, natural)
        return operator, constraints

    def _operator(self, space: Space, equation: Any) -> Operator:
        return Diffusion(space, equation, self._order)

    def solve_adaptive(
        self,
        tol: float | None = None,
        max_dofs: int | None = None,
        *,
        on_level: Callable[[Result], Any] | None = None,
        **solve_options: Any,
    ) -> Result:
        """Refine until the estimated H1 error is below `tol`, or a level would pass `max_dofs`.

        The result adds `estimate` and `levels`, and its `mesh` is the adapted one. `on_level` is
        called with the result of each level.
        """
        from .adaptive import Adaptive, solve_adaptive

        problem = Adaptive(self._current(), self._order, self._pair, self._discretize, self._result)
        with self._saddle.engine.working():
            result = solve_adaptive(problem, tol, max_dofs, on_level, solve_options)
        self._check_accuracy(self._saddle, result)
        return result
