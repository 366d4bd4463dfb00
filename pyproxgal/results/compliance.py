"""What a topology optimization returns."""

from typing import TYPE_CHECKING, Any, Self

from ..constraints.density import Density
from ..fem.functions import Function, Polynomial
from .base import BaseResult, Outcome
from .field import Field

if TYPE_CHECKING:
    from ..io.plots import Picture


def displacement_names(cases: int) -> list[str]:
    """In saved files and in ParaView."""
    return ["displacement", *(f"displacement_{number}" for number in range(2, cases + 1))]


class ComplianceResult(BaseResult):
    """A design, and the structure's response to the load.

    `density` = expit(`psi`) lies within [0, 1] at every point. The stiffness follows from
    `filtered_density`. `displacements` and `compliances` have an entry for each load case:
    `displacement` is the first, and `compliance` the sum. `state_solves` counts the designs that
    were analysed, and `linear_solves` the solves for all load cases and for the filter.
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
        self.compliance = float(state["compliance"])
        self.compliances = [float(c) for c in state.get("compliances", [self.compliance])]
        self.displacements = [
            Field(functions[n]) for n in displacement_names(len(self.compliances))
        ]
        self.displacement = self.displacements[0]
        self.volume_fraction = float(state["volume_fraction"])
        self.state_solves = int(state["state_solves"])

    def __repr__(self) -> str:
        return (
            f"{super().__repr__()}: compliance {self.compliance:.4e} at volume fraction "
            f"{self.volume_fraction:.4g}"
        )

    def _shown(self) -> dict[str, Function]:
        names = displacement_names(len(self.compliances))
        return super()._shown() | {name: self._functions[name] for name in names}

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
