"""Cell matrices of −div(diffusion ∇u) + velocity·∇u + reaction u, from MFEM's bases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...fem.data import is_constant
from ...fem.spaces import Space
from ...fem.tensors import applied
from ...linalg.dense import chunks, join, times, transposed
from ...linalg.jacobian import Jacobian, StoredJacobian
from ...mesh.basis import Basis, nodal_basis
from ...mesh.cells import CellGroup, Cells
from ...mesh.domain import Quadrature
from ...mesh.products import products, slopes
from ...mesh.reference import quadrature


@dataclass
class Coefficients:
    """Values at the points of a quadrature. Terms that vanish everywhere are None."""

    diffusion: Array
    velocity: Array | None = None
    reaction: Array | None = None
    streamline: bool = False  # add SUPG stabilization


class _Tables:
    """One group's basis at the quadrature points of a degree."""

    def __init__(self, group: CellGroup, basis: Basis, degree: int) -> None:
        self.group, self.basis, self.degree = group, basis, degree
        self.rule = quadrature(group.shape, degree)
        self.values = basis.values(self.rule.points)
        self.slopes = basis.derivatives(self.rule.points)  # (dim, points, functions)
        self.dim = len(self.slopes)

    def mass(self, weights: Array) -> Array:
        return products(self.basis, self.basis, self.degree)(weights)

    @cached_property
    def _integrals(self) -> Array:
        """∫∂ₖφᵢ ∂ₗφⱼ over the reference cell, as (k·l, i·j)."""
        weighted = transposed(self.slopes) * self.rule.weights
        return (weighted[:, None] @ self.slopes).reshape(self.dim**2, -1)

    def stiffness(self, cells: Cells, diffusion: Array) -> Array:
        """∫∇φᵢ·diffusion ∇φⱼ, for a diffusion of shape (cells, points) or (dim, dim, …)."""
        constant = self.group.affine and diffusion.strides[-1] == 0  # within each cell
        if constant:
            diffusion = diffusion[..., :1]
        inverse, determinant = self.group.metric(self.group.distinct(self.rule.points), cells)
        weights = determinant if constant else determinant * self.rule.weights
        if diffusion.ndim == 2:
            fluxes = inverse * (weights * diffusion)
        else:
            fluxes = np.einsum("kieq,ijeq->kjeq", inverse, diffusion * weights)
        tensor = np.einsum("kieq,lieq->kleq", fluxes, inverse)
        tensor = np.moveaxis(tensor, 2, 0).reshape(len(weights), -1)
        if constant:
            return (tensor @ self._integrals).reshape(len(tensor), *(self.basis.size,) * 2)
        return products(self.basis, self.basis, self.degree, slopes(self.dim))(tensor)

    def along(self, inverse: Array, velocity: Array) -> Array:
        """velocity·∇φⱼ, as (cells, points, functions)."""
        return np.einsum("keq,kqj->eqj", np.einsum("kieq,ieq->keq", inverse, velocity), self.slopes)

    def diffused(self, inverse: Array, diffusion: Array, cells: Cells) -> Array:
        """diffusion : ∇∇φⱼ as (cells, points, functions), from the interpolant of the gradient."""
        full = nodal_basis(self.basis.shape, self.basis.degree, "L2")
        nodal_inverse = self.group.metric(full.nodes, cells)[0]
        gradient = np.einsum("kien,knj->ienj", nodal_inverse, self.basis.derivatives(full.nodes))
        differentiate = np.einsum("kieq,kqn->ieqn", inverse, full.derivatives(self.rule.points))
        return (applied(diffusion[..., None], differentiate) @ gradient).sum(axis=0)


def _streamline_weight(along: Array, speed: Array, diffusion: Array, degree: int) -> Array:
    """SUPG's τ = h/(2|β|)·(coth Pe − 1/Pe), with h the cell's length along the flow over p.

    `along` is Σ|β·∇φ| over the linear basis, which is 2|β|/h. `diffusion` is that along β.
    """
    rate = np.maximum(along * degree, 1e-300)
    squared = speed * speed
    peclet = np.maximum(squared / (np.maximum(rate * diffusion, 1e-16 * squared) + 1e-300), 1e-3)
    return np.where(speed > 0, (1 / np.tanh(peclet) - 1 / peclet) / rate, 0)


