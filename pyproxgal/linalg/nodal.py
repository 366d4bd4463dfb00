"""Constraints at single nodes: D is diagonal, and the multiplier is eliminated node by node."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .band import band_around
from .matrix import Matrix
from .system import AssembledSystem, Band, NewtonSystem, OuterSystem, Springs, Tangent

# Where D underflows, a node is held by a spring this many times stiffer than the operator. That
# changes Newton's matrix and not its residual, so the solution stays the same.
_STIFFEST = 1e9


class NodalElimination:
    """The algebra of [A −m; m d] for diagonal m and d, whose Schur complement is A + m²/d."""

    def __init__(self, stiffness: Array, mass: Array, d: Array) -> None:
        self._stiffness, self._mass, self._d = stiffness, mass, d
        self._g = mass / stiffness * mass
        self.springs = mass / (d + self._g / _STIFFEST) * mass

    def guess(self, r2: Array) -> tuple[Array, Array]:
        """A move of the stiffly held nodes, and the springs' force after it, which is not huge."""
        move = r2 / self._mass * (self.springs / (self.springs + self._stiffness))
        return move, self._stiffness * move

    def multiplier(self, r1: Array, r2: Array) -> Array:
        """From what u's step leaves of the first equation where d is small, else of the second."""
        return (r2 - self._g * r1 / self._mass) / (self._g + self._d)


class NodalSystem(OuterSystem):
    """B = diag(mass)·N. N's rows are orthonormal, and each lies within one owned node.

    `directions` is N; None stands for the identity.
    """

    def __init__(self, inner: NewtonSystem, mass: Array, directions: Sparse | None = None) -> None:
        super().__init__(inner, len(mass))
        self._mass, self._directions = mass, directions
        self._stiffness = (
            self.stiffness if directions is None else directions.power(2) @ self.stiffness
        )

    def _along(self, x: Array) -> Array:
        return x if self._directions is None else self._directions @ x

    def _spread(self, values: Array) -> Array:
        return values if self._directions is None else self._directions.T @ values

    def _moments(self, x: Array) -> Array:
        return self._mass * self._along(x)

    def _forces(self, multiplier: Array) -> Array:
        return self._spread(self._mass * multiplier)

    def _term(self, springs: Array) -> Matrix | Array:
        """Nᵀ diag(springs) N"""
        n, numbering = self._directions, self.unknowns.numbering
        if n is None:
            return springs
        if not numbering.engine.any(n.nnz > n.shape[0]):
            return n.power(2).T @ springs
        local = sp.csr_matrix(n.T @ sp.diags(springs) @ n)
        local.resize(numbering.extended, numbering.extended)
        return Matrix(numbering, local)

    def band(self, seeds: Array, x: Array, multiplier: Array) -> Band | None:
        if self._directions is not None or type(self._inner) is not AssembledSystem:
            return None
        if (chosen := band_around(self.operator, seeds)) is None:
            return None
        return Band(NodalSystem(self._inner.part(chosen, x), self._mass[chosen]), chosen, chosen)

    def solve(
        self,
        x: Array,
        multiplier: Array,
        tangents: Sequence[Tangent],
        tolerance: float,
        springs: Springs,
    ) -> tuple[Array, Array]:
        (inner, own), (*others, (d, moments)) = self._split(multiplier), tangents
        nodal, r2 = NodalElimination(self._stiffness, self._mass, d[0]), moments - self._moments(x)
        move, force = map(self._spread, nodal.guess(r2))
        force += self._forces(own)
        pulled = springs.after(move).plus(self._term(nodal.springs), force)
        step, change = self._inner.solve(x + move, inner, others, tolerance, pulled)
        step += move
        r1 = self._inner.residual(x + step, inner + change) + springs.after(step).force
        correction = nodal.multiplier(self._along(r1) + self._mass * own, r2 - self._moments(step))
        return step, np.concatenate([change, correction])
