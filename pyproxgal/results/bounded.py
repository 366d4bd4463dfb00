"""What a solve returns."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Mesh
from ..constraints.bounds.fields import Solution
from ..fem.functions import Field
from ..mesh.domain import Domain, Points, Quadrature
from ..methods.history import Record
from ..operators.diffusion.equation import bounds_at
from .output import ResultOutput


class BaseResult(ResultOutput):
    """What every kind of result has."""

    def __init__(
        self, domain: Domain, converged: bool, dofs: int, linear_solves: int, history: list[Record]
    ) -> None:
        self._domain = domain
        self.converged = bool(converged)
        self.dofs = int(dofs)
        self.linear_solves = int(linear_solves)
        self.history = history

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def mesh(self) -> Mesh:
        """The MFEM mesh of the fields; under MPI, this rank's part. Do not modify it."""
        return self._domain.mesh

    @property
    def engine(self) -> str:
        return self._domain.engine.name

    @property
    def ranks(self) -> int:
        return self._domain.engine.size

    @property
    def rank(self) -> int:
        return self._domain.engine.rank

    def __repr__(self) -> str:
        return (
            f"{'Converged' if self.converged else 'Not converged'} after {self.iterations} "
            f"iterations and {self.linear_solves} linear solves, with {self.dofs:,} unknowns"
        )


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

    estimate: float | None = None  # of the H1 error, from `solve_adaptive`

    def __init__(
        self,
        solution: Solution,
        converged: bool,
        dofs: int,
        linear_solves: int,
        history: list[Record],
        response: float,
    ) -> None:
        super().__init__(solution.u._domain, converged, dofs, linear_solves, history)
        self._solution = solution
        self._response = response  # the displacement per force density, across the domain
        self.u: Field = solution.u
        self.u_tilde = solution.u_tilde
        self.psi: Field | None = solution.psi
        self.multiplier: Field = solution.multiplier
        self.levels: list[Record] = []

    def _gaps(self, field: Field, points: Points) -> tuple[Array, Array]:
        lower, upper = bounds_at(self._solution.lower, self._solution.upper, points)
        values, far = field._at(points), np.full(points.size, np.inf)
        return (far if lower is None else values - lower, far if upper is None else upper - values)

    def kkt(self) -> KKT:
        """The optimality residuals, with the nearer bound as the obstacle at each point.

        They are |∫λ·(u − bound)|, the integral of how far u is beyond the bound, and that of |λ|
        where it pulls towards the bound.
        """
        if self.psi is None:
            return KKT(0.0, 0.0, 0.0)
        rule = Quadrature(self._domain, 2 * self._solution.u._degree + 3)
        below, above = self._gaps(self.u, rule)
        gap = np.minimum(below, above)
        push = np.where(below <= above, 1, -1) * self.multiplier._at(rule)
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
            push = response * solution.multiplier._at(points)
            return (push > below).astype(float) - (-push > above)

        return Field(self._domain, "contact", solution.u._degree, values)
