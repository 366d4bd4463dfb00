"""The entropic Poisson equation."""

from collections.abc import Sequence
from typing import Any

from .. import checks
from .._typing import Datum, Mesh, Part
from ..errors import InputError
from ..fem.spaces import PAIRS
from ..operators.diffusion.equation import Equation
from .bounded import DiffusionProblem


class EntropicPoissonProblem(DiffusionProblem):
    """−Δu + temperature·R⁻¹(u) = load, which is −Δu + θ ln u = f with the default bounds.

    R⁻¹(u) is ln(u − lower) − ln(upper − u), less the term of a bound that is None. As the
    temperature falls, u tends to the solution of the obstacle problem.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        load: Datum = 0,
        dirichlet: Datum,
        neumann: dict[Part, Datum] | None = None,
        robin: dict[Part, tuple[Datum, Datum]] | None = None,
        point_sources: Sequence[tuple[Any, float]] | None = None,
        temperature: float = 1,
        lower: Datum = 0,
        upper: Datum = None,
        pair: str = "broken",
        comm: Any = None,
    ) -> None:
        if lower is None and upper is None:
            raise InputError("The entropy needs a bound: give lower, upper or both.")
        temperature = checks.positive("temperature", temperature)
        equation = Equation(load, dirichlet, neumann, robin=robin, point_sources=point_sources)
        pair = checks.choice("pair", pair, PAIRS)
        super().__init__(mesh, order, equation, (lower, upper), pair, comm, temperature)
