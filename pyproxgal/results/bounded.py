"""What a problem with bounds returns."""

from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from .._typing import Array, Datum
from ..constraints.base import Earlier
from ..constraints.bounds.fields import Solution, feasible, from_latent
from ..constraints.bounds.limits import Limits
from ..constraints.bounds.violation import violation
from ..fem.data import bound_at
from ..fem.functions import Function, Polynomial
from ..mesh.domain import Points, Quadrature
from ..methods.history import Record
from .base import BaseResult, Outcome
from .field import Field

if TYPE_CHECKING:
    from ..io.plots import Picture


class KKT(NamedTuple):
    """The residuals of the optimality conditions, as in the paper's Experiment 2."""

    complementarity: float
    primal_feasibility: float
    dual_feasibility: float


def _drawn(bound: Datum, name: str, points: Points) -> Array:
    values = bound_at(bound, points, name)
    return np.where(np.isinf(values), np.nan, values)


def _any_component(signs: Function) -> Function:
    """At each point, the first component that is not zero."""
    if not signs.leading:
        return signs

    def values(points: Points) -> Array:
        own = signs.at(points)
        return np.take_along_axis(own, np.abs(own).argmax(axis=0)[None], 0)[0]

    return Function(signs.domain, signs.name, signs.degree, values)


class Result(BaseResult):
    """The solution of a problem with bounds.

    `u` is the finite element solution. `u_feasible` and the less accurate `u_tilde` = R(`psi`) lie
    within the bounds at every point. `multiplier` is positive on the lower obstacle and negative
    on the upper one.
    """

    _KIND = "bounded"
    _FIELDS: ClassVar[tuple[str, ...]] = (
        "u",
        "u_feasible",
        "u_tilde",
        "psi",
        "multiplier",
        "contact",
    )
    estimate: float | None = None  # of the H1 error, from `solve_adaptive`

    def __init__(self, solution: Solution, outcome: Outcome, response: float) -> None:
        super().__init__(solution.u.domain, outcome)
        self._solution = solution
        self._response = response  # the displacement per force density, across the domain
        self.u = Field(solution.u)
        self.u_tilde = self.u if solution.psi is None else Field(from_latent(solution))
        self._feasible = Field(feasible(solution)) if solution.limits.given else self.u
        self.psi = None if solution.psi is None else Field(solution.psi)
        self.multiplier = Field(solution.multiplier)
        self.levels: list[Record] = []
        self._violation: float | None = None

    @property
    def u_feasible(self) -> Field:
        """u clipped to the bounds: feasible at every point, and nowhere less accurate than u."""
        return self._feasible

    @property
    def violation(self) -> float:
        """The largest distance of u from the bounds, over nodes and quadrature points."""
        if self._violation is None:
            self._violation = violation(self._solution.u, self._solution.limits)
        return self._violation

    def _gaps(self, field: Function, points: Points) -> tuple[Array, Array]:
        lower, upper = self._solution.limits.values(points)
        values, far = field.at(points), np.full(points.size, np.inf)
        return (far if lower is None else values - lower, far if upper is None else upper - values)

    def kkt(self) -> KKT:
        """The optimality residuals, with the nearer bound as the obstacle at each point.

        They are |∫λ·(u − bound)|, the integral of how far u is beyond the bound, and that of |λ|
        where it pulls towards the bound.
        """
        if self.psi is None:
            return KKT(0.0, 0.0, 0.0)
        rule = Quadrature(self._domain, 2 * self._solution.u.degree + 3)
        below, above = self._gaps(self._solution.u, rule)
        gap = np.minimum(below, above)
        push = np.where(below <= above, 1, -1) * self._solution.multiplier.at(rule)
        total = lambda values: float(np.sum(rule.integrate(values)))
        return KKT(
            abs(total(push * np.where(gap < np.inf, gap, 0))),
            total(np.maximum(-gap, 0)),
            total(np.maximum(-push, 0)),
        )

    @property
    def contact(self) -> Field:
        """1 where the lower obstacle bears a force, −1 where the upper one does, 0 elsewhere."""
        solution, response, bounded = self._solution, self._response, self.u_tilde._function

        def values(points: Points) -> Array:
            below, above = self._gaps(bounded, points)
            push = response * solution.multiplier.at(points)
            return (push > below).astype(float) - (-push > above)

        contact = Function(self._domain, "contact", solution.u.degree, values, *bounded.leading)
        contact.links = bounded.links
        return Field(contact)

    def _earlier(self) -> Earlier:
        return Earlier(self._solution.u, self._solution.multiplier)

    def _picture(self) -> "Picture":
        from ..io.plots import Chart, Picture

        solution = self._solution
        fields: dict[str, Function] = {"u": self.u_feasible._function}
        charts = [Chart("convergence", self.history, ["increment", "residual"])]
        if self.levels:
            charts.append(Chart("estimated $H^1$ error", self.levels, ["estimate"], "dofs"))
        if self.psi is not None:
            fields["contact"] = _any_component(self.contact._function)
        bounds = {name: partial(_drawn, b, name) for name, b in solution.limits.given.items()}
        return Picture(
            fields, charts, bounds if self._domain.dim == 1 and not solution.u.leading else {}
        )

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        from ..io.stored_bounds import storable

        solution = self._solution
        functions = {"u": solution.u, "multiplier": solution.multiplier}
        if solution.psi is not None:
            functions["psi"] = solution.psi
        if solution.sides is not None:
            functions["sides"] = solution.sides
        constants = {}
        for name, datum in solution.limits.given.items():
            bound = storable(name, datum, solution.u)
            if isinstance(bound, Polynomial):
                functions[name] = bound
            else:
                constants[name] = bound
        header = {"bounds": constants, "response": self._response, "violation": self.violation}
        return header | {"estimate": self.estimate, "levels": self.levels}, functions

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        u, psi = functions["u"], functions.get("psi")
        lower, upper = (functions.get(n, header["bounds"].get(n)) for n in ("lower", "upper"))
        limits = Limits(lower, upper, *u.leading)
        solution = Solution(u, psi, functions["multiplier"], limits, functions.get("sides"))
        result = cls(solution, outcome, header["response"])
        result._violation = header.get("violation")
        result.estimate = header["estimate"]
        result.levels = [Record(record) for record in header["levels"]]
        return result
