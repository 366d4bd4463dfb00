"""The latent spaces of the pairs. For a vector u, each component at a point counts as a point."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from ..._typing import Array, Sparse
from ...engines.arrays import selection
from ...fem.data import is_constant
from ...fem.functions import Polynomial
from ...fem.spaces import Space, has_nodal_rule
from ...linalg.assembly import Assembler
from ...linalg.dense import WeightedProducts, cut, join
from ...linalg.krylov import conjugate_gradients
from ...mesh.basis import Basis, nodal_basis
from ...mesh.domain import Points, Quadrature
from ..latent import LatentSpace, NodalLatent

Sampler = Callable[[Points], Array]
_JUMP = 30
_MASS_TOLERANCE = 1e-10


class DomainLatent(LatentSpace):
    """A latent space on the cells, for the u of a space."""

    coupled: list[Basis] | None = None  # the cell bases, if B belongs to the cells

    def __init__(self, rule: Quadrature, space: Space) -> None:
        self.rule, self.space = rule, space
        self._rule_shapes = [(cells, points * space.components) for cells, points in rule.shapes]
        self._rule_weights = (
            rule.weights.repeat(space.components) if space.leading else rule.weights
        )

    def sample(self, values_at: Sampler) -> Array:
        """A function's values at this space's points."""
        raise NotImplementedError

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        """`fixed` adds values on the Dirichlet boundary, as arrays on the cells."""
        raise NotImplementedError

    def from_cells(self, values: Sequence[Array]) -> Array:
        """A value in each cell, at this space's points."""
        raise NotImplementedError

    def force(self, multiplier: Array) -> Polynomial:
        """The force density that a multiplier stands for."""
        return self.field("multiplier", multiplier)

    def _rule_tables(self, bases: Sequence[Basis]) -> list[Array]:
        return [self.space.spread(table) for table in self.rule.tables(bases)]

    def _weighted(self, values: Array | float) -> list[Array]:
        """Values at the rule's points times its weights, by groups."""
        return cut(values * self._rule_weights, self._rule_shapes)


def _everywhere(values: Sequence[Array], shapes: Sequence[tuple[int, int]]) -> Array:
    pairs = zip(values, shapes, strict=True)
    return join([np.broadcast_to(part[:, None], shape) for part, shape in pairs])


