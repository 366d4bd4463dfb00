"""Cell matrices and energies of isotropic elasticity, σ(u) = λ div u I + μ (∇u + ∇uᵀ)."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ...linalg.dense import chunks, transposed
from ...mesh.basis import Basis
from ...mesh.cells import CellGroup
from ...mesh.reference import Rule

_LARGEST_TABLE = 2**21


class ElasticCells:
    """One group of cells. A cell's unknowns list the components of one node after another."""

    def __init__(
        self, group: CellGroup, basis: Basis, rule: Rule, lame: tuple[float, float]
    ) -> None:
        self._lame = lame
        self._slopes = basis.derivatives(rule.points)  # (dim, points, functions)
        self._dim, self._points, _ = self._slopes.shape
        self._size = self._dim * basis.size
        shapes = group.nodes - group.nodes[..., :1]
        alike = np.abs(shapes - shapes[:, :1]).max() <= 1e-11 * np.abs(shapes[:, 0]).max()
        self._tables: tuple[Array, Array] | None = None
        if alike and self._points * self._size**2 <= _LARGEST_TABLE:
            # Translates of one cell share each point's matrix, so reweighting is one product.
            self._inverse = group.metric(rule.points, slice(1))[0]
            gradients = self._gradients(slice(1))
            matrices = self._matrices(gradients, np.eye(self._points))
            slopes = gradients.reshape(self._points, basis.size, self._dim)
            derivatives = np.einsum("qjb,ac->abqjc", slopes, np.eye(self._dim))
            self._tables = matrices.reshape(self._points, -1), derivatives.reshape(-1, self._size)
        else:
            self._inverse = group.metric(rule.points)[0]

    def _gradients(self, cells: slice) -> Array:
        """∂φⱼ/∂xₐ as (cells, points, functions·dim)."""
        gradients = self._slopes.transpose(1, 2, 0) @ self._inverse[:, :, cells].transpose(
            2, 3, 0, 1
        )
        return gradients.reshape(len(gradients), self._points, self._size)

    def _matrices(self, gradients: Array, weights: Array) -> Array:
        """λ H[ia, jb] + μ H[ib, ja] + μ δ[a, b] H[ic, jc], for H = Σ weights ∂φ[i, a] ∂φ[j, b]."""
        (lam, mu), dim = self._lame, self._dim
        products = transposed(gradients * weights[:, :, None]) @ gradients
        matrices = lam * products
        laplacian = mu * sum(products[:, a::dim, a::dim] for a in range(dim))
        for a, b in np.ndindex(dim, dim):
            matrices[:, a::dim, b::dim] += mu * products[:, b::dim, a::dim]
            if a == b:
                matrices[:, a::dim, a::dim] += laplacian
        return matrices

    def matrices(self, weights: Array) -> Iterator[tuple[slice, Array]]:
        """Σ_q weights[e, q] σ(φⱼ) : ∇φᵢ, a cache-sized piece at a time."""
        for span in chunks(len(weights), self._size**2):
            if self._tables:
                yield span, weights[span] @ self._tables[0]
            else:
                yield span, self._matrices(self._gradients(span), weights[span])

    def energy(self, u: Array) -> Array:
        """σ(u) : ∇u as (cells, points), from (cells, unknowns)."""
        (lam, mu), dim = self._lame, self._dim
        energy = np.empty((len(u), self._points))
        for span in chunks(len(u), self._points * dim**2):
            if self._tables:
                gradient = (self._tables[1] @ u[span].T).reshape(dim, dim, self._points, -1)
            else:
                nodal = u[span].reshape(-1, self._size // dim, dim).transpose(2, 1, 0)
                slopes = self._slopes[:, None] @ np.ascontiguousarray(nodal)
                gradient = np.einsum("kaqe,kbeq->abqe", slopes, self._inverse[:, :, span])
            total = lam * np.trace(gradient) ** 2
            for a in range(dim):
                total += 2 * mu * gradient[a, a] ** 2
                for b in range(a):
                    total += mu * (gradient[a, b] + gradient[b, a]) ** 2
            energy[span] = total.T
        return energy
