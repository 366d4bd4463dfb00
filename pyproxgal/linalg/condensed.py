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
from .assembly import Assembler, Matrix
from .band import BandSolver, band_around, on_cells, submatrix
from .dense import chunks, cut, inverse, join, product, solve, times, transposed
from .jacobian import Jacobian
from .solver import LinearSolver
from .system import Band, Springs, Tangent, stiffness_of

# Round-off in a huge D of low rank could outweigh G and make their sum indefinite.
_DIAGONAL_BOOST = 1 + 1e-13

# B on some cells of a group, as (cells, latent dofs, dofs).
Coupling = Callable[[int, slice], Array]


class _Group:
    """The condensed arrays of one cell group."""

    def __init__(self, cells: int, shared: int, latent: int, dofs: int, symmetric: bool) -> None:
        inner = dofs - shared
        self.shared, self.symmetric = shared, symmetric
        self.inverse = np.empty((cells, inner, inner))  # A_ii⁻¹
        self.extension = np.empty((cells, inner, shared))  # A_ii⁻¹ A_is
        self.response = np.empty((cells, inner, latent))  # A_ii⁻¹ B_iᵀ
        self.c = np.empty((cells, latent, shared))
        self.g = np.empty((cells, latent, latent))
        self.left_extension = self.extension if symmetric else np.empty_like(self.extension)
        self.left_response = self.response if symmetric else np.empty_like(self.response)
        self.left_c = self.c if symmetric else np.empty_like(self.c)

    def condense(self, cells: slice, a: Array, b: Array) -> Array:
        """Store these cells' arrays and return their S."""
        s, i = slice(self.shared), slice(self.shared, None)
        self.inverse[cells] = inv = inverse(a[:, i, i])
        self.extension[cells] = extension = product(inv, a[:, i, s])
        self.response[cells] = response = product(inv, transposed(b[:, :, i]))
        self.c[cells] = b[:, :, s] - product(b[:, :, i], extension)
        self.g[cells] = product(b[:, :, i], response)
        if not self.symmetric:
            self.left_extension[cells] = left = transposed(product(a[:, s, i], inv))
            self.left_response[cells] = transposed(product(b[:, :, i], inv))
            self.left_c[cells] = b[:, :, s] - product(b[:, :, i], left)
        return a[:, s, s] - product(a[:, s, i], extension)

    def set_load(self, load: Array) -> Array:
        """Store what the load causes inside the cells, and return the condensed load."""
        shared, inner = load[:, : self.shared], load[:, self.shared :]
        self.loaded_interior = times(self.inverse, inner)
        self.loaded_moments = times(transposed(self.left_response), inner)
        return shared - times(transposed(self.left_extension), inner)

    def eliminate(self, d: Array, residual: Array) -> tuple[Array, Array]:
        """(G + D)⁻¹ times the residual, and times C."""
        local = self.g + d
        if local.shape[1] == 1:
            return residual / local[:, 0], self.c / local
        np.einsum("eii->ei", local)[:] *= _DIAGONAL_BOOST
        solved = solve(local, np.concatenate([self.c, residual[..., None]], axis=2))
        return solved[..., -1], solved[..., :-1]

    def part(self, cells: Array) -> "_Group":
        """What a Newton step needs of some cells."""
        part = copy(self)
        part.c, part.g, part.loaded_moments = (
            self.c[cells],
            self.g[cells],
            self.loaded_moments[cells],
        )
        part.left_c = part.c if self.symmetric else self.left_c[cells]
        return part

    def constraint(self, shared: Array, multiplier: Array) -> Array:
        return times(self.c, shared) + times(self.g, multiplier) + self.loaded_moments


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
        self._groups: list[_Group] = []
        self._summing = summing = solver.summing(unknowns)
        self._entries = summing.blank_entries()
        with unknowns.engine.together():
            for g, span, a in jacobian.chunks():
                b = a[:, :0] if coupling is None else coupling(g, span)
                if g == len(self._groups):
                    (cells, shared), (latent, dofs) = unknowns.cell_dofs[g].shape, b.shape[1:]
                    self._groups.append(_Group(cells, shared, latent, dofs, solver.hints.symmetric))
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
            pairs = zip(self._groups, cut(multiplier, self._shapes), strict=True)
            residual += self.unknowns.scatter([times(transposed(g.left_c), f) for g, f in pairs])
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
        # The multiplier's correction is local_step − reaction @ (the shared dofs' step).
        local_steps, reactions = [], []
        with assembler.engine.together():
            for g, group in enumerate(groups):
                local_step, reaction = group.eliminate(d[g], residuals[g])
                local_steps.append(local_step)
                reactions.append(reaction)
                for span in chunks(len(reaction), group.shared**2):
                    blocks = product(transposed(group.left_c[span]), reaction[span])
                    assembler.add(entries, g, span, blocks)
        rhs = self.residual(x, multiplier + join(local_steps)) + springs.force
        matrix = Springs(self._rest + springs.terms).stiffen(assembler.matrix(entries))
        step = self.solver.solve(matrix, rhs, tolerance)
        moved = zip(local_steps, reactions, assembler.gather(step), strict=True)
        return step, join([local - times(reaction, s) for local, reaction, s in moved])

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

    def _cellwise(self, x: Array, multiplier: Array) -> "zip[tuple[_Group, Array, Array]]":
        return zip(
            self._groups, self.unknowns.gather(x), cut(multiplier, self._shapes), strict=True
        )

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        return [
            np.hstack([s, g.loaded_interior - times(g.extension, s) + times(g.response, force)])
            for g, s, force in self._cellwise(x, multiplier)
        ]

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return join([g.constraint(s, force) for g, s, force in self._cellwise(x, multiplier)])
