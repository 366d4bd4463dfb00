"""What a problem returns whose u is also constrained on the boundary."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._typing import Array
from ..constraints.base import Earlier
from ..constraints.boundary.bounds import OnBoundary
from ..constraints.bounds.fields import WithinBounds
from ..constraints.contact.constraint import Pressure
from ..fem.functions import Polynomial
from .base import Outcome
from .bounded import KKT, Result
from .field import Field
from .surface_field import SurfaceField

if TYPE_CHECKING:
    from ..io.plots import Picture


class BoundaryResult(Result):
    """`boundary_multiplier` is the force per area of `boundary_lower` (positive) and
    `boundary_upper` (negative). `contact` gives `displacement`, `pressure` and `contact_force`.
    """

    _KIND = "bounded on the boundary"
    _FIELDS = (*Result._FIELDS, "boundary_multiplier", "displacement", "pressure")
    _on_boundary: OnBoundary | None = None
    _pressure: Pressure | None = None
    boundary_multiplier: Field | None = None
    displacement: Field | None = None
    pressure: Field | None = None
    contact_force: Array | None = None

    def _add_bounds(self, bounds: OnBoundary) -> None:
        self._on_boundary, self.boundary_multiplier = bounds, SurfaceField(bounds.multiplier)
        inside = self._feasible._function
        values = lambda points: np.clip(inside.at(points), *bounds.limits(points))
        self._feasible = Field(WithinBounds("u_feasible", self._solution, values))

    def _add_contact(self, pressure: Pressure, displacement: Polynomial) -> None:
        self._pressure, self.pressure = pressure, SurfaceField(pressure.function)
        self.displacement, self.contact_force = Field(displacement), pressure.force.copy()

    @property
    def violation(self) -> float:
        """The largest distance of u from the bounds, in the domain and on the boundary."""
        if self._violation is None and self._on_boundary:
            self._violation = max(super().violation, self._on_boundary.worst(self._solution.u)[0])
        return super().violation

    def __repr__(self) -> str:
        return super().__repr__() + (f": {self._pressure}" if self._pressure else "")

    def kkt(self) -> KKT:
        """As for any result, with the same integrals over the bounded faces added."""
        inside = super().kkt()
        if self._on_boundary is None:
            return inside
        multiplier = self._on_boundary.multiplier
        rule = multiplier.quadrature()
        (lower, upper), u = self._on_boundary.limits(rule), self._solution.u.at(rule)
        gap = np.minimum(u - lower, upper - u)
        push = np.where(u - lower <= upper - u, 1, -1) * multiplier.at(rule)
        parts = push * np.where(gap < np.inf, gap, 0), np.maximum(-gap, 0), np.maximum(-push, 0)
        totals = (abs(float(np.sum(rule.integrate(part)))) for part in parts)
        return KKT(*(a + b for a, b in zip(inside, totals, strict=True)))

    def _earlier(self) -> Earlier:
        bounds, pressure = self._on_boundary, self._pressure
        return (
            super()
            ._earlier()
            ._replace(
                boundary_multiplier=bounds.multiplier if bounds else None,
                pressure=pressure.function if pressure else None,
            )
        )

    def _picture(self) -> "Picture":
        picture = super()._picture()
        if self._pressure and self.displacement and self._domain.dim > 1:
            moves = self.displacement._function
            fields = {"displacement": moves, "pressure": self._pressure.function}
            return picture._replace(fields=fields, displacement=moves)
        if self._on_boundary and self._domain.dim > 1:
            picture.fields["boundary_multiplier"] = self._on_boundary.multiplier
        return picture

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        from ..io.stored_barriers import stored

        header, functions = super()._stored()
        parts = [stored(self._on_boundary)] if self._on_boundary else []
        if self._pressure and self.displacement:
            parts.append(self._pressure.stored())
            functions["displacement"] = self.displacement._function.polynomial()
        for entries, more in parts:
            header, functions = header | entries, functions | more
        return header, functions

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        from ..io.stored_barriers import restored

        result = super()._restored(header, functions, outcome)
        if "barriers" in header:
            result._add_bounds(restored(header, functions))
        if "contact_force" in header:
            result._add_contact(Pressure.restored(header, functions), functions["displacement"])
        return result
