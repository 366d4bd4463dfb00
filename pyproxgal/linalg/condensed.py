"""The Newton system of a discontinuous latent field, condensed cell by cell.

Split u into interior (i) and shared (s) dofs, and let

    S = A_ss − A_si A_ii⁻¹ A_is,    C = B_s − B_i A_ii⁻¹ A_is,    G = B_i A_ii⁻¹ B_iᵀ.

A step solves one system on the shared dofs, with cell matrices S + C̃ᵀ(G + D)⁻¹C, where C̃ is the
C of Aᵀ. G is invertible, so the system stays definite when D underflows to zero.
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .assembly import Assembler
from .dense import chunks, cut, inverse, join, product, solve, times, transposed
from .solver import LinearSolver
from .system import CellMatrices, Chunks

# Round-off in a huge D of low rank could outweigh G and make their sum indefinite.
_DIAGONAL_BOOST = 1 + 1e-13


class _Group:
    """The condensed arrays of one cell group."""

    def __init__(self, cells: int, shared: int, first: CellMatrices, symmetric: bool) -> None:
        latent, dofs = first.coupling.shape[1:]
        inner = dofs - shared
        self.shared, self.symmetric = shared, symmetric
        self.load = np.empty((cells, dofs))
        self.inverse = np.empty((cells, inner, inner))  # A_ii⁻¹
        self.extension = np.empty((cells, inner, shared))  # A_ii⁻¹ A_is
        self.response = np.empty((cells, inner, latent))  # A_ii⁻¹ B_iᵀ
        self.c = np.empty((cells, latent, shared))
        self.g = np.empty((cells, latent, latent))
        self.left_extension = self.extension if symmetric else np.empty_like(self.extension)
        self.left_response = self.response if symmetric else np.empty_like(self.response)
        self.left_c = self.c if symmetric else np.empty_like(self.c)

    def condense(self, chunk: CellMatrices) -> Array:
        """Store the chunk's arrays and return its S."""
        _, cells, a, self.load[chunk.cells], b = chunk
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

    def constraint(self, shared: Array, multiplier: Array) -> Array:
        return times(self.c, shared) + times(self.g, multiplier) + self.loaded_moments


class CondensedSystem:
    """With no latent dofs this is plain Galerkin with static condensation."""

    def __init__(self, assembler: Assembler, matrices: Chunks, solver: LinearSolver) -> None:
        self.assembler, self.solver = assembler, solver
        self._groups: list[_Group] = []
        self._entries = assembler.blank_entries()
        with assembler.engine.together():
            for chunk in matrices:
                if chunk.group == len(self._groups):
                    cells, shared = assembler.cell_dofs[chunk.group].shape
                    self._groups.append(_Group(cells, shared, chunk, solver.hints.symmetric))
                blocks = self._groups[-1].condense(chunk)
                assembler.add(self._entries, chunk.group, chunk.cells, blocks)
        self._schur = assembler.matrix(self._entries)
        self._shapes = [group.c.shape[:2] for group in self._groups]
        self._has_latent = assembler.engine.any(any(latent for _, latent in self._shapes))
        self.add_load([np.zeros(1)] * len(self._groups))

    def add_load(self, extra: Sequence[Array]) -> None:
        pairs = zip(self._groups, extra, strict=True)
        self._load = self.assembler.scatter([g.set_load(g.load + more) for g, more in pairs])

    def solve(
        self, x: Array, multiplier: Array, d: Sequence[Array], moments: Array, tolerance: float
    ) -> tuple[Array, Array]:
        assembler, groups = self.assembler, self._groups
        if not self._has_latent:
            rhs = self._load - self._schur @ x
            return self.solver.solve(self._schur, rhs, tolerance, constant=True), multiplier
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
        forces = cut(multiplier + join(local_steps), self._shapes)
        pushed = [times(transposed(g.left_c), f) for g, f in zip(groups, forces, strict=True)]
        rhs = self._load - self._schur @ x + assembler.scatter(pushed)
        step = self.solver.solve(assembler.matrix(entries), rhs, tolerance)
        moved = zip(local_steps, reactions, assembler.gather(step), strict=True)
        return step, join([local - times(reaction, s) for local, reaction, s in moved])

    def _cellwise(self, x: Array, multiplier: Array) -> "zip[tuple[_Group, Array, Array]]":
        return zip(
            self._groups, self.assembler.gather(x), cut(multiplier, self._shapes), strict=True
        )

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        return [
            np.hstack([s, g.loaded_interior - times(g.extension, s) + times(g.response, force)])
            for g, s, force in self._cellwise(x, multiplier)
        ]

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return join([g.constraint(s, force) for g, s, force in self._cellwise(x, multiplier)])
