"""What a contact problem returns."""

from typing import TYPE_CHECKING, Any, Self

from .._typing import Array
from ..constraints.base import Earlier
from ..constraints.contact.constraint import Pressure
from ..fem.functions import Function, Polynomial
from ..operators.elasticity.cells import von_mises
from .base import BaseResult, Outcome
from .field import Field
from .surface_field import SurfaceField

if TYPE_CHECKING:
    from ..io.plots import Picture


class ContactResult(BaseResult):
    """A deformed body, and the forces of contact.

    `pressure` lives on the contact parts and is nowhere negative. `contact_force` is the vector
    that the rigid bodies exert on the elastic one. All fields take undeformed positions.
    """

    _KIND = "contact"
    _FIELDS = ("displacement", "pressure", "von_mises")

    def __init__(
        self, displacement: Polynomial, stress: Polynomial, pressure: Pressure, outcome: Outcome
    ) -> None:
        super().__init__(displacement.domain, outcome)
        self._displacement, self._stress, self._pressure = displacement, stress, pressure
        self.displacement = Field(displacement)
        self.pressure = SurfaceField(pressure.function)
        self.von_mises = Field(
            Function(self._domain, "von_mises", stress.degree, lambda at: von_mises(stress.at(at)))
        )
        self.contact_force: Array = pressure.force.copy()

    def __repr__(self) -> str:
        return f"{super().__repr__()}: {self._pressure}"

    def _earlier(self) -> Earlier:
        return Earlier(self._displacement, pressure=self._pressure.function)

    def _picture(self) -> "Picture":
        from ..io.plots import Chart, Picture

        fields = {"von_mises": self.von_mises._function, "pressure": self._pressure.function}
        charts = [Chart("convergence", self.history, ["increment", "residual"])]
        return Picture(fields, charts, {}, self._displacement)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        header, functions = self._pressure.stored()
        return header, {"displacement": self._displacement, "stress": self._stress} | functions

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        pressure = Pressure.restored(header, functions)
        return cls(functions["displacement"], functions["stress"], pressure, outcome)
