"""Cell matrices and stresses of isotropic elasticity, σ(u) = λ div u I + μ (∇u + ∇uᵀ)."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ...fem.spaces import Space
from ...linalg.dense import chunks, transposed
from ...linalg.jacobian import Jacobian
from ...mesh.basis import Basis
from ...mesh.cells import CellGroup, Cells
from ...mesh.reference import Rule

_LARGEST_TABLE = 2**21


class ElasticCells:
    """One group of cells. A cell's unknowns list the components of one node after another.

    `lame` is (2, cells, points), or (2, 1, 1) for one material.
    """

    def __init__(self, group: CellGroup, basis: Basis, rule: Rule, lame: Array) -> None:
        self._lame = lame
        self._slopes = basis.derivatives(rule.points)  # (dim, points, functions)
        self._dim, self._points, _ = self._slopes.shape
        self._size = self._dim * basis.size
        self._uniform = lame.size == 2
        shapes = group.nodes - group.nodes[..., :1]
        alike = np.abs(shapes - shapes[:, :1]).max() <= 1e-11 * np.abs(shapes[:, 0]).max()
        self._tables: tuple[Array, Array] | None = None
        if alike and self._points * self._size**2 <= _LARGEST_TABLE:
            # Translates of one cell share each point's matrix, so reweighting is one product.
            self._inverse = group.metric(rule.points, slice(1))[0]
            gradients, each = self._gradients(slice(1)), np.eye(self._points)
            materials = [lame.ravel()] if self._uniform else np.eye(2)
            matrices = np.vstack([self._matrices(gradients, each, *pair) for pair in materials])
            slopes = gradients.reshape(self._points, basis.size, self._dim)
            derivatives = np.einsum("qjb,ac->abqjc", slopes, np.eye(self._dim))
            self._tables = matrices.reshape(len(matrices), -1), derivatives.reshape(-1, self._size)
        else:
            self._inverse = group.metric(rule.points)[0]

    def _gradients(self, cells: Cells) -> Array:
        """∂φⱼ/∂xₐ as (cells, points, functions·dim)."""
        inverse = self._inverse[:, :, cells].transpose(2, 3, 0, 1)
        return (self._slopes.transpose(1, 2, 0) @ inverse).reshape(-1, self._points, self._size)

    def _matrices(self, gradients: Array, weights: Array, lam: float, mu: float) -> Array:
        """λ H[ia, jb] + μ H[ib, ja] + μ δ[a, b] H[ic, jc], for H = Σ weights ∂φ[i, a] ∂φ[j, b]."""
        dim = self._dim
        products = transposed(gradients * weights[:, :, None]) @ gradients
        matrices = lam * products
        if mu:
            laplacian = mu * sum(products[:, a::dim, a::dim] for a in range(dim))
            for a, b in np.ndindex(dim, dim):
                matrices[:, a::dim, b::dim] += mu * products[:, b::dim, a::dim]
                if a == b:
                    matrices[:, a::dim, a::dim] += laplacian
        return matrices

    def matrices(self, cells: Cells, weights: Array) -> Array:
        """Σ_q weights[e, q] σ(φⱼ) : ∇φᵢ, for the weights of these cells."""
        if self._tables:
            factors = weights if self._uniform else np.hstack([*weights * self._lame[:, cells]])
            return (factors @ self._tables[0]).reshape(-1, self._size, self._size)
        gradients = self._gradients(cells)
        if self._uniform:
            return self._matrices(gradients, weights, *self._lame.ravel())
        lam, mu = weights * self._lame[:, cells]
        return self._matrices(gradients, lam, 1, 0) + self._matrices(gradients, mu, 0, 1)

    def energy(self, u: Array) -> Array:
        """σ(u) : ∇u as (cells, points), from (cells, unknowns)."""
        dim = self._dim
        energy = np.empty((len(u), self._points))
        for span in chunks(len(u), self._points * dim**2):
            if self._tables:
                gradient = (self._tables[1] @ u[span].T).reshape(dim, dim, self._points, -1)
            else:
                nodal = u[span].reshape(-1, self._size // dim, dim).transpose(2, 1, 0)
                slopes = self._slopes[:, None] @ np.ascontiguousarray(nodal)
                gradient = np.einsum("kaqe,kbeq->abqe", slopes, self._inverse[:, :, span])
            lam, mu = transposed(self._lame if self._uniform else self._lame[:, span])
            shear = 2 * sum(gradient[a, a] ** 2 for a in range(dim))
            for a, b in zip(*np.triu_indices(dim, 1), strict=True):
                shear += (gradient[a, b] + gradient[b, a]) ** 2
            energy[span] = (lam * np.trace(gradient) ** 2 + mu * shear).T
        return energy


class ElasticJacobian(Jacobian):
    """`weights` are those of the quadrature in each cell, times any factor on the stiffness."""

    def __init__(
        self, space: Space, cells: Sequence[ElasticCells], weights: Sequence[Array]
    ) -> None:
        super().__init__(space.shapes)
        self._cells, self._weights = cells, weights

    def matrices(self, group: int, cells: Cells) -> Array:
        return self._cells[group].matrices(cells, self._weights[group][cells])


def stress_of(gradient: Array, lame: Array) -> Array:
    """σ's components xx, yy, zz, yz, xz, xy, from ∇u as (dim, dim, ...).

    In fewer than three dimensions, the strain across the others is zero.
    """
    (lam, mu), dim = lame, len(gradient)
    whole = np.zeros((3, 3, *gradient.shape[2:]))
    whole[:dim, :dim] = gradient
    rows, columns = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    stress = mu * (whole[rows, columns] + whole[columns, rows])
    stress[:3] += lam * np.trace(gradient)
    return stress


def von_mises(stress: Array) -> Array:
    """From the six components of `stress_of`."""
    differences = stress[:3] - stress[[1, 2, 0]]
    return np.sqrt((differences**2).sum(axis=0) / 2 + 3 * (stress[3:] ** 2).sum(axis=0))