class DiscontinuousLatent(DomainLatent):
    """Degree p − 1 in each cell. A constant meets the entropy once, at the data's cell average."""

    def __init__(self, rule: Quadrature, space: Space, degree: int) -> None:
        super().__init__(rule, space)
        self.degree, domain, count = degree, rule.domain, space.components
        self.bases = self.coupled = [nodal_basis(g.shape, degree, "L2") for g in domain.groups]
        self.shapes = [
            (len(g), b.size * count) for g, b in zip(domain.groups, self.bases, strict=True)
        ]
        self.size = sum(cells * size for cells, size in self.shapes)
        self.total = int(domain.engine.sum(self.size))
        self._volumes = [weights.sum(axis=1, keepdims=True) for weights in rule.cell_weights]
        self.weights = self._rule_weights if degree else join(self._volumes).repeat(count)
        self._point_shapes = self._rule_shapes if degree else self.shapes
        tests = self._rule_tables(self.bases)
        self._tables = tests if degree else [np.eye(count) for _ in self.bases]
        self._couplings = [
            space.products(*pair, rule) for pair in zip(self.bases, space.bases, strict=True)
        ]
        self._mass = [
            space.products(basis, basis, rule) if degree else WeightedProducts(table, table)
            for basis, table in zip(self.bases, self._tables, strict=True)
        ]
        # Means over the reference cell, which differ from true ones only on curved cells.
        means = [r.weights / r.weights.sum() if degree else np.ones(1) for r in rule.rules]
        means = [weights.repeat(count) for weights in means]
        self._inverses = [
            np.linalg.inv(m(w[None])[0]) for m, w in zip(self._mass, means, strict=True)
        ]
        self._fits = [
            (table * w[:, None]) @ inverse
            for table, w, inverse in zip(self._tables, means, self._inverses, strict=True)
        ]

    def sample(self, values_at: Sampler) -> Array:
        values = values_at(self.rule)
        if self.degree or (values.ndim == 1 and is_constant(values)):
            return self.space.flat(values)[: len(self.weights)]
        pairs = zip(self.rule.cut(values), self.rule.cell_weights, strict=True)
        integrals = [np.einsum("...eq,eq->...e", *pair)[..., None] for pair in pairs]
        return self.space.flat(join(integrals, self.space.leading)) / self.weights

    def coupling(self, g: int, cells: slice) -> Array:
        """B as (cells, latent dofs, dofs of u)."""
        return self._couplings[g](cut(self._rule_weights, self._rule_shapes)[g][cells])

    def values(self, vector: Array) -> Array:
        if not self.degree:
            return vector
        return join([v @ t.T for v, t in zip(cut(vector, self.shapes), self._tables, strict=True)])

    def _contract(self, values: Array, tables: Sequence[Array]) -> Array:
        if not self.degree:
            return values
        return join([v @ t for v, t in zip(cut(values, self._point_shapes), tables, strict=True)])

    def moments(self, values: Array) -> Array:
        return self._contract(values * self.weights, self._tables)

    def mass(self, values: Array) -> list[Array]:
        parts = cut(values * self.weights, self._point_shapes)
        return [mass(part) for mass, part in zip(self._mass, parts, strict=True)]

    def fit(self, values: Array) -> Array:
        return np.array(self._contract(values, self._fits))

    def squared_norm(self, moments: Array) -> float:
        triples = zip(cut(moments, self.shapes), self._inverses, self._volumes, strict=True)
        return float(sum(np.vdot((r / volume) @ inverse, r) for r, inverse, volume in triples))

    def reaching(self, points: Array) -> Array:
        cells = [np.asarray(part.any(axis=1)) for part in cut(points, self._point_shapes)]
        return _everywhere(cells, self.shapes)

    def part(self, unknowns: Array) -> tuple[LatentSpace, Array]:
        """The unknowns must be those of whole cells."""
        part, mask = copy(self), np.zeros(self.size, dtype=bool)
        mask[unknowns] = True
        cells = [own[:, 0] for own in cut(mask, self.shapes)]
        points = np.flatnonzero(_everywhere(cells, self._point_shapes))
        part.shapes, part._point_shapes = (
            [(int(own.sum()), size) for own, (_, size) in zip(cells, shapes, strict=True)]
            for shapes in (self.shapes, self._point_shapes)
        )
        part.size, part.weights = len(unknowns), self.weights[points]
        part._volumes = [volumes[own] for volumes, own in zip(self._volumes, cells, strict=True)]
        return part, points

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        parts = [self.space.by_component(part) for part in cut(vector, self.shapes)]
        domain, leading = self.rule.domain, self.space.leading
        return Polynomial(domain, name, "L2", self.degree, self.bases, parts, *leading)

    def from_cells(self, values: Sequence[Array]) -> Array:
        return _everywhere(values, self._point_shapes)


