"""A bound on the gradient: plastic torsion, sandpiles, and the eikonal equation."""

from typing import Any

from .. import checks
from .._typing import Datum, Mesh, Part
from ..constraints.base import Constraint
from ..constraints.gradient.constraint import GradientBound
from ..errors import InputError
from ..fem.data import evaluate, snapshot
from ..fem.spaces import Space
from ..fem.timing import at_time
from ..mesh.domain import Domain, engine_for
from ..methods.iterate import Iterate
from ..methods.saddle import Saddle
from ..operators.base import Operator
from ..operators.diffusion.equation import Equation
from ..operators.diffusion.operator import Diffusion
from ..results.base import Outcome
from ..results.gradient import GradientResult
from .bounded import offset_for
from .evolution import Evolving, Posed
from .limits import check_discretization

# Nothing beside any load, but it keeps the problem's scales finite.
_NO_DIFFUSION = 1e-100


def gradient_bound(operator: Operator, bound: Datum, name: str = "max_gradient") -> GradientBound:
    with operator.rule.engine.together():  # the result goes on using the bound
        bound = snapshot(bound)
    return GradientBound(operator.dirichlet, operator.scales, bound, name)


def gradient_result(problem: Saddle, iterate: Iterate, outcome: Outcome) -> GradientResult:
    constraint, flux = problem.constraints[-1], problem.parts(iterate.multiplier)[-1]
    assert isinstance(constraint, GradientBound)
    functions = {
        "u": problem.operator.function(iterate.u),
        # Within a cell, λ has modes that act on no u, and that do not vanish with h.
        "multiplier": constraint.latent.cell_means("multiplier", -flux),
    }
    return GradientResult(functions, constraint.datum, constraint.flux, outcome)


class _GradientProblem(Evolving[GradientResult]):
    def __init__(
        self, mesh: Mesh, order: int, equation: Equation, bound: Datum, name: str, comm: Any
    ) -> None:
        engine = engine_for(mesh, comm)
        order = checks.integer("order", order, 1)
        check_discretization(engine, mesh, order, "lumped", mesh.Dimension())
        self._data, self._name, self._order = (equation, bound), name, order
        with engine.working():
            self._space = Space(Domain(engine, mesh, order + 1), order, order)
            self._settle(vars(equation) | {name: bound}, self._parts)

    def _parts(self) -> tuple[Operator, list[Constraint]]:
        equation, bound = self._data
        operator = Diffusion(self._space, equation, self._order)
        operator.shift(offset_for(operator, None, None))
        return operator, [gradient_bound(operator, bound, self._name)]

    def _pose(self, time: float, initial: Any) -> Posed:
        equation, bound = at_time(self._data, time)
        with self._space.domain.engine.working():
            operator = Diffusion(self._space, equation, self._order)
        return Posed(operator, lambda step: [gradient_bound(step, bound, self._name)], self._order)

    def _result(self, problem: Saddle, iterate: Iterate, outcome: Outcome) -> GradientResult:
        return gradient_result(problem, iterate, outcome)


class GradientProblem(_GradientProblem):
    """−div(diffusion ∇u) = load, subject to |∇u| ≤ max_gradient. `order` is the degree of u."""

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        max_gradient: Datum,
        load: Datum = 0,
        diffusion: Datum = 1,
        dirichlet: Datum = 0,
        neumann: dict[Part, Datum] | None = None,
        comm: Any = None,
    ) -> None:
        equation = Equation(load, dirichlet, neumann, diffusion, pins=True)
        super().__init__(mesh, order, equation, max_gradient, "max_gradient", comm)


class EikonalProblem(_GradientProblem):
    """|∇u| = slowness: the time of first arrival from the Dirichlet parts, or the distance.

    That is the largest u whose gradient obeys the bound. `order` is the degree of u.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        slowness: Datum = 1,
        dirichlet: Datum = 0,
        comm: Any = None,
    ) -> None:
        equation = Equation(1, dirichlet, None, _NO_DIFFUSION, pins=True)
        super().__init__(mesh, order, equation, slowness, "slowness", comm)
        evaluate(slowness, self._current().operator.rule, "slowness")  # it must be finite

    def _pose(self, time: float, initial: Any) -> Posed:
        raise InputError("The eikonal equation has no time derivative. Use GradientProblem.")

    def _result(self, problem: Saddle, iterate: Iterate, outcome: Outcome) -> GradientResult:
        result = gradient_result(problem, iterate, outcome)
        result._eikonal = True
        return result

    def solve(self, rtol: float = 1e-5, *options: Any, **named: Any) -> GradientResult:
        """As for any problem, but ridges limit the accuracy, so `rtol` is larger by default."""
        return super().solve(rtol, *options, **named)
