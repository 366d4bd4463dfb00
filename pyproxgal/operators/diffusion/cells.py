"""Cell matrices of −div(diffusion ∇u) + velocity·∇u + reaction u, from MFEM's bases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg.dense import WeightedProducts, chunks, transposed
from ...mesh.basis import Basis, nodal_basis
from ...mesh.cells import CellGroup
from ...mesh.domain import Quadrature
from ...mesh.reference import Rule

_LARGEST_TABLE = 2**19


@dataclass
class Coefficients:
    """Values at the points of a quadrature. Terms that vanish everywhere are None."""

    diffusion: Array
    load: Array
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

    def laplacian(self, inverse: Array, cells: slice) -> Array:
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


def operator_chunks(
    rule: Quadrature, bases: Sequence[Basis], coefficients: Coefficients, order: int
) -> Iterator[tuple[int, slice, Array, Array]]:
    """(group, cells, matrices, loads), a cache-sized piece at a time."""
    c = coefficients
    for g, group in enumerate(rule.domain.groups):
        tables = _Tables(group, bases[g], rule.rules[g])
        diffusion, load, velocity, reaction = (
            None if values is None else rule.cut(values)[g]
            for values in (c.diffusion, c.load, c.velocity, c.reaction)
        )
        assert diffusion is not None and load is not None
        entries = bases[g].size ** 2 if tables.small else tables.slopes.size
        for span in chunks(len(group), entries):
            inverse = group.metric(tables.rule.points, span)[0]
            weights = rule.cell_weights[g][span]
            matrices = tables.stiffness(inverse, weights * diffusion[span])
            loads = (weights * load[span]) @ tables.values
            if reaction is not None:
                matrices += tables.mass(weights * reaction[span])
            if velocity is not None:
                along = tables.along(inverse, velocity[:, span])
                matrices += (tables.values.T * weights[:, None, :]) @ along
            if velocity is not None and c.streamline:
                linear = _Tables(group, nodal_basis(group.shape, 1), tables.rule)
                rate = np.abs(linear.along(inverse, velocity[:, span])).sum(axis=2)
                speed = np.linalg.norm(velocity[:, span], axis=0)
                tau = _streamline_weight(rate, speed, diffusion[span], order)
                tests = transposed(along * (tau * weights)[..., None])
                residuals = along - diffusion[span, :, None] * tables.laplacian(inverse, span)
                if reaction is not None:
                    residuals += reaction[span, :, None] * tables.values
                matrices += tests @ residuals
                loads += np.einsum("ejq,eq->ej", tests, load[span])
            yield g, span, matrices, loads
