"""The spaces of the latent field ψ, each with the points at which it meets the entropy."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._typing import Array
from ...errors import InputError
from ...fem.functions import Polynomial
from ...fem.spaces import Space
from ...linalg.assembly import Assembler
from ...linalg.dense import WeightedProducts, cut, join
from ...mesh.basis import Basis, nodal_basis
from ...mesh.domain import Points, Quadrature

Sampler = Callable[[Points], Array]
_JUMP = 30


class LatentSpace:
    """Vectors hold this rank's unknowns of ψ, or of the multiplier, which shares the space."""

    size: int
    total: int  # unknowns on all ranks, with the fixed ones
    weights: Array  # of the points
    coupled: list[Basis] | None = None  # the cell bases, if B belongs to the cells

    def sample(self, values_at: Sampler) -> Array:
        """A function's values at this space's points."""
        raise NotImplementedError

    def values(self, vector: Array) -> Array:
        raise NotImplementedError

    def moments(self, values: Array) -> Array:
        """The integrals of values times each basis function."""
        raise NotImplementedError

    def mass(self, values: Array) -> list[Array]:
        """The mass matrix weighted with values, in the form that the Newton system takes."""
        raise NotImplementedError

    def fit(self, values: Array) -> Array:
        """A vector whose values are close to these."""
        raise NotImplementedError

    def squared_norm(self, moments: Array) -> float:
        """This rank's share of the squared L2 norm of the function with these moments."""
        raise NotImplementedError

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        """`fixed` adds values on the Dirichlet boundary, as arrays on the cells."""
        raise NotImplementedError

    def from_cells(self, values: Sequence[Array]) -> Array:
        """A value in each cell, at this space's points."""
        raise NotImplementedError


class DiscontinuousLatent(LatentSpace):
    """Degree p − 1 in each cell. A constant meets the entropy once, at the data's cell average."""

    def __init__(self, rule: Quadrature, degree: int) -> None:
        self.rule, self.degree = rule, degree
        domain = rule.domain
        self.bases = self.coupled = [nodal_basis(g.shape, degree, "L2") for g in domain.groups]
        self.shapes = [(len(g), b.size) for g, b in zip(domain.groups, self.bases, strict=True)]
        self.size = sum(cells * size for cells, size in self.shapes)
        self.total = int(domain.engine.sum(self.size))
        self._volumes = [weights.sum(axis=1, keepdims=True) for weights in rule.cell_weights]
        self.weights = rule.weights if degree else join(self._volumes)
        self._point_shapes = rule.shapes if degree else self.shapes
        self._tables = rule.tables(self.bases) if degree else [np.ones((1, 1)) for _ in self.bases]
        self._mass = [WeightedProducts(table, table) for table in self._tables]
        # Means over the reference cell, which differ from true ones only on curved cells.
        means = [r.weights / r.weights.sum() if degree else np.ones(1) for r in rule.rules]
        self._inverses = [
            np.linalg.inv(m(w[None])[0]) for m, w in zip(self._mass, means, strict=True)
        ]
        self._fits = [
            (table * w[:, None]) @ inverse
            for table, w, inverse in zip(self._tables, means, self._inverses, strict=True)
        ]

    def sample(self, values_at: Sampler) -> Array:
        values = values_at(self.rule)
        if self.degree or values.strides[-1] == 0:
            return values[: len(self.weights)]
        return join([part[:, None] for part in self.rule.cell_integrals(values)]) / self.weights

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

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        parts = cut(vector, self.shapes)
        return Polynomial(self.rule.domain, name, "L2", self.degree, self.bases, parts)

    def from_cells(self, values: Sequence[Array]) -> Array:
        pairs = zip(values, self._point_shapes, strict=True)
        return join([np.broadcast_to(part[:, None], shape) for part, shape in pairs])


class ContinuousLatent(LatentSpace):
    """The space of u. Its unknowns leave out the Dirichlet boundary."""

    def __init__(self, rule: Quadrature, space: Space, free: Assembler) -> None:
        self.rule, self.space, self.free = rule, space, free
        self.size, self.total, self.weights = free.size, space.total, rule.weights
        self._tables = rule.tables(space.bases)
        self._diagonal = self._squares(1.0)

    def _squares(self, values: Array | float) -> Array:
        pairs = zip(self.rule.cut(values * self.rule.weights), self._tables, strict=True)
        return self.free.scatter([part @ table**2 for part, table in pairs], absolute=True)

    def sample(self, values_at: Sampler) -> Array:
        return values_at(self.rule)

    def values(self, vector: Array) -> Array:
        return join([v @ t.T for v, t in zip(self.free.gather(vector), self._tables, strict=True)])

    def moments(self, values: Array) -> Array:
        return self.free.scatter(self.rule.moments(values, self.space.bases))

    def mass(self, values: Array) -> list[Array]:
        pairs = zip(self._tables, self.rule.cut(values * self.rule.weights), strict=True)
        return [WeightedProducts(table, table)(part) for table, part in pairs]

    def jumps(self, floor: Array, values: Array) -> Array:
        """The mask of the unknowns in cells where floor + values varies a lot."""
        parts = self.rule.cut(floor + values)
        rough = [part.max(axis=1) > _JUMP * part.min(axis=1) for part in parts]
        return self._squares(ContinuousLatent.from_cells(self, rough)) > 0

    def fit(self, values: Array) -> Array:
        return self._squares(values) / self._diagonal

    def squared_norm(self, moments: Array) -> float:
        return float(moments @ (moments / self._diagonal))

    def field(self, name: str, vector: Array, fixed: Sequence[Array] | None = None) -> Polynomial:
        parts = self.free.gather(vector)
        if fixed is not None:
            parts = [part + more for part, more in zip(parts, fixed, strict=True)]
        return self.space.field(name, parts)

    def from_cells(self, values: Sequence[Array]) -> Array:
        pairs = zip(values, self.rule.shapes, strict=True)
        return join([np.broadcast_to(part[:, None], shape) for part, shape in pairs])


class LumpedLatent(ContinuousLatent):
    """The space of u with nodal quadrature: the points are the unknowns' own nodes."""

    def __init__(self, rule: Quadrature, space: Space, free: Assembler) -> None:
        super().__init__(rule, space, free)
        self._nodes = space.nodes(free)
        self.weights = self._diagonal = super().moments(np.ones(1))
        if rule.engine.any((self.weights <= 0).any()):
            raise InputError(
                'pair="lumped" has no positive nodal rule on this mesh. Use pair="continuous".'
            )

    def sample(self, values_at: Sampler) -> Array:
        return self._nodes.sorted(values_at(self._nodes.points))

    def values(self, vector: Array) -> Array:
        return vector

    def moments(self, values: Array) -> Array:
        return values * self.weights

    def mass(self, values: Array) -> list[Array]:
        return [values * self.weights]

    def fit(self, values: Array) -> Array:
        return np.array(values)

    def from_cells(self, values: Sequence[Array]) -> Array:
        return ContinuousLatent.moments(self, super().from_cells(values)).clip(0) / self.weights
