"""Cell matrices of −div(diffusion ∇u) + velocity·∇u + reaction u, from MFEM's bases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...fem.spaces import Space
from ...linalg.dense import WeightedProducts, chunks, times, transposed
from ...linalg.jacobian import Jacobian
from ...mesh.basis import Basis, nodal_basis
from ...mesh.cells import CellGroup, Cells
from ...mesh.domain import Quadrature
from ...mesh.reference import Rule

_LARGEST_TABLE = 2**19


@dataclass
class Coefficients:
    """Values at the points of a quadrature. Terms that vanish everywhere are None."""

    diffusion: Array
    velocity: Array | None = None
    reaction: Array | None = None
    streamline: bool = False  # add SUPG stabilization


class _Tables:
    """One group's basis at its quadrature points."""

    def __init__(self, group: CellGroup, basis: Basis, rule: Rule) -> None:
        self.group, self.basis, self.rule = group, basis, rule
        self.values = basis.values(rule.points)
        self.slopes = basis.derivatives(rule.points)  # (dim, points, functions)
        self.dim = len(self.slopes)
        self.small = self.dim * self.slopes.size * basis.size <= _LARGEST_TABLE

    @cached_property
    def mass(self) -> WeightedProducts:
        return WeightedProducts(self.values, self.values)

    @cached_property
    def _stiffness(self) -> WeightedProducts:
        size = self.basis.size
        left = np.repeat(self.slopes, self.dim, axis=0).reshape(-1, size)
        return WeightedProducts(left, np.tile(self.slopes, (self.dim, 1, 1)).reshape(-1, size))

    def stiffness(self, inverse: Array, weights: Array) -> Array:
        """Σ_q weights ∇φᵢ·∇φⱼ, where inverse[k, i] = ∂ξₖ/∂xᵢ."""
        tensor = np.einsum("kieq,lieq->eklq", inverse * weights, inverse)
        if self.small:
            return self._stiffness(tensor.reshape(len(weights), -1))
        fluxes = np.einsum("eklq,lqj->ekqj", tensor, self.slopes)
        size = self.basis.size
        return self.slopes.reshape(-1, size).T @ fluxes.reshape(len(weights), -1, size)

    def along(self, inverse: Array, velocity: Array) -> Array:
        """velocity·∇φⱼ, as (cells, points, functions)."""
        return np.einsum("keq,kqj->eqj", np.einsum("kieq,ieq->keq", inverse, velocity), self.slopes)

    def laplacian(self, inverse: Array, cells: Cells) -> Array:
        """Δφⱼ as (cells, points, functions), from the interpolant of the gradient."""
        full = nodal_basis(self.basis.shape, self.basis.degree, "L2")
        nodal_inverse = self.group.metric(full.nodes, cells)[0]
        gradient = np.einsum("kien,knj->ienj", nodal_inverse, self.basis.derivatives(full.nodes))
        differentiate = np.einsum("kieq,kqn->ieqn", inverse, full.derivatives(self.rule.points))
        return (differentiate @ gradient).sum(axis=0)


def _streamline_weight(along: Array, speed: Array, diffusion: Array, degree: int) -> Array:
    """SUPG's τ = h/(2|β|)·(coth Pe − 1/Pe), with h the cell's length along the flow over p.

    `along` is Σ|β·∇φ| over the linear basis, which is 2|β|/h.
    """
    rate = np.maximum(along * degree, 1e-300)
    peclet = np.maximum(speed * speed / (rate * diffusion), 1e-3)
    return np.where(speed > 0, (1 / np.tanh(peclet) - 1 / peclet) / rate, 0)


class DiffusionJacobian(Jacobian):
    """`order` is the degree for which the streamline term is tuned."""

    def __init__(
        self, rule: Quadrature, space: Space, coefficients: Coefficients, order: int = 1
    ) -> None:
        super().__init__(space.shapes)
        self._rule, self._coefficients, self._order = rule, coefficients, order
        parts = zip(rule.domain.groups, space.bases, rule.rules, strict=True)
        self._tables = [_Tables(*part) for part in parts]
        self._streamline = coefficients.streamline and coefficients.velocity is not None

    def _work(self, group: int) -> int:
        tables = self._tables[group]
        return tables.basis.size**2 if tables.small else tables.slopes.size

    def _on(self, values: Array | None, g: int, cells: Cells) -> Array:
        assert values is not None
        return self._rule.cut(values)[g][..., cells, :]

    def matrices(self, g: int, cells: Cells) -> Array:
        c, tables, weights = self._coefficients, self._tables[g], self._rule.cell_weights[g][cells]
        inverse = tables.group.metric(tables.rule.points, cells)[0]
        diffusion = self._on(c.diffusion, g, cells)
        matrices = tables.stiffness(inverse, weights * diffusion)
        if c.reaction is not None:
            matrices += tables.mass(weights * self._on(c.reaction, g, cells))
        if c.velocity is not None:
            along = tables.along(inverse, self._on(c.velocity, g, cells))
            matrices += (tables.values.T * weights[:, None, :]) @ along
        if self._streamline:
            residuals = along - diffusion[..., None] * tables.laplacian(inverse, cells)
            if c.reaction is not None:
                residuals += self._on(c.reaction, g, cells)[..., None] * tables.values
            matrices += self._streamline_tests(g, cells, inverse) @ residuals
        return matrices

    def _streamline_tests(self, g: int, cells: Cells, inverse: Array) -> Array:
        """τ velocity·∇φ times the weights, as (cells, functions, points)."""
        c, tables = self._coefficients, self._tables[g]
        velocity = self._on(c.velocity, g, cells)
        linear = _Tables(tables.group, nodal_basis(tables.group.shape, 1), tables.rule)
        rate = np.abs(linear.along(inverse, velocity)).sum(axis=2)
        speed = np.linalg.norm(velocity, axis=0)
        tau = _streamline_weight(rate, speed, self._on(c.diffusion, g, cells), self._order)
        weights = tau * self._rule.cell_weights[g][cells]
        return transposed(tables.along(inverse, velocity) * weights[..., None])

    def moments(self, load: Array) -> list[Array]:
        """A load at the rule's points, times each test function."""
        moments = [np.empty(shape) for shape in self.shapes]
        for g, tables in enumerate(self._tables):
            for span in chunks(len(tables.group), self._work(g)):
                values = self._on(load, g, span)
                moments[g][span] = (self._rule.cell_weights[g][span] * values) @ tables.values
                if self._streamline:
                    inverse = tables.group.metric(tables.rule.points, span)[0]
                    moments[g][span] += times(self._streamline_tests(g, span, inverse), values)
        return moments
