"""A direct solver for the continuous pair at high order, where most dofs lie inside the cells.

Each cell's matrix [A −M; M D] is condensed to u and λ on its boundary. Every rank factorizes the
sum of those, which is small.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._typing import Array
from ..engines.base import Hints
from .assembly import Assembler
from .dense import inverse, times
from .direct import Factorization
from .jacobian import Jacobian
from .krylov import Operator

_LARGEST = {1: 1_000_000, 2: 30_000, 3: 4000}  # shared unknowns, by dimension
_LEAST_INSIDE = 0.3  # the share of a cell's dofs


class _Eliminated:
    """Cell matrices, with all but their first few unknowns eliminated."""

    def __init__(self, matrices: Array, kept: int) -> None:
        k, i = slice(kept), slice(kept, None)
        scale = 1 / np.sqrt(np.abs(np.einsum("eii->ei", matrices[:, i, i])))
        scaling = scale[:, :, None] * scale[:, None]
        # Round-off in a huge D of low rank could leave the block singular.
        block = matrices[:, i, i] * scaling + 1e-13 * np.eye(scale.shape[1])
        self._kept, self._inverse = kept, inverse(block) * scaling
        self._left, self._right = matrices[:, k, i].copy(), self._inverse @ matrices[:, i, k]
        self.schur = matrices[:, k, k] - self._left @ self._right

    def forward(self, rhs: Array) -> tuple[Array, Array]:
        """The kept unknowns' right-hand side, and the others' values if those vanish."""
        inside = times(self._inverse, rhs[:, self._kept :])
        return rhs[:, : self._kept] - times(self._left, inside), inside

    def backward(self, kept: Array, inside: Array) -> Array:
        return np.hstack([kept, inside - times(self._right, kept)])


class _Cells:
    """One group. Its unknowns are ordered as u and λ on the boundary, then λ and u inside."""

    def __init__(self, a: Array, mass: Array, shared: int) -> None:
        self.shared, dofs = shared, a.shape[1]
        self._order = np.r_[:shared, dofs : 2 * dofs, shared:dofs]
        whole = np.block([[a, -mass], [mass, np.zeros(a.shape)]])
        self._constant = _Eliminated(whole[:, self._order][:, :, self._order], shared + dofs)

    def condense(self, d: Array) -> Array:
        matrices = self._constant.schur.copy()
        matrices[:, self.shared :, self.shared :] += d
        self._varying = _Eliminated(matrices, 2 * self.shared)
        return self._varying.schur

    def forward(self, first: Array, second: Array) -> Array:
        """What the residuals inside the cells add to those on their boundaries."""
        rhs = np.hstack([first, second])[:, self._order]
        rhs[:, : 2 * self.shared] = 0
        rhs, self._u = self._constant.forward(rhs)
        rhs, self._force = self._varying.forward(rhs)
        return rhs

    def backward(self, u: Array, force: Array) -> list[Array]:
        """u and λ inside the cells, with zeros on their boundaries."""
        both = self._varying.backward(np.hstack([u, force]), self._force)
        both = self._constant.backward(both, self._u)
        both[:, : 2 * self.shared] = 0
        return np.hsplit(both[:, np.argsort(self._order)], 2)


class Skeleton:
    """`shared` counts the dofs on a cell's boundary, by groups."""

    def __init__(
        self, unknowns: Assembler, jacobian: Jacobian, mass: Sequence[Array], shared: Sequence[int]
    ) -> None:
        self._whole, self._keep = unknowns, self._mask(unknowns, shared)
        dofs = [part[:, :count] for part, count in zip(unknowns.cell_dofs, shared, strict=True)]
        self._shared = unknowns.restricted(self._keep, dofs)
        with unknowns.engine.together():
            self._groups = [
                _Cells(np.concatenate([a for h, _, a in jacobian.chunks() if h == g]), m, count)
                for g, (m, count) in enumerate(zip(mass, shared, strict=True))
            ]

    @staticmethod
    def _mask(unknowns: Assembler, shared: Sequence[int]) -> Array:
        inside = np.zeros(unknowns.prolongation.shape[0], dtype=bool)
        for dofs, count in zip(unknowns.cell_dofs, shared, strict=True):
            inside[dofs[:, count:]] = True
        return ~inside[unknowns.representatives]

    @classmethod
    def pays(cls, unknowns: Assembler, shared: Sequence[int], dim: int) -> bool:
        engine, pairs = unknowns.engine, zip(unknowns.cell_dofs, shared, strict=True)
        thin = engine.any(any(count > (1 - _LEAST_INSIDE) * d.shape[1] for d, count in pairs))
        if thin or unknowns.pinned is not None:
            return False
        return bool(0 < engine.sum(cls._mask(unknowns, shared).sum()) <= _LARGEST[dim])

    def factorize(self, d: Sequence[Array], shift: Array, hints: Hints) -> Operator:
        """The inverse of the system, with a shift on D's diagonal that keeps the pivots apart."""
        shared, engine, groups, keep = self._shared, self._whole.engine, self._groups, self._keep
        with engine.together():
            schurs = [group.condense(part) for group, part in zip(groups, d, strict=True)]

        def summed(row: int, column: int) -> sp.csr_matrix:
            blocks = [np.split(np.split(s, 2, axis=1)[row], 2, axis=2)[column] for s in schurs]
            matrix = shared.assemble([np.ascontiguousarray(block) for block in blocks])
            if row == column == 1:
                matrix = matrix.plus_diagonal(shift[keep])
            return sp.vstack(engine.allgather(shared.numbering.owned_rows(matrix.local)))

        whole = sp.bmat([[summed(i, j) for j in (0, 1)] for i in (0, 1)], "csr")
        with engine.together():  # complete, and with pivoting
            factors = Factorization(whole, replace(hints, dim=1, symmetric=False, advective=True))
        own = slice(shared.numbering.first, shared.numbering.first + shared.size)

        def solve(residual: Array) -> Array:
            halves = np.split(residual, 2)
            cells = zip(groups, *map(self._whole.gather, halves), strict=True)
            added = [np.hsplit(group.forward(first, second), 2) for group, first, second in cells]
            rhs = [r[keep] + shared.scatter([a[i] for a in added]) for i, r in enumerate(halves)]
            outer = factors(np.hstack(engine.allgather(np.array(rhs))).ravel()).reshape(2, -1)[
                :, own
            ]
            cells = zip(groups, *map(shared.gather, outer), strict=True)
            inner = [group.backward(u, force) for group, u, force in cells]
            result = np.array([self._whole.scatter([part[i] for part in inner]) for i in (0, 1)])
            result[:, keep] = outer
            return result.ravel()

        return solve
