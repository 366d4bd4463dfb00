"""What all Newton systems have in common.

With A the operator's Jacobian, B a constraint's coupling and λ its multiplier, each step solves

    A u − Bᵀλ = b,        B u + D (λ − λ_now) = m

for a positive semidefinite D and moments m, starting from the present unknowns. Systems nest: an
outer one eliminates its own multiplier, which leaves `Springs` on u for the inner one. So any
number of constraints share one solve. Their multipliers lie end to end, the innermost first.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Protocol

import numpy as np

from .._typing import Array
from .assembly import Assembler
from .band import BandSolver, submatrix
from .jacobian import Jacobian
from .matrix import Matrix
from .solver import LinearSolver
from .stiffened import Stiffened


class Tangent(NamedTuple):
    """One constraint, linearized."""

    d: Sequence[Array]  # in the form that its system takes
    moments: Array


class Springs(NamedTuple):
    """Adds K (u − u_now) − force to the first equation. K is a sum of matrices and diagonals."""

    terms: tuple[Matrix | Array, ...] = ()
    force: Array | float = 0.0

    def plus(self, term: Matrix | Array, force: Array) -> "Springs":
        return Springs((*self.terms, term), self.force + force)

    def after(self, step: Array) -> "Springs":
        """The same springs, once u_now has moved by a step."""
        pull = sum(k @ step if isinstance(k, Matrix) else k * step for k in self.terms)
        return Springs(self.terms, self.force - pull)

    def stiffen(self, matrix: Matrix) -> Matrix:
        return Stiffened(matrix, self.terms) if self.terms else matrix


class Band(NamedTuple):
    """A system on some unknowns, with the others held, and their indices in the whole one."""

    system: "NewtonSystem"
    unknowns: Array
    latent: Array


class NewtonSystem(Protocol):
    """`x` holds the unknowns of u that the system solves for. Dirichlet data count as zero."""

    unknowns: Assembler
    solver: LinearSolver
    operator: Matrix  # A

    @property
    def stiffness(self) -> Array:
        """The size of A's diagonal."""

    def set_load(self, load: Sequence[Array]) -> None:
        """b as (cells, dofs) arrays."""

    def solve(
        self,
        x: Array,
        multiplier: Array,
        tangents: Sequence[Tangent],
        tolerance: float,
        springs: Springs,
    ) -> tuple[Array, Array]:
        """The corrections of x and of the multiplier."""

    def residual(self, x: Array, multiplier: Array) -> Array:
        """b − A u + Bᵀλ"""

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        """u in each cell."""

    def constraint(self, x: Array, multiplier: Array) -> Array:
        """B u"""

    def unbalanced(self, x: Array) -> Array:
        """b − A u"""

    def band(self, seeds: Array, x: Array, multiplier: Array) -> Band | None:
        """Around a mask of λ's unknowns; None if that would be no cheaper than the whole."""


def stiffness_of(matrix: Matrix) -> Array:
    """The size of the diagonal. Advection alone adds nothing to it, so use the whole row."""
    diagonal, totals = matrix.row_sizes()
    return np.maximum(diagonal, totals / 8)


class AssembledSystem:
    """A on all of u's unknowns, with no constraint of its own."""

    def __init__(self, unknowns: Assembler, jacobian: Jacobian, solver: LinearSolver) -> None:
        self.unknowns, self.solver = unknowns, solver
        self.operator = jacobian.assemble(solver.summing(unknowns))
        self.stiffness = stiffness_of(self.operator)

    def set_load(self, load: Sequence[Array]) -> None:
        self._load = self.unknowns.scatter(load)

    def solve(
        self,
        x: Array,
        multiplier: Array,
        tangents: Sequence[Tangent],
        tolerance: float,
        springs: Springs,
    ) -> tuple[Array, Array]:
        rhs = self.residual(x, multiplier) + springs.force
        matrix = springs.stiffen(self.operator)
        return self.solver.solve(matrix, rhs, tolerance, not springs.terms), multiplier

    def residual(self, x: Array, multiplier: Array) -> Array:
        return self.unbalanced(x)

    def unbalanced(self, x: Array) -> Array:
        return self._load - self.operator @ x

    def band(self, seeds: Array, x: Array, multiplier: Array) -> Band | None:
        return None

    def part(self, chosen: Array, x: Array) -> "AssembledSystem":
        """On the unknowns with these indices. It only serves to `solve`."""
        part = copy(self)
        part.operator, part.stiffness = submatrix(self.operator, chosen)[0], self.stiffness[chosen]
        part.solver = BandSolver(part.operator.numbering, self.solver.hints)
        part._load = self.unbalanced(x)[chosen] + part.operator @ x[chosen]
        return part

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        return self.unknowns.gather(x)

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return np.zeros(0)


class OuterSystem:
    """One more constraint, of `size` unknowns, around an inner system. Subclasses add `solve`."""

    def __init__(self, inner: NewtonSystem, size: int) -> None:
        self._inner, self._size = inner, size
        self.unknowns, self.solver = inner.unknowns, inner.solver
        self.stiffness, self.set_load = inner.stiffness, inner.set_load
        self.operator, self.unbalanced = inner.operator, inner.unbalanced

    def _moments(self, x: Array) -> Array:
        """Its own B u."""
        raise NotImplementedError

    def _forces(self, multiplier: Array) -> Array:
        """Its own Bᵀλ."""
        raise NotImplementedError

    def band(self, seeds: Array, x: Array, multiplier: Array) -> Band | None:
        return None

    def _split(self, multiplier: Array) -> list[Array]:
        """The inner multipliers, and its own."""
        return np.split(multiplier, [len(multiplier) - self._size])

    def residual(self, x: Array, multiplier: Array) -> Array:
        inner, own = self._split(multiplier)
        return self._inner.residual(x, inner) + self._forces(own)

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        return self._inner.primal(x, self._split(multiplier)[0])

    def constraint(self, x: Array, multiplier: Array) -> Array:
        inner = self._inner.constraint(x, self._split(multiplier)[0])
        return np.concatenate([inner, self._moments(x)])
