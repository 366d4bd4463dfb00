"""The Newton system of a discontinuous latent field, condensed cell by cell.

Split u into interior (i) and shared (s) dofs, and let

    S = A_ss − A_si A_ii⁻¹ A_is,    C = B_s − B_i A_ii⁻¹ A_is,    G = B_i A_ii⁻¹ B_iᵀ.

A step solves one system on the shared dofs, with cell matrices S + C̃ᵀ(G + D)⁻¹C, where C̃ is the
C of Aᵀ. G is invertible, so the system stays definite when D underflows to zero.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from .._typing import Array
from .assembly import Assembler
from .band import BandSolver, band_around, on_cells, submatrix
from .condensed_cells import CondensedCells, Elimination
from .dense import chunks, cut, join, product, times, transposed
from .jacobian import Jacobian
from .matrix import Matrix
from .solver import LinearSolver
from .system import Band, Springs, Tangent, stiffness_of

# B on some cells of a group, as (cells, latent dofs, dofs).
Coupling = Callable[[int, slice], Array]


class CondensedSystem:
    """With no coupling this is plain Galerkin with static condensation."""

    _rest: tuple[Matrix, ...] = ()  # the part of S that is not among the entries

    def __init__(
        self,
        unknowns: Assembler,
        jacobian: Jacobian,
        solver: LinearSolver,
        coupling: Coupling | None = None,
    ) -> None:
        self.unknowns, self.solver, self._coupled = unknowns, solver, coupling is not None
        self._groups: list[CondensedCells] = []
        self._summing = summing = solver.summing(unknowns)
        self._entries = summing.blank_entries()
        with unknowns.engine.together():
            for g, span, a in jacobian.chunks():
                b = a[:, :0] if coupling is None else coupling(g, span)
                if g == len(self._groups):
                    (cells, shared), (latent, dofs) = unknowns.cell_dofs[g].shape, b.shape[1:]
                    self._groups.append(
                        CondensedCells(cells, shared, latent, dofs, solver.hints.symmetric)
                    )
                summing.add(self._entries, g, span, self._groups[g].condense(span, a, b))
        self.operator = summing.matrix(self._entries)
        self._shapes = [group.c.shape[:2] for group in self._groups]

    @cached_property
    def stiffness(self) -> Array:
        return stiffness_of(self.operator)

    def set_load(self, load: Sequence[Array]) -> None:
        pairs = zip(self._groups, load, strict=True)
        self._load = self.unknowns.scatter([group.set_load(part) for group, part in pairs])

    def unbalanced(self, x: Array) -> Array:
        return self._load - self.operator @ x

    def residual(self, x: Array, multiplier: Array) -> Array:
        residual = self.unbalanced(x)
        if self._coupled:
            groups, forces = self._groups, cut(multiplier, self._shapes)
            push = lambda g, span: times(transposed(groups[g].left_c[span]), forces[g][span])
            residual += self.unknowns.scatter_pieces(push)
        return residual

    def solve(
        self,
        x: Array,
        multiplier: Array,
        tangents: Sequence[Tangent],
        tolerance: float,
        springs: Springs,
    ) -> tuple[Array, Array]:
        assembler, groups = self._summing, self._groups
        if not self._coupled:
            matrix, rhs = springs.stiffen(self.operator), self.unbalanced(x) + springs.force
            return self.solver.solve(matrix, rhs, tolerance, not springs.terms), multiplier
        ((d, moments),) = tangents
        entries = self._entries.copy()
        residuals = cut(moments - self.constraint(x, multiplier), self._shapes)
        with assembler.engine.together():
            eliminated = list(map(Elimination, groups, d, residuals))
            for g, group in enumerate(groups):
                for span in chunks(len(group.c), group.shared**2):
                    blocks = product(transposed(group.left_c[span]), eliminated[g].reaction(span))
                    assembler.add(entries, g, span, blocks)
        changes = [np.array(part.step) for part in eliminated]
        rhs = self.residual(x, multiplier + join(changes))
        rhs += springs.force
        matrix = Springs(self._rest + springs.terms).stiffen(assembler.matrix(entries))
        step = self.solver.solve(matrix, rhs, tolerance)
        for g, span, shared in assembler.pieces(step):
            changes[g][span] -= times(eliminated[g].reaction(span), shared)
        return step, join(changes)

    def band(self, seeds: Array, x: Array, multiplier: Array) -> Band | None:
        """The seeds' cells and their neighbours, with the shared dofs that no other cell has."""
        whole = self.unknowns
        pairs = zip(cut(seeds, self._shapes), whole.cell_dofs, strict=True)
        marks = [np.broadcast_to(own[:, :1], dofs.shape).astype(float) for own, dofs in pairs]
        chosen = band_around(self.operator, whole.scatter(marks, absolute=True) > 0, given=1)
        if chosen is None:
            return None
        part, inside = copy(self), np.zeros(whole.size)
        inside[chosen] = 1
        masks = [
            values.any(axis=1) | own[:, 0]
            for values, own in zip(whole.gather(inside), cut(seeds, self._shapes), strict=True)
        ]
        cells = list(map(np.flatnonzero, masks))
        part.operator, places = submatrix(self.operator, chosen)
        part.unknowns = part._summing = on_cells(whole, cells, part.operator.numbering, places)
        part.solver = BandSolver(part.operator.numbering, self.solver.hints)
        part._groups = [group.part(own) for group, own in zip(self._groups, cells, strict=True)]
        part._shapes = [group.c.shape[:2] for group in part._groups]
        part._entries, part._rest = part.unknowns.blank_entries(), (part.operator,)
        # The held dofs become a load.
        held = x * (1 - inside)
        for group, values, own in zip(part._groups, whole.gather(held), cells, strict=True):
            group.loaded_moments = group.loaded_moments + times(group.c, values[own])
        part._load = self.unbalanced(held)[chosen]
        spread = [np.broadcast_to(m[:, None], s) for m, s in zip(masks, self._shapes, strict=True)]
        latent = np.flatnonzero(join(spread))
        return Band(part, chosen, latent)

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        groups, forces = self._groups, cut(multiplier, self._shapes)
        u = [np.empty((len(g.inverse), g.shared + g.inverse.shape[1])) for g in groups]
        for g, span, shared in self.unknowns.pieces(x):
            u[g][span, : groups[g].shared] = shared
            u[g][span, groups[g].shared :] = groups[g].interior(span, shared, forces[g][span])
        return u

    def constraint(self, x: Array, multiplier: Array) -> Array:
        forces, moments = cut(multiplier, self._shapes), [np.empty(s) for s in self._shapes]
        for g, span, shared in self.unknowns.pieces(x):
            moments[g][span] = self._groups[g].constraint(span, shared, forces[g][span])
        return join(moments)