class ContinuousLatent(DomainLatent):
    """The space of u. Its unknowns leave out the Dirichlet boundary."""

    def __init__(self, rule: Quadrature, space: Space, free: Assembler) -> None:
        super().__init__(rule, space)
        self.free, self._tables = free, self._rule_tables(space.bases)
        self.size, self.total, self.weights = free.size, space.total, self._rule_weights

    @cached_property
    def _diagonal(self) -> Array:
        return self._squares(1.0) + (0 if self.free.pinned is None else self.free.pinned)

    def _squares(self, values: Array | float) -> Array:
        pairs = zip(self._weighted(values), self._tables, strict=True)
        return self.free.scatter([part @ table**2 for part, table in pairs], absolute=True)

    def sample(self, values_at: Sampler) -> Array:
        return self.space.flat(values_at(self.rule))

    def values(self, vector: Array) -> Array:
        return join([v @ t.T for v, t in zip(self.free.gather(vector), self._tables, strict=True)])

    def moments(self, values: Array) -> Array:
        pairs = zip(self._weighted(values), self._tables, strict=True)
        return self.free.scatter([part @ table for part, table in pairs])

    def mass(self, values: Array) -> list[Array]:
        pairs = zip(self.space.bases, self._weighted(values), strict=True)
        return [self.space.products(basis, basis, self.rule)(part) for basis, part in pairs]

    def tangent(self, slopes: Array) -> list[Array]:
        return [slopes]

    def jumps(self, floor: Array, values: Array) -> Array:
        """The mask of the unknowns in cells where floor + values varies a lot."""
        parts = [self.space.by_component(p) for p in cut(floor + values, self._rule_shapes)]
        rough = [part.max(axis=-1) > _JUMP * part.min(axis=-1) for part in parts]
        return self._squares(self.from_cells([np.atleast_2d(r).max(axis=0) for r in rough])) > 0

    def fit(self, values: Array) -> Array:
        return self._squares(values) / self._diagonal

    def squared_norm(self, moments: Array) -> float:
        return float(moments @ (moments / self._diagonal))

    def solve_mass(self, moments: Array) -> Array:
        """The vector whose function has these moments."""
        product = lambda vector: self.moments(self.values(vector))
        jacobi = lambda residual: residual / self._diagonal
        engine = self.free.engine
        return conjugate_gradients(engine, product, jacobi, moments, _MASS_TOLERANCE, 5000).x

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        parts = self.free.gather(vector)
        if fixed is not None:
            parts = [part + more for part, more in zip(parts, fixed, strict=True)]
        return self.space.field(name, parts)

    def from_cells(self, values: Sequence[Array]) -> Array:
        return _everywhere(values, self._rule_shapes)


class LumpedLatent(NodalLatent, DomainLatent):
    """The space of u with nodal quadrature: the points are the free unknowns' own nodes.

    The solution does not depend on the weights. Where the nodes have no positive rule that is
    `accurate`, as on simplices from degree 2 on, they are the mass matrix's diagonal, scaled to
    each cell's volume.
    """

    def __init__(self, rule: Quadrature, space: Space, free: Assembler) -> None:
        DomainLatent.__init__(self, rule, space)
        self.free, self._tables = free, self._rule_tables(space.bases)
        self._chosen = slice(None) if free.pinned is None else np.flatnonzero(~free.pinned)
        self._nodes = space.nodes(free, self._chosen)
        self.accurate = has_nodal_rule(space.domain.shapes, space.degree)
        weights = self._lumped(1.0)
        if self.accurate and rule.engine.any((weights <= 0).any()):  # hanging nodes, curved cells
            self.accurate = False
            weights = self._lumped(1.0)
        NodalLatent.__init__(self, weights, space.total)

    def _lumped(self, values: Array | float) -> Array:
        parts = []
        for part, table in zip(self._weighted(values), self._tables, strict=True):
            shares = part @ (table if self.accurate else table**2)
            if not self.accurate:
                shares *= (part.sum(axis=1) / shares.sum(axis=1))[:, None]
            parts.append(shares)
        return self.free.scatter(parts, absolute=not self.accurate)[self._chosen]

    @property
    def directions(self) -> Sparse | None:
        """The matrix that picks this space's unknowns out of u's, unless it has them all."""
        return None if isinstance(self._chosen, slice) else selection(self._chosen, self.free.size)

    def cells(self, vector: Array) -> list[Array]:
        return self.free.gather(vector if self.directions is None else self.directions.T @ vector)

    def pick(self, cells: Sequence[Array]) -> Array:
        return self._nodes.pick(cells)

    def sample(self, values_at: Sampler) -> Array:
        return self._nodes.select(values_at(self._nodes.points))

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        parts = self.cells(vector)
        if fixed is not None:
            parts = [part + more for part, more in zip(parts, fixed, strict=True)]
        return self.space.field(name, parts)

    def force(self, multiplier: Array) -> Polynomial:
        """Without an accurate rule, the density whose moments are the nodal forces."""
        if self.accurate:
            return self.field("multiplier", multiplier)
        whole = ContinuousLatent(self.rule, self.space, self.space.whole)
        forces = self.space.nodes(whole.free).pick(self.cells(self.moments(multiplier)))
        return whole.field("multiplier", whole.solve_mass(forces))

    def from_cells(self, values: Sequence[Array]) -> Array:
        return self._lumped(_everywhere(values, self._rule_shapes)).clip(0) / self.weights
