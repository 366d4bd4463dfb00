"""What a constraint B u = (R(ψ), w) must offer, to be put on any operator."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Array, Datum
from ..engines.base import Hints
from ..fem.functions import Function
from ..fem.pieces import Pieces
from ..linalg.assembly import Assembler
from ..linalg.condensed import CondensedSystem
from ..linalg.jacobian import Jacobian
from ..linalg.solver import LinearSolver
from ..linalg.system import AssembledSystem, NewtonSystem, Tangent
from ..operators.base import Operator
from ..operators.scales import Sizes


class Start(NamedTuple):
    latent: Array
    anchor: Any
    step: float  # the first automatic step
    leap: float = 1.0  # how many times longer it may be, because the anchor is near the solution


class Earlier(NamedTuple):
    """What a warm start takes from an earlier solution."""

    u: Function
    multiplier: Function | None = None  # of bounds in the domain
    boundary_multiplier: Function | None = None
    pressure: Function | None = None


def plain_system(
    unknowns: Assembler, jacobian: Jacobian, solver: LinearSolver, condensed: bool
) -> NewtonSystem:
    return (CondensedSystem if condensed else AssembledSystem)(unknowns, jacobian, solver)


class Constraint:
    """Vectors hold this rank's unknowns of ψ, or of the multiplier λ, with ψ = ψ_old − αλ.

    The *anchor* is where R is linearized next. What it holds is the constraint's own affair.
    u is a flat array of each cell's coefficients. Measures are global, in the units of u's L2 norm.
    """

    size: int
    total: int  # unknowns on all ranks, with the fixed ones
    sizes: Sizes
    holds = (True, True)  # whether it stops a constant u from falling, and from rising
    condenses = False  # whether it allows the dofs inside the cells to be eliminated
    temperature = 0.0  # θ, if the equation has the term θψ
    load: list[Array] | None = None  # a force of its own that does not depend on the unknowns

    # What it asks of the method.
    growth = 3.0  # the most by which an automatic step may exceed the last
    averaged = False  # subproblems start from the step-weighted mean of the iterates, not the last
    accuracy = math.inf  # the roughest linear solve that it can bear

    def reach(self, pieces: Pieces) -> Array:
        """`holds` for each component of u on each piece of the mesh: (2, components, pieces)."""
        shape = 2, pieces.space.components, pieces.count
        return np.broadcast_to(np.array(self.holds)[:, None, None], shape)

    def solver(self, unknowns: int, hints: Hints) -> LinearSolver | None:
        """A linear solver, if its Newton matrices need another than the usual one."""
        return None

    def at(self, time: float, operator: Operator) -> Self:
        """Itself, or a copy for the operator's Dirichlet data and scales at another time."""
        raise NotImplementedError

    def couples_like(self, other: Any) -> bool:
        """Whether B is that of itself at another time."""
        return True

    def around(self, inner: NewtonSystem) -> NewtonSystem:
        """The Newton system with this constraint added."""
        raise NotImplementedError

    def innermost(
        self, unknowns: Assembler, jacobian: Jacobian, solver: LinearSolver, condensed: bool
    ) -> NewtonSystem:
        """The same, as the first constraint."""
        return self.around(plain_system(unknowns, jacobian, solver, condensed))

    def start(self, guess: Datum, automatic: bool) -> Start:
        """From a guess for u, or from None. `automatic` says whether the steps will be."""
        raise NotImplementedError

    def survey(self, system: NewtonSystem) -> tuple[Array, Start] | None:
        """A u and a start from coarser levels, if it is the only constraint on a linear system."""
        return None

    def resume(self, earlier: Earlier, u: Array, automatic: bool) -> Start:
        """From an earlier solution, which has been interpolated as u."""
        return self.start(None, automatic)

    def carry(self, u: Array, moments: Array, multiplier: Array, automatic: bool) -> Start:
        """From an iterate on the same spaces, whose B u without the Dirichlet data is `moments`."""
        return self.start(None, automatic)

    def tangent(self, anchor: Any, latent: Array, alpha: float) -> Tangent:
        """D and m of B u + D (λ − λ_now) = m, where λ_now implies this latent vector."""
        raise NotImplementedError

    def anchor_at(self, latent: Array) -> Any:
        raise NotImplementedError

    def next_anchor(
        self, anchor: Any, before: Array, latent: Array, alpha: float, update: float
    ) -> Any:
        """After Newton's step from one latent vector to another, which moved u by `update`."""
        raise NotImplementedError

    def settled(self, anchor: Any, latent: Array) -> Any:
        """The anchor at which the `mismatch` must be small for the iteration to stop."""
        return self.anchor_at(latent)

    def polished(self, anchor: Any, latent: Array) -> Array:
        """The last ψ, changed to fit u where that changes the force by no more than the `error`."""
        return latent

    def step_length(self, u: tuple[Array, Array], latent: tuple[Array, Array]) -> float:
        """The share to take of Newton's step between these pairs."""
        return 1.0

    def mismatch(self, u: Array, moments: Array, anchor: Any) -> float:
        """The norm of B u − (R(anchor), w). `moments` is B u without the Dirichlet data."""
        raise NotImplementedError

    def error(self, anchor: Any) -> float | None:
        """How far the step to this anchor left u from the subproblem's solution, if it knows.

        Otherwise the `mismatch` at the anchor decides whether another step is needed.
        """
        return None

    def leeway(self, alpha: float, increment: float) -> float:
        """The error with which a subproblem may be left, when automatic steps follow."""
        return increment

    def complementarity(self, latent: Array, force: Array) -> float:
        """How far u could still move because a force acts where no bound supports it."""
        raise NotImplementedError

    def noise(self, anchor: Any) -> float:
        """The round-off in `mismatch` that comes from bounds far away."""
        return 0.0

    def rounding(self, latent: Array) -> float:
        """The round-off in ψ's values at the points where they are moderate."""
        return 0.0
