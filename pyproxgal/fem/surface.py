"""The nodes of a space on some boundary faces, and the densities that forces at them stand for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Array
from ..linalg.assembly import Assembler
from ..linalg.krylov import conjugate_gradients
from ..mesh.basis import Basis, nodal_basis
from ..mesh.boundary import Boundary, FaceQuadrature
from .functions import Polynomial, broken
from .patches import Layer, Patch, clipped_degree
from .spaces import Nodes, Space

_MASS_TOLERANCE = 1e-11


class Surface:
    """Vectors hold one value for each of this rank's nodes on the faces.

    `weights` are positive, and add up to the area. They are the integrals of the basis functions
    where that is an `accurate` rule, and else the mass matrix's diagonal, scaled on each face.
    """

    def __init__(self, space: Space, boundary: Boundary, faces: Array) -> None:
        self.space, self.boundary, self.faces = space, boundary, faces
        domain, degree = space.domain, space.trace_degree
        self._engine, self._all = domain.engine, space._shared_nodes
        self._bases = [nodal_basis(group.shape, degree) for group in domain.groups]
        self._marks = boundary.touched(faces, self._bases)
        # The nodes' numbers among the space's shared ones.
        self.numbers = np.flatnonzero(_scatter(self._all, self._marks, True) > 1e-12)
        exact = 2 * degree + (domain.dim - 1) * (domain.degree - 1) + 1
        self.rule = FaceQuadrature(boundary, faces, exact)
        self.weights = self.moments(np.ones(self.rule.size))
        triangular = degree > 1 and any(
            len(domain.groups[g].shape.faces[side]) == 3 for g, side, _ in boundary.batches(faces)
        )
        self.accurate = not self._engine.any(triangular or (self.weights <= 0).any())
        if not self.accurate:
            self.weights = self._diagonal(1.0)

    def _diagonal(self, values: Array | float) -> Array:
        parts, rule = [np.zeros(marks.shape) for marks in self._marks], self.rule
        weighted = zip(
            rule.blocks, rule.cut(rule.weights), rule.cut(values * rule.weights), strict=True
        )
        for (g, cells, reference), weights, part in weighted:
            squares = self._bases[g].values(reference) ** 2
            scale = weights.sum(axis=1) / (weights @ squares.sum(axis=1))
            parts[g][cells] += part @ squares * scale[:, None]
        return _scatter(self._all, parts, True)[self.numbers]

    def normals(self) -> Array:
        """(dim, nodes): the mean outward direction of the faces around each node."""
        normals = np.array([self._diagonal(component) for component in self.rule.normals])
        return normals / np.maximum(np.linalg.norm(normals, axis=0), 1e-300)

    @cached_property
    def nodes(self) -> Nodes:
        return self.space.nodes(self.space.shared, self.space.components * self.numbers)

    def moments(self, values: Array, rule: FaceQuadrature | None = None) -> Array:
        """The integrals of values at a rule's points times each node's basis function."""
        parts = [np.zeros(marks.shape) for marks in self._marks]
        (rule or self.rule).add_moments(values, self._bases, parts)
        return _scatter(self._all, parts)[self.numbers]

    def function(self, values: Array) -> Polynomial:
        """The continuous function with these (..., nodes) values, and zero at all other nodes."""
        rows = []
        for row in np.atleast_2d(values):
            whole = np.zeros(self._all.size)
            whole[self.numbers] = row
            rows.append(_gather(self._all, self._bases, whole))
        parts = [np.array(part) if values.ndim > 1 else part[0] for part in zip(*rows, strict=True)]
        return self._polynomial(parts, *values.shape[:-1])

    def _polynomial(self, parts: Sequence[Array], *leading: int) -> Polynomial:
        space = self.space
        return Polynomial(space.domain, "", "H1", space.trace_degree, self._bases, parts, *leading)

    @cached_property
    def patch(self) -> Patch:
        bits = [np.zeros((len(marks), 1), dtype=int) for marks in self._marks]
        for g, side, faces in self.boundary.batches(self.faces):
            bits[g][self.boundary.cells[faces]] |= 1 << side
        sides = broken(self.space.domain, "", 0, [part.astype(float) for part in bits])
        return Patch(self.function(np.ones(len(self.numbers))), sides)

    def fit(self, moments: Array) -> Array:
        """The nodal values of the function with these moments."""
        return moments / self.weights if self.accurate else self._solve_mass(moments)

    def _solve_mass(self, moments: Array) -> Array:
        mass = lambda values: self.moments(self.function(values).at(self.rule))
        jacobi = lambda residual: residual / self.weights
        return conjugate_gradients(self._engine, mass, jacobi, moments, _MASS_TOLERANCE, 2000).x

    @cached_property
    def _linear(self) -> "Surface":
        """The vertices' hat functions, with a rule that serves this space too."""
        linear = Surface(Space(self.space.domain, 1, 1), self.boundary, self.faces)
        linear.rule = self.rule
        return linear

    def density(self, forces: Array) -> Array:
        """The nodal values of the force per area that nodal forces stand for.

        On quadratic triangles the vertices bear no share of a uniform pressure, and the fit
        zigzags. Its projection on the linear functions has a third of the error.
        """
        values = self.fit(forces)
        if self.accurate or self.space.trace_degree != 2:
            return values
        linear = self._linear
        moments = linear.moments(self.function(values).at(linear.rule))
        return self._sample(linear.function(linear._solve_mass(moments)))

    def continued(self, forces: Array, unknown: Array) -> Array:
        """Nodal forces, with those of some nodes made up from the density around them."""
        if not self._engine.any(unknown.any()):
            return forces
        areas, hats = self.moments(np.ones(self.rule.size)), self._linear
        known = (self.function(self.fit(f * ~unknown)).at(hats.rule) for f in (forces, areas))
        force, area = map(hats.moments, known)
        means = np.divide(force, area, out=np.zeros(len(area)), where=area > 1e-3 * hats.weights)
        return np.where(unknown, self._sample(hats.function(means)) * areas, forces)

    def _sample(self, function: Polynomial) -> Array:
        return self.nodes.sorted(function.at(self.nodes.points))

    def positive_density(self, forces: Array) -> Layer:
        """For forces ≥ 0: a density that is nowhere negative, and whose integral is their sum.

        Beyond degree 1, the polynomial p dips below zero where the forces end. Its positive part is
        scaled by Σ sᵥφᵥ, with the vertices' hat functions φᵥ and sᵥ = ∫φᵥp / ∫φᵥ max(p, 0). That
        takes what clipping has added back from the same place, and changes nothing elsewhere.
        """
        polynomial, degree = self.function(self.density(forces)), self.space.trace_degree
        if degree == 1 and self.accurate:
            return Layer(self.patch, polynomial, self.patch.marks)
        hats, rule = self._linear, FaceQuadrature(self.boundary, self.faces, clipped_degree(degree))
        values = polynomial.at(rule)
        net, gross = hats.moments(values, rule), hats.moments(values.clip(0), rule)
        loaded = net > 1e-9 * hats.weights * self._engine.max(values.max(initial=0))
        shares = np.divide(net, gross, out=np.zeros(len(net)), where=loaded)
        kept = self._engine.dot(shares, gross)
        shares *= self._engine.sum(forces.sum()) / (kept or 1.0)
        return Layer(self.patch, polynomial, self.function(self._sample(hats.function(shares))))


def unknowns_at(space: Space, numbers: Array, among: Assembler) -> Array:
    """(nodes, components): where shared nodes are among some unknowns, or −1."""
    places = np.full(among.prolongation.shape[0], -1)
    places[among.representatives] = np.arange(among.size)
    return places[space.shared.representatives.reshape(-1, space.components)[numbers]]


def _scatter(nodes: Assembler, parts: Sequence[Array], absolute: bool = False) -> Array:
    pairs = zip(parts, nodes.cell_dofs, strict=True)
    return nodes.scatter([part[:, : dofs.shape[1]] for part, dofs in pairs], absolute)


def _gather(nodes: Assembler, bases: Sequence[Basis], values: Array) -> list[Array]:
    pairs = zip(nodes.gather(values), bases, strict=True)
    return [np.pad(part, ((0, 0), (0, basis.size - part.shape[1]))) for part, basis in pairs]


def depth_of(boundary: Boundary, volume: float) -> float:
    """How thick the domain is: the side of a cube, the diameter of a ball."""
    area = FaceQuadrature(boundary, boundary.exterior, 1).weights.sum()
    total = boundary.domain.engine.sum(area)
    return 2 * boundary.domain.dim * volume / total if total else boundary.domain.diameter
