"""What a topology optimization returns."""

from typing import Any

from ..fem.functions import Field, PolynomialField
from ..methods.history import Record
from ..problems.compliance.objective import DENSITY, design_rule
from .bounded import BaseResult


class _Density(Field):
    def __init__(self, latent: PolynomialField) -> None:
        values = lambda points: DENSITY.value(latent._at(points))
        self._order = latent._degree + 1
        super().__init__(latent._domain, "density", latent._degree and self._order, values)

    def integral(self) -> Any:
        """The material's volume, by the rule with which it was constrained."""
        rule = design_rule(self._domain, self._order)
        return float(rule.integrate(self._at(rule)))


class ComplianceResult(BaseResult):
    """A design, and the structure's response to the load.

    `density` = expit(`psi`) lies within [0, 1] at every point. The stiffness follows from
    `filtered_density`. `state_solves` counts the elasticity solves, and `linear_solves` adds
    those of the filter.
    """

    def __init__(
        self,
        fields: dict[str, PolynomialField],
        converged: bool,
        dofs: int,
        linear_solves: int,
        history: list[Record],
        state: dict[str, Any],
    ) -> None:
        super().__init__(fields["psi"]._domain, converged, dofs, linear_solves, history)
        self._fields, self._state = fields, state
        self.psi: Field = fields["psi"]
        self.density: Field = _Density(fields["psi"])
        self.filtered_density: Field = fields["filtered_density"]
        self.displacement: Field = fields["displacement"]
        self.compliance = float(state["compliance"])
        self.volume_fraction = float(state["volume_fraction"])
        self.state_solves = int(state["state_solves"])

    def __repr__(self) -> str:
        return (
            f"{super().__repr__()}: compliance {self.compliance:.4e} at volume fraction "
            f"{self.volume_fraction:.4g}"
        )
