"""Nonlinear diffusion under bounds."""

from typing import Any, NoReturn

from .. import checks
from .._typing import Datum, Mesh, Part
from ..errors import InputError
from ..fem.spaces import PAIRS, Space
from ..operators.quasilinear.operator import Law, Quasilinear
from .bounded import DiffusionProblem


class QuasilinearProblem(DiffusionProblem):
    """−div flux(x, u, du) = source, subject to lower ≤ u ≤ upper.

    `flux` takes x and du of shape (dim, n) and u of shape (n,), gives the shape of du, and must not
    fall as du grows. `source` is a datum, or a function of (x, u, du) too. No derivatives are
    needed. `neumann` gives flux·n, and the other arguments are those of `ObstacleProblem`.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        flux: Any,
        source: Any = 0,
        lower: Datum = None,
        upper: Datum = None,
        dirichlet: Datum = 0,
        neumann: dict[Part, Datum] | None = None,
        pair: str = "broken",
        comm: Any = None,
    ) -> None:
        law = Law(flux, source, dirichlet, neumann, (lower, upper))
        super().__init__(mesh, order, law, (lower, upper), checks.choice("pair", pair, PAIRS), comm)

    def solve_adaptive(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not offered: the error estimator is that of linear equations."""
        raise InputError("solve_adaptive needs a linear equation. Refine the mesh, and use solve.")

    def _operator(self, space: Space, equation: Law) -> Quasilinear:
        return Quasilinear(space, equation, self._order)
