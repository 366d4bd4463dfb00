"""Advection-diffusion that keeps its maximum principle."""

from collections.abc import Sequence
from typing import Any

from .. import checks
from .._typing import Datum, Mesh, Part
from ..errors import InputError
from ..operators.diffusion.equation import Equation
from .bounded import DiffusionProblem


class AdvectionDiffusionProblem(DiffusionProblem):
    """−div(diffusion ∇u) + velocity·∇u = load, subject to lower ≤ u ≤ upper.

    `pair` is by default "lumped" where the nodes make a quadrature rule, and else "continuous".
    `stabilization="supg"` adds streamline diffusion. `rho` selects the paper's linearized
    algorithm, in which only −Δu/rho is implicit; by default the whole operator is.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        diffusion: Datum,
        velocity: Datum,
        load: Datum = 0,
        dirichlet: Datum = 0,
        neumann: dict[Part, Datum] | None = None,
        robin: dict[Part, tuple[Datum, Datum]] | None = None,
        point_sources: Sequence[tuple[Any, float]] | None = None,
        lower: Datum = 0,
        upper: Datum = 1,
        pair: str | None = None,
        stabilization: str | None = None,
        rho: float | None = None,
        comm: Any = None,
    ) -> None:
        streamline = checks.choice("stabilization", stabilization, (None, "supg")) is not None
        if rho is not None:
            rho = checks.positive("rho", rho)
            if lower is None and upper is None:
                raise InputError("rho belongs to the proximal iteration, which needs a bound.")
        equation = Equation(
            load,
            dirichlet,
            neumann,
            diffusion,
            velocity,
            0,
            streamline,
            rho,
            robin=robin,
            point_sources=point_sources,
        )
        super().__init__(mesh, order, equation, (lower, upper), pair, comm)
