"""What a topology optimization returns."""

from typing import TYPE_CHECKING, Any, Self

from ..constraints.density import Density
from ..fem.functions import Polynomial
from .base import BaseResult, Outcome
from .field import Field

if TYPE_CHECKING:
    from ..io.plots import Picture


class ComplianceResult(BaseResult):
    """A design, and the structure's response to the load.

    `density` = expit(`psi`) lies within [0, 1] at every point. The stiffness follows from
    `filtered_density`. `state_solves` counts the elasticity solves, and `linear_solves` adds
    those of the filter.
    """

    _KIND = "compliance"
    _FIGURES = ("state_solves", "compliance", "volume_fraction")
    _FIELDS = ("psi", "density", "filtered_density", "displacement")

    def __init__(
        self, functions: dict[str, Polynomial], outcome: Outcome, state: dict[str, Any]
    ) -> None:
        super().__init__(functions["psi"].domain, outcome)
        self._functions, self._state = functions, state
        self.psi = Field(functions["psi"])
        self.density = Field(Density(functions["psi"]))
        self.filtered_density = Field(functions["filtered_density"])
        self.displacement = Field(functions["displacement"])
        self.compliance = float(state["compliance"])
        self.volume_fraction = float(state["volume_fraction"])
        self.state_solves = int(state["state_solves"])

    def __repr__(self) -> str:
        return (
            f"{super().__repr__()}: compliance {self.compliance:.4e} at volume fraction "
            f"{self.volume_fraction:.4g}"
        )

    def _picture(self) -> "Picture":
        from ..io.plots import Chart, Picture

        charts = [
            Chart("compliance", self.history, ["compliance"]),
            Chart(r"stationarity $\eta$", self.history, ["eta"]),
        ]
        return Picture({"density": self.density._function}, charts, {})

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        return {"state": self._state}, self._functions

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        return cls(functions, outcome, header["state"])
