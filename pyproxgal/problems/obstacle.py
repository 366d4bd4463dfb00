"""The obstacle problem."""

from collections.abc import Sequence
from typing import Any

from .. import checks
from .._typing import Datum, Mesh, Part
from ..fem.spaces import PAIRS
from ..operators.diffusion.equation import Equation
from .boundary import constrained
from .bounded import DiffusionProblem


class ObstacleProblem(DiffusionProblem):
    """−div(diffusion ∇u) + velocity·∇u + reaction u = load, subject to lower ≤ u ≤ upper.

    Either bound may be None. `dirichlet` is one datum for all of the boundary that no other keyword
    names, or {part: datum}, with natural conditions elsewhere. `robin` is
    {part: (coefficient, datum)}, for diffusion·∂u/∂n + coefficient·u = datum, and `point_sources`
    is [(point, strength)]. `diffusion` may be a matrix. `order` is the paper's p, and `pair` is
    "broken", "bubble", "continuous" or "lumped". `boundary_lower` and `boundary_upper` are
    {part: datum}: bounds on those parts alone, which take no Dirichlet data.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        load: Datum = 0,
        lower: Datum = None,
        upper: Datum = None,
        dirichlet: Datum = 0,
        neumann: dict[Part, Datum] | None = None,
        robin: dict[Part, tuple[Datum, Datum]] | None = None,
        point_sources: Sequence[tuple[Any, float]] | None = None,
        diffusion: Datum = 1,
        velocity: Datum = None,
        reaction: Datum = 0,
        boundary_lower: dict[Part, Datum] | None = None,
        boundary_upper: dict[Part, Datum] | None = None,
        pair: str = "broken",
        comm: Any = None,
    ) -> None:
        natural = constrained(boundary_lower=boundary_lower, boundary_upper=boundary_upper)
        equation = Equation(
            load,
            dirichlet,
            neumann,
            diffusion,
            velocity,
            reaction,
            robin=robin,
            point_sources=point_sources,
            natural=natural,
        )
        super().__init__(
            mesh, order, equation, (lower, upper), checks.choice("pair", pair, PAIRS), comm
        )
