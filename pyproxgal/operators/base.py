"""What an equation F(u) = 0 must offer, to be solved under any constraint."""

import copy
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Array
from ..engines.base import Hints
from ..fem.dirichlet import Dirichlet
from ..fem.functions import Polynomial
from ..fem.pieces import Pieces
from ..fem.spaces import Space
from ..linalg.assembly import Assembler
from ..linalg.jacobian import Jacobian
from ..mesh.domain import Quadrature
from .floating import Gauge, Level, conserves, unfixed
from .mass import Mass
from .scales import Scales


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
    # Iterates, Dirichlet values and scales are those of u − offset. So a constant that is added to
    # the data changes neither tolerances nor round-off.
    offset = 0.0
    # Where the constraints act, as `Constraint.reach` says. The saddle sets it.
    reach: Callable[[Pieces], Array] = staticmethod(
        lambda pieces: np.ones((2, pieces.space.components, pieces.count), dtype=bool)
    )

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
        if (dirichlet := self.dirichlet.at(time)) is self.dirichlet:
            return self
        later = copy.copy(self)
        later.dirichlet = dirichlet
        return later

    def has_matrix_of(self, other: Any) -> bool:
        """Whether a linear operator's Jacobian is that of itself at another time."""
        return True

    def near(self, u: Array) -> Self:
        """Itself, or a copy whose scales suit a solution like this one."""
        return self

    def mass(self, capacity: Array) -> Jacobian:
        """Of capacity·u, from values at the rule's points, with this operator's test functions."""
        return Mass(self.space, self.rule, capacity)

    def missed_outflow(self) -> Array | float:
        """What quadrature misses of F(u) tested with 1, as weights of u's coefficients."""
        return 0.0

    def implicit(self, u: Array) -> Linearization:
        """The part that Newton's method sees."""
        return self.linearize(u)

    def explicit(self, previous: Array) -> list[Array] | None:
        """The rest, as a load, taken from the previous outer iterate."""
        return None

    def start(self) -> Array:
        """A u at which the operator is defined. It need not meet the Dirichlet data."""
        return np.zeros_like(self.dirichlet.lift)

    def shift(self, offset: float) -> None:
        """Before any constraint is made: solve for u − offset from now on, if it can."""

    def check_held(self, below: bool, above: bool) -> Gauge | None:
        """Refuse a problem without a unique solution, given from which sides u is constrained.

        Where nothing but a `Gauge` can set the level of u, that is returned.
        """
        space, pieces, loose = self.space, self.dirichlet.pieces, unfixed(self.dirichlet)
        gauged = self.linear and not (space.leading or below or above)
        gauge, held = None, None
        for component in np.flatnonzero(loose.any(axis=1)).tolist():
            level = self._forces_on_level(component)
            if gauged and not self.symmetric and (loose[component] & level.feeble).any():
                gauged = conserves(self.linearize(self.start()).jacobian, space.whole)
            if (floating := loose[component] & ~level.sprung).any():
                if held is None:
                    held = np.array([below, above])[:, None, None] & self.reach(pieces)
                name = f"component {component} of u" if space.leading else "u"
                level.check(floating, held[:, component], gauged, name)
            if gauged and (chosen := loose[component] & level.feeble).any():
                gauge = Gauge(level, chosen, self.rule.moments(np.ones(()), space.bases))
        pieces.warn_if_unfused(self.dirichlet.boundary)
        return gauge

    def _forces_on_level(self, component: int) -> Level:
        """What acts on the level of a component, here as the matrix shows it."""
        space, start = self.space, self.start()
        own, ones = slice(component, None, space.components), np.zeros_like(start)
        ones[own] = 1
        jacobian, load = self.linearize(start)
        springs, load = ([p[:, own] for p in v] for v in (jacobian.times(space.cells(ones)), load))
        return Level(self.dirichlet.pieces, springs, load, self._stiffness())

    def _stiffness(self) -> list[Array]:
        """The size of each cell's matrix."""
        dim = self.space.domain.dim
        return [h**dim / self.scales.compliance(h) / 10 for h in self.rule.cell_widths()]

    def function(self, u: Array) -> Polynomial:
        """The user's u, with the offset."""
        return self.space.field("u", self.space.cells(u + self.offset if self.offset else u))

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
