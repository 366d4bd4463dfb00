"""What condensation keeps of each cell; condensed.py has the formulas."""

from copy import copy

import numpy as np

from .._typing import Array
from .compiled import pays
from .dense import chunks, inverse, product, solve, times, transposed

# Round-off in a huge D of low rank could outweigh G and make their sum indefinite.
_DIAGONAL_BOOST = 1 + 1e-13


class CondensedCells:
    """The condensed arrays of one cell group."""

    def __init__(self, cells: int, shared: int, latent: int, dofs: int, symmetric: bool) -> None:
        inner = dofs - shared
        self.shared, self.symmetric = shared, symmetric
        self.compiled = symmetric and pays(cells * dofs * dofs // 10)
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
        self.inverse[cells] = inv = inverse(a[:, i, i], self.compiled)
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
        condensed = times(transposed(self.left_extension), inner)
        return np.subtract(shared, condensed, out=condensed)

    def part(self, cells: Array) -> "CondensedCells":
        """What a Newton step needs of some cells."""
        part = copy(self)
        part.c, part.g, part.loaded_moments = (
            self.c[cells],
            self.g[cells],
            self.loaded_moments[cells],
        )
        part.left_c = part.c if self.symmetric else self.left_c[cells]
        return part

    def constraint(self, cells: slice, shared: Array, multiplier: Array) -> Array:
        own = times(self.g[cells], multiplier) + self.loaded_moments[cells]
        return times(self.c[cells], shared) + own

    def interior(self, cells: slice, shared: Array, multiplier: Array) -> Array:
        own = times(self.response[cells], multiplier) + self.loaded_interior[cells]
        return own - times(self.extension[cells], shared)


class Elimination:
    """One Newton step's multiplier, which is `step` − `reaction` times the shared dofs' step."""

    def __init__(self, group: CondensedCells, d: Array, residual: Array) -> None:
        count, latent, shared = group.c.shape
        self._c, self._scalar = group.c, latent == 1
        if self._scalar:
            self._weights = 1 / (group.g + d)
            self.step = residual * self._weights[:, 0]
            return
        self._solved = np.empty((count, latent, shared + 1))
        for span in chunks(count, latent * (latent + shared)):
            local = group.g[span] + d[span]
            np.einsum("eii->ei", local)[:] *= _DIAGONAL_BOOST
            right = np.concatenate([group.c[span], residual[span, :, None]], axis=2)
            self._solved[span] = solve(local, right, group.compiled)
        self.step = self._solved[..., -1]

    def reaction(self, cells: slice) -> Array:
        """(G + D)⁻¹C"""
        if self._scalar:  # cheaper to make twice than to keep
            return self._c[cells] * self._weights[cells]
        return self._solved[cells, :, :-1]
