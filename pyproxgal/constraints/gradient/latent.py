"""A broken vector space that contains the gradients of u's space, cell by cell.

On the reference cell, component k ranges over the derivatives along axis k, and vectors map to a
cell like gradients, by J⁻ᵀ. On simplices that is degree p − 1. Degree p − 1 on quads and hexahedra
would leave hourglass modes in the eikonal equation.
"""

import numpy as np

from ..._typing import Array
from ...fem.functions import Polynomial
from ...fem.spaces import Space
from ...linalg.dense import WeightedProducts, cut, inverse, join, times
from ...mesh.basis import Basis, nodal_basis
from ...mesh.domain import Quadrature
from ...mesh.reference import Rule


class _Reference:
    """Orthonormal bases of each component, from the derivatives of u's basis."""

    def __init__(self, basis: Basis, rule: Rule) -> None:
        self.tables, rows, roots = [], [], np.sqrt(rule.weights)[:, None]
        for slopes in basis.derivatives(rule.points):
            left, sizes, right = np.linalg.svd(roots * slopes, full_matrices=False)
            kept = sizes > 1e-10 * sizes[0]
            self.tables.append(left[:, kept] / roots)  # (points, functions)
            rows.append(sizes[kept, None] * right[kept])
        self.gradient = np.vstack(rows)  # from u's coefficients to those of its gradient
        self.size, ends = len(self.gradient), np.cumsum([len(row) for row in rows])
        self.spans = [slice(end - len(row), end) for end, row in zip(ends, rows, strict=True)]
        self.products = [[WeightedProducts(a, b) for b in self.tables] for a in self.tables]

    def values(self, coefficients: Array, metric: Array) -> Array:
        own = [coefficients[:, span] @ t.T for span, t in zip(self.spans, self.tables, strict=True)]
        return np.einsum("kieq,keq->ieq", metric, np.array(own))


class GradientLatent:
    """Values are (dim, points) at p + 1 Gauss points each way; more would over-constrain u."""

    def __init__(self, space: Space) -> None:
        self.space, domain = space, space.domain
        self.rule = rule = Quadrature(domain, 2 * space.degree)
        self._references = list(map(_Reference, space.bases, rule.rules))
        self._metrics = [
            g.metric(r.points)[0] for g, r in zip(domain.groups, rule.rules, strict=True)
        ]
        self.shapes = [
            (len(g), r.size) for g, r in zip(domain.groups, self._references, strict=True)
        ]
        self.size = sum(cells * size for cells, size in self.shapes)
        self.total = int(domain.engine.sum(self.size))
        identity = np.eye(domain.dim)[..., None]
        masses = self.mass(np.broadcast_to(identity, (domain.dim, domain.dim, rule.size)))
        self.coupling = [m @ r.gradient for m, r in zip(masses, self._references, strict=True)]
        with domain.engine.together():
            self._inverses = [inverse(mass) for mass in masses]

    def values(self, vector: Array) -> Array:
        parts = zip(self._references, cut(vector, self.shapes), self._metrics, strict=True)
        return join([r.values(c, m) for r, c, m in parts], (self.space.domain.dim,))

    def gradient(self, u: Array) -> Array:
        """The vector that is the gradient of u's coefficients."""
        pairs = zip(self.space.cells(u), self._references, strict=True)
        return join([(part - part[:, :1]) @ r.gradient.T for part, r in pairs])

    def moments(self, values: Array) -> Array:
        moments, weighted = [], self.rule.cut(values * self.rule.weights)
        for r, metric, part in zip(self._references, self._metrics, weighted, strict=True):
            pulled = np.einsum("kieq,ieq->keq", metric, part)
            moments.append(np.hstack([p @ t for p, t in zip(pulled, r.tables, strict=True)]))
        return join(moments)

    def mass(self, tensors: Array) -> list[Array]:
        """The cell matrices (tensor wⱼ, wᵢ), from symmetric (dim, dim, points)."""
        masses, weighted = [], self.rule.cut(tensors * self.rule.weights)
        for r, metric, part in zip(self._references, self._metrics, weighted, strict=True):
            pulled = np.einsum(
                "kjeq,ljeq->kleq", np.einsum("kieq,ijeq->kjeq", metric, part), metric
            )
            masses.append(mass := np.empty((part.shape[2], r.size, r.size)))
            for k, rows in enumerate(r.spans):
                for m, columns in enumerate(r.spans[: k + 1]):
                    mass[:, rows, columns] = block = r.products[k][m](pulled[k, m])
                    mass[:, columns, rows] = block.transpose(0, 2, 1)
        return masses

    def project(self, moments: Array) -> Array:
        """The vector that has these moments."""
        pairs = zip(self._inverses, cut(moments, self.shapes), strict=True)
        return join([times(*pair) for pair in pairs])

    def cell_means(self, name: str, vector: Array) -> Polynomial:
        domain, values = self.space.domain, self.rule.cut(self.values(vector))
        bases = [nodal_basis(group.shape, 0, "L2") for group in domain.groups]
        means = [
            np.average(part, 2, np.broadcast_to(weights, part.shape), keepdims=True)
            for part, weights in zip(values, self.rule.cell_weights, strict=True)
        ]
        return Polynomial(domain, name, "L2", 0, bases, means, domain.dim)
