"""A first guess at the contact set, from the same problem on the vertices and on coarser levels."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._typing import Array
from ...fem.dirichlet import Dirichlet
from ...linalg.coarsening import extended, galerkin_product
from ...linalg.dense import join
from ...linalg.levels import solve_roughly
from ...linalg.matrix import Matrix
from ...linalg.system import NewtonSystem
from ...mesh.basis import nodal_basis
from ...mesh.domain import Quadrature
from .limits import Limits


def on_vertices(
    system: NewtonSystem, rule: Quadrature, dirichlet: Dirichlet, limits: Limits
) -> tuple[Array, Array, Array]:
    """Piecewise linear u, λ, and the contact set's indicator with λ's sign, as coefficients."""
    space, unknowns = dirichlet.space, system.unknowns
    corners = [nodal_basis(basis.shape, 1) for basis in space.bases]
    tables = [c.values(basis.nodes).T for c, basis in zip(corners, space.bases, strict=True)]

    def linear(cells: Sequence[Array]) -> list[Array]:
        return [part[:, : len(table)] @ table for part, table in zip(cells, tables, strict=True)]

    vertices = space.vertices(unknowns)
    rows = space.from_vertices(unknowns, vertices)
    if unknowns.engine.size > 1:
        ids, shape = vertices.numbering.global_ids, (unknowns.size, vertices.numbering.total)
        rows = sp.csr_matrix((rows.data, ids[rows.indices], rows.indptr), shape)
    p, coarse = extended(unknowns.numbering, rows, vertices.size)
    lift = linear(space.cells(dirichlet.lift))
    rhs = system.unbalanced(space.nodes(unknowns).pick(lift))
    rhs = coarse.reduce(p.T @ np.pad(rhs, (0, p.shape[0] - len(rhs))))
    matrix = Matrix(coarse, galerkin_product(system.operator.stored, p))
    nodes = space.nodes(vertices)
    lower, upper = (
        np.full(vertices.size, side) if bound is None else nodes.select(bound)
        for bound, side in zip(limits.values(nodes.points), (-np.inf, np.inf), strict=True)
    )
    x = solve_roughly(matrix, rhs, lower, np.maximum(lower, upper), space.domain.dim)
    shares = [
        np.repeat(weights.sum(axis=1, keepdims=True) / c.size, c.size, axis=1)
        for weights, c in zip(rule.cell_weights, corners, strict=True)
    ]
    force = (matrix @ x - rhs) / vertices.scatter(shares, absolute=True)
    side = np.sign(force) * np.where(force > 0, x <= lower, x >= upper)
    u, force, side = (join(linear(vertices.gather(v))) for v in (x, force * abs(side), side))
    return u + join(lift), force, side
