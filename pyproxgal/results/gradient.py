"""What a problem with a bound on the gradient returns."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._typing import Array, Datum
from ..constraints.base import Earlier
from ..fem.data import bound_at
from ..fem.functions import Function, Polynomial, gradient_of
from ..mesh.domain import Points
from .base import BaseResult, Outcome
from .field import Field

if TYPE_CHECKING:
    from ..io.plots import Picture

_LEAST_FORCE = 1e-4  # of a typical flux


class GradientResult(BaseResult):
    """The solution under |∇u| ≤ g.

    ∇u obeys the bound in a weak sense. `gradient_feasible` is ∇u cut back to it at every point.
    `multiplier` is the flux that the bound carries, along ∇u, as a mean in each cell.
    `plastic` is 1 where it carries one.
    """

    _KIND = "gradient"
    _eikonal = False  # then the bound acts everywhere, and no zone is drawn
    _FIELDS = ("u", "gradient_feasible", "multiplier", "plastic")

    def __init__(
        self, functions: dict[str, Polynomial], bound: Datum, flux: float, outcome: Outcome
    ) -> None:
        u, multiplier = functions["u"], functions["multiplier"]
        super().__init__(u.domain, outcome)
        self._functions, self._bound, self._flux = functions, bound, flux

        slope = gradient_of(u)

        def gradient(points: Points) -> tuple[Array, Array]:
            """∇u, and its length as a share of the bound."""
            values = slope.at(points)
            limit = np.maximum(bound_at(bound, points, "max_gradient"), 1e-100)
            return values, np.linalg.norm(values, axis=0) / limit

        def feasible(points: Points) -> Array:
            values, share = gradient(points)
            return values / np.maximum(share, 1)

        def plastic(points: Points) -> Array:
            force = np.linalg.norm(multiplier.at(points), axis=0) / flux
            return (force > np.maximum(1 - gradient(points)[1], _LEAST_FORCE)).astype(float)

        self.u, self.multiplier = Field(u), Field(multiplier)
        self.gradient_feasible = Field(
            Function(u.domain, "gradient_feasible", u.degree, feasible, *multiplier.leading)
        )
        self.plastic = Field(Function(u.domain, "plastic", u.degree, plastic))

    def _earlier(self) -> Earlier:
        return Earlier(self._functions["u"])

    def _picture(self) -> "Picture":
        from ..io.plots import Chart, Picture

        charts = [Chart("convergence", self.history, ["increment", "residual"])]
        zone = {} if self._eikonal else {"plastic": self.plastic._function}
        return Picture({"u": self.u._function} | zone, charts, {})

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        from ..io.stored_bounds import storable

        bound = storable("upper", self._bound, self._functions["u"])
        header = {"flux": self._flux, "eikonal": self._eikonal}
        if isinstance(bound, Polynomial):
            return header, self._functions | {"upper": bound}
        return header | {"upper": bound}, self._functions

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        bound = functions.pop("upper", header.get("upper"))
        result = cls(functions, bound, header["flux"], outcome)
        result._eikonal = header.get("eikonal", False)
        return result
