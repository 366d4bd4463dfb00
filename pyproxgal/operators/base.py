"""What an equation F(u) = 0 must offer, to be solved under any constraint."""

from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from .._typing import Array
from ..engines.base import Hints
from ..fem.dirichlet import Dirichlet
from ..fem.functions import Polynomial
from ..fem.spaces import Space
from ..linalg.assembly import Assembler
from ..linalg.jacobian import Jacobian
from ..mesh.domain import Quadrature
from .scales import Scales, check_balance


class Linearization(NamedTuple):
    """F(v) ≈ jacobian·v − load, on all dofs of each cell, the Dirichlet ones included."""

    jacobian: Jacobian
    load: list[Array]


class Operator:
    """u is a flat array of each cell's coefficients. The constructor checks all data."""

    linear = True
    symmetric = True
    advective = False  # advection dominates on the scale of a cell
    space: Space
    rule: Quadrature
    dirichlet: Dirichlet
    scales: Scales
    # Of a nonlinear one: what it found wrong with the user's equation since it was last linearized.
    fault: str | None = None

    def linearize(self, u: Array) -> Linearization:
        """A linear operator ignores u, and is asked once."""
        raise NotImplementedError

    def residual(self, u: Array) -> list[Array]:
        """A nonlinear operator's F(u), as (cells, dofs) arrays. NaN where it is undefined."""
        raise NotImplementedError

    def expect(self, step: Array | None) -> None:
        """Newton's full step from the last linearization, or None as a solve begins."""

    def at(self, time: float) -> Self:
        """Itself, or a copy in which the data that depend on time are evaluated again."""
        return self

    def implicit(self, u: Array) -> Linearization:
        """The part that Newton's method sees."""
        return self.linearize(u)

    def explicit(self, previous: Array) -> list[Array] | None:
        """The rest, as a load, taken from the previous outer iterate."""
        return None

    def start(self) -> Array:
        """A u at which the operator is defined. It need not meet the Dirichlet data."""
        return np.zeros_like(self.dirichlet.lift)

    def check_held(self, below: bool, above: bool) -> None:
        """Refuse a problem without a unique solution, given from which sides u is constrained."""
        if self.scales.floating:
            check_balance(self.scales.pushes, below, above)

    def function(self, u: Array) -> Polynomial:
        return self.space.field("u", self.space.cells(u))

    def hints(self, unknowns: Assembler) -> Hints:
        """What multigrid may know about the Jacobian on these unknowns."""
        space = self.space
        return Hints(
            space.domain.dim,
            self.symmetric,
            self.advective,
            cache(partial(space.vertex_interpolation, unknowns)),
            cache(partial(space.split_vertex_interpolation, unknowns)),
            space.components,
            partial(space.rigid_motions, unknowns) if space.leading else None,
            positions=partial(space.positions, unknowns),
        )
