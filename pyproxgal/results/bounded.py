"""What a problem with bounds returns."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .._typing import Array
from ..constraints.bounds.fields import Bounded, Solution
from ..fem.data import bounds_at, evaluate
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


class Result(BaseResult):
    """The solution of a problem with bounds.

    `u` is the finite element solution, and `u_tilde` = R(`psi`) lies within the bounds at every
    point. `multiplier` is positive on the lower obstacle and negative on the upper one.
    """

    _KIND = "bounded"
    _FIELDS = ("u", "u_tilde", "psi", "multiplier", "contact")
    estimate: float | None = None  # of the H1 error, from `solve_adaptive`

    def __init__(self, solution: Solution, outcome: Outcome, response: float) -> None:
        super().__init__(solution.u.domain, outcome)
        self._solution = solution
        self._response = response  # the displacement per force density, across the domain
        self.u = Field(solution.u)
        self.u_tilde = self.u if solution.psi is None else Field(solution.u_tilde)
        self.psi = None if solution.psi is None else Field(solution.psi)
        self.multiplier = Field(solution.multiplier)
        self.levels: list[Record] = []

    def _gaps(self, field: Function, points: Points) -> tuple[Array, Array]:
        lower, upper = bounds_at(self._solution.lower, self._solution.upper, points)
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
        return KKT(
            abs(float(rule.integrate(push * gap))),
            float(rule.integrate(np.maximum(-gap, 0))),
            float(rule.integrate(np.maximum(-push, 0))),
        )

    @property
    def contact(self) -> Field:
        """1 where the lower obstacle bears a force, −1 where the upper one does, 0 elsewhere."""
        solution, response, gaps = self._solution, self._response, self._gaps

        def values(points: Points) -> Array:
            below, above = gaps(solution.u_tilde, points)
            push = response * solution.multiplier.at(points)
            return (push > below).astype(float) - (-push > above)

        return Field(Function(self._domain, "contact", solution.u.degree, values))

    def _picture(self) -> "Picture":
        from ..io.plots import Chart, Picture

        solution = self._solution
        fields: dict[str, Function] = {"u": solution.u}
        charts = [Chart("convergence", self.history, ["increment", "residual"])]
        if self.levels:
            charts.append(Chart("estimated $H^1$ error", self.levels, ["estimate"], "dofs"))
        if self.psi is not None:
            fields["contact"] = self.contact._function
        bounds = {name: partial(evaluate, b, name=name) for name, b in solution.bounds.items()}
        return Picture(fields, charts, bounds if self._domain.dim == 1 else {})

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        from ..io.stored_bounds import storable

        solution = self._solution
        functions = {"u": solution.u, "multiplier": solution.multiplier}
        if solution.psi is not None:
            functions["psi"] = solution.psi
        constants = {}
        for name, datum in solution.bounds.items():
            bound = storable(name, datum, self._domain, solution.u.degree)
            if isinstance(bound, Polynomial):
                functions[name] = bound
            else:
                constants[name] = bound
        header = {"bounds": constants, "response": self._response}
        return header | {"estimate": self.estimate, "levels": self.levels}, functions

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        u, psi = functions["u"], functions.get("psi")
        lower, upper = (functions.get(n, header["bounds"].get(n)) for n in ("lower", "upper"))
        u_tilde = u if psi is None else Bounded("u_tilde", psi, lower, upper, u.degree)
        solution = Solution(u, u_tilde, psi, functions["multiplier"], lower, upper)
        result = cls(solution, outcome, header["response"])
        result.estimate = header["estimate"]
        result.levels = [Record(record) for record in header["levels"]]
        return result
