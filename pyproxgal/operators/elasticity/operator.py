"""Linear elasticity, −Div(r σ(u)) = f, for a stiffness r that changes from solve to solve."""

from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Datum, Sparse
from ...engines.base import Hints
from ...errors import InputError
from ...fem.data import evaluate
from ...fem.functions import Polynomial
from ...fem.spaces import Space, rigid_motions
from ...linalg.assembly import Matrix
from ...linalg.definite import StiffnessSolver
from ...linalg.dense import join
from ...linalg.dissection import dissect
from ...mesh.boundary import Boundary, FaceQuadrature, parts_of
from ...mesh.domain import Quadrature
from .cells import ElasticCells
from .supports import cells_of_nodes, check_supports, fixed_components

_LEAF_UNKNOWNS = {2: 100, 3: 150}


class Elasticity:
    """The unknowns are all components of all nodes. Fixed ones keep only their diagonal entry.

    That leaves each node's block whole, which multigrid for systems relies on.
    """

    def __init__(
        self,
        rule: Quadrature,
        space: Space,
        lame: tuple[float, float],
        fixed: Any,
        body_force: Datum,
        traction: Any,
    ) -> None:
        self._rule, self._space = rule, space
        domain, nodes = space.domain, space.nodes(space.whole)
        self._dim = dim = domain.dim
        boundary = Boundary(domain)
        held = fixed_components(fixed, space, boundary)
        self._x = nodes.sorted(nodes.points.coordinates())
        check_supports(space.whole, self._x, held)
        self.unknowns = space.whole.blocked(dim)
        self._fixed = held.ravel()
        self._extended_fixed = self.unknowns.numbering.expand(self._fixed.astype(float)) > 0
        self._couplings: Array | None = None
        self._load = self._assemble_load(boundary, body_force, traction)
        self._cells = [
            ElasticCells(*parts, lame)
            for parts in zip(domain.groups, space.bases, rule.rules, strict=True)
        ]
        hints = Hints(
            dim, vertices=cache(self._vertices), components=dim, rigid_motions=self._motions
        )
        total = self.unknowns.numbering.total
        self.solver = StiffnessSolver(domain.engine, total, hints, cache(self._fronts))

    def _assemble_load(self, boundary: Boundary, body_force: Datum, traction: Any) -> Array:
        rule, bases, dim = self._rule, self._space.bases, self._dim
        force = evaluate(0 if body_force is None else body_force, rule, "body_force", dim)
        loads = rule.moments(force, bases)
        for part, datum in parts_of(traction, "traction").items():
            faces = FaceQuadrature(boundary, boundary.select(part, "traction"), rule.degree)
            faces.add_moments(evaluate(datum, faces, "traction", dim), bases, loads)
        load = self.unknowns.scatter([np.moveaxis(part, 0, -1) for part in loads])
        largest = rule.engine.max(np.abs(load).max(initial=0))
        if largest == 0:
            raise InputError(
                "The load is zero everywhere, so all designs are equally good. Give a body_force "
                "or a traction; if it acts on a small region, refine the mesh until it sees it."
            )
        load[self._fixed] = 0
        if rule.engine.max(np.abs(load).max(initial=0)) <= 1e-13 * largest:
            raise InputError("The load is zero except on the supports. Move it, or change fixed.")
        return load

    def _vertices(self) -> Sparse | None:
        scalar = self._space.vertex_interpolation(self._space.whole)
        return None if scalar is None else sp.kron(scalar, sp.identity(self._dim), format="csr")

    def _motions(self) -> Array:
        low, high = self._space.domain.box[:, :, None]
        motions = rigid_motions((self._x - (low + high) / 2) / np.max(high - low))
        return motions.reshape(-1, motions.shape[2])

    def _fronts(self) -> Array:
        nodes = [group.nodes for group in self._space.domain.groups]
        low, high = (np.hstack([end(part, axis=2) for part in nodes]) for end in (np.min, np.max))
        leaves = self.unknowns.size / _LEAF_UNKNOWNS[self._dim]
        labels = dissect((low + high) / 2, high - low, cells_of_nodes(self._space.whole), leaves)
        return np.repeat(labels, self._dim)

    def _matrix(self, stiffness: Array) -> Matrix:
        entries = self.unknowns.blank_entries()
        weights = self._rule.cut(stiffness * self._rule.weights)
        for g, cells in enumerate(self._cells):
            for span, matrices in cells.matrices(weights[g]):
                self.unknowns.add(entries, g, span, matrices)
        matrix = self.unknowns.matrix(entries)
        local, fixed = matrix.local, self._extended_fixed
        # The product with the constraints of hanging nodes has no fixed pattern.
        if self._couplings is None or self.unknowns.hanging:
            rows = np.repeat(
                np.arange(len(fixed), dtype=local.indices.dtype), np.diff(local.indptr)
            )
            coupled = (fixed[rows] | fixed[local.indices]) & (rows != local.indices)
            self._couplings = np.flatnonzero(coupled)
        local.data[self._couplings] = 0
        return matrix

    def solve(self, stiffness: Array) -> tuple[list[Array], float]:
        """The displacement in each cell and its compliance, for r at the rule's points."""
        u, compliance = self.solver.minimize(self._matrix(stiffness), self._load)
        return self.unknowns.gather(np.where(self._fixed, 0, u)), compliance

    def energy(self, displacement: list[Array]) -> Array:
        """σ(u) : ∇u at the rule's points, for r = 1."""
        return join([c.energy(u) for c, u in zip(self._cells, displacement, strict=True)])

    def field(self, displacement: list[Array]) -> Polynomial:
        parts = [np.moveaxis(u.reshape(len(u), -1, self._dim), -1, 0) for u in displacement]
        space = self._space
        return Polynomial(
            space.domain, "displacement", "H1", space.degree, space.bases, parts, self._dim
        )