class DiffusionJacobian(Jacobian):
    """`order` is the degree for which the streamline term is tuned."""

    def __init__(
        self, rule: Quadrature, space: Space, coefficients: Coefficients, order: int = 1
    ) -> None:
        super().__init__(space.shapes)
        self._rule, self._coefficients, self._order = rule, coefficients, order
        parts = zip(rule.domain.groups, space.bases, strict=True)
        self._tables = [_Tables(*part, rule.degree) for part in parts]
        self._streamline = coefficients.streamline and coefficients.velocity is not None

    def _work(self, group: int) -> int:
        tables = self._tables[group]
        plain = self._coefficients.velocity is None
        return tables.basis.size**2 if plain else tables.slopes.size

    def _on(self, values: Array | None, g: int, cells: Cells) -> Array:
        assert values is not None
        return self._rule.cut(values)[g][..., cells, :]

    def matrices(self, g: int, cells: Cells) -> Array:
        c, tables, weights = self._coefficients, self._tables[g], self._rule.cell_weights[g][cells]
        diffusion = self._on(c.diffusion, g, cells)
        matrices = tables.stiffness(cells, diffusion)
        if c.reaction is not None:
            matrices += tables.mass(weights * self._on(c.reaction, g, cells))
        if c.velocity is not None:
            inverse = tables.group.metric(tables.rule.points, cells)[0]
            along = tables.along(inverse, self._on(c.velocity, g, cells))
            matrices += (tables.values.T * weights[:, None, :]) @ along
        if self._streamline:
            residuals = along - tables.diffused(inverse, diffusion, cells)
            if c.reaction is not None:
                residuals += self._on(c.reaction, g, cells)[..., None] * tables.values
            matrices += self._streamline_tests(g, cells, inverse) @ residuals
        return matrices

    def _streamline_tests(self, g: int, cells: Cells, inverse: Array) -> Array:
        """τ velocity·∇φ times the weights, as (cells, functions, points)."""
        c, tables = self._coefficients, self._tables[g]
        velocity = self._on(c.velocity, g, cells)
        linear = _Tables(tables.group, nodal_basis(tables.group.shape, 1), tables.degree)
        rate = np.abs(linear.along(inverse, velocity)).sum(axis=2)
        speed = np.linalg.norm(velocity, axis=0)
        diffusion = self._on(c.diffusion, g, cells)
        if c.diffusion.ndim > 1:
            direction = velocity / np.maximum(speed, 1e-300)
            diffusion = (direction * applied(diffusion, direction)).sum(axis=0)
        tau = _streamline_weight(rate, speed, diffusion, self._order)
        weights = tau * self._rule.cell_weights[g][cells]
        return transposed(tables.along(inverse, velocity) * weights[..., None])

    def streamline_mass(self, plain: Jacobian, capacity: Array) -> Jacobian:
        """A mass matrix with the streamline term added, which tests the whole residual."""
        blocks = [np.empty((cells, dofs, dofs)) for cells, dofs in self.shapes]
        for g, tables in enumerate(self._tables):
            for span in chunks(len(tables.group), tables.slopes.size):
                inverse = tables.group.metric(tables.rule.points, span)[0]
                tests = (
                    self._streamline_tests(g, span, inverse) * self._on(capacity, g, span)[:, None]
                )
                blocks[g][span] = plain.matrices(g, span) + tests @ tables.values
        return StoredJacobian(blocks)

    def moments(self, load: Array) -> list[Array]:
        """A load at the rule's points, times each test function."""
        moments = [np.zeros(shape) for shape in self.shapes]
        if is_constant(load) and not load[:1].any():
            return moments
        for g, tables in enumerate(self._tables):
            work = tables.slopes.size if self._streamline else len(tables.values)
            for span in chunks(len(tables.group), work):
                values = self._on(load, g, span)
                moments[g][span] = (self._rule.cell_weights[g][span] * values) @ tables.values
                if self._streamline:
                    inverse = tables.group.metric(tables.rule.points, span)[0]
                    moments[g][span] += times(self._streamline_tests(g, span, inverse), values)
        return moments


def outflow(rule: Quadrature, space: Space, velocity: Array) -> Array:
    """∫velocity·∇φ over each cell, flat like u's coefficients."""
    parts, flows = [], rule.cut(velocity * rule.weights)
    for g, group, span in rule.chunks(len(velocity) ** 2):
        points = rule.rules[g].points
        along = np.einsum("kieq,ieq->keq", group.metric(points, span)[0], flows[g][:, span])
        parts.append((along @ space.bases[g].derivatives(points)).sum(axis=0))
    return join(parts)
