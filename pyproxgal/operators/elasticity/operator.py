"""Linear elasticity, −Div σ(u) = f, with its supports and loads."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ...errors import InputError
from ...fem.data import distinct, evaluate, is_constant, refuse
from ...fem.functions import Polynomial
from ...fem.spaces import Space, quadrature_degree
from ...linalg.dense import join
from ...mesh.basis import nodal_basis
from ...mesh.boundary import Boundary
from ...mesh.domain import Points, Quadrature
from ..base import Linearization, Operator
from ..scales import Scales, data_range
from .cells import ElasticCells, ElasticJacobian, stress_of
from .loads import Loads, moments_of
from .supports import LoosePiece, loose_pieces, supports


class Elasticity(Operator):
    """The space has one component for each dimension. 2D is plane strain, and 1D a confined bar.

    `lame` is a vector datum (λ, μ). See `supports` for `fixed` and `displacement`.
    """

    def __init__(
        self, space: Space, lame: Any, fixed: Any, displacement: Any, loads: Loads
    ) -> None:
        self.space, self._lame = space, lame
        domain = space.domain
        self.rule = rule = Quadrature(domain, quadrature_degree(domain, space.degree))
        self.lame = self.lame_at(rule)
        self.boundary = Boundary(domain)
        self.dirichlet = supports(space, self.boundary, fixed, displacement)
        self.load = self.moments(loads)
        if is_constant(self.lame):
            materials = [self.lame[:, :1, None]] * len(domain.groups)
        else:
            materials = rule.cut(self.lame)
        parts = zip(domain.groups, space.bases, rule.rules, materials, strict=True)
        self._cells = [ElasticCells(*part) for part in parts]
        self.scales = self._measure()

    def lame_at(self, points: Points) -> Array:
        """(2, points)"""
        lame, dim = self._lame, self.space.domain.dim
        if lame is None or np.isscalar(lame):
            raise InputError(f"lame must be the pair of Lamé constants (λ, μ), not {lame!r}.")
        values = evaluate(lame, points, "lame, the pair of Lamé constants,", 2)
        lam, mu = distinct(values)
        message = (
            "The Lamé constants lame=({}, {}) at {where} give no stable material: it needs μ > 0 "
            f"and {dim}λ + 2μ > 0. From Young's modulus and Poisson's ratio, "
            "λ = Eν/((1 + ν)(1 − 2ν)) and μ = E/(2 + 2ν)."
        )
        refuse(points, (mu <= 0) | (dim * lam + 2 * mu <= 0), message, lam, mu)
        return values

    def moments(self, loads: Loads) -> list[Array]:
        return moments_of(loads, self.space, self.rule, self.boundary)

    def _measure(self) -> Scales:
        """The diffusion is a typical E/(1 − ν²), the modulus of contact."""
        rule, (lam, mu) = self.rule, self.lame
        modulus = lam + 2 * mu if rule.domain.dim == 1 else 4 * mu * ((lam + mu) / (lam + 2 * mu))
        load = self.space.whole.scatter(self.load)
        return Scales(
            rule.volume,
            rule.domain.diameter,
            diffusion=math.exp(rule.mean(modulus, np.log)),
            speed=0.0,
            reaction=0.0,
            peclet=0.0,
            pushes=rule.engine.sum(np.maximum([load, -load], 0).sum(axis=1)) / rule.volume,
            data=data_range(self.dirichlet),
        )

    def linearize(self, u: Array) -> Linearization:
        return Linearization(self.jacobian(), [part.copy() for part in self.load])

    def jacobian(self, stiffness: Array | float = 1.0) -> ElasticJacobian:
        """Of −Div(r σ(u)), for a factor r at the rule's points."""
        weights = self.rule.cut(stiffness * self.rule.weights)
        return ElasticJacobian(self.space, self._cells, weights)

    @cached_property
    def loose(self) -> list[LoosePiece]:
        """The pieces of the mesh that the supports let move rigidly."""
        return loose_pieces(self.dirichlet)

    def check_held(self, below: bool = False, above: bool = False) -> None:
        """A constraint that holds the body must test itself against `loose`."""
        if self.loose and not (below or above):
            piece = self.loose[0]
            raise InputError(
                f"The supports leave a rigid motion: {piece.name} can {piece.motion}. Add a part "
                "or a component to fixed."
            )

    def energy(self, u: list[Array]) -> Array:
        """σ(u) : ∇u at the rule's points, from (cells, dofs) arrays."""
        return join([cells.energy(part) for cells, part in zip(self._cells, u, strict=True)])

    def function(self, u: Array) -> Polynomial:
        return self.displacement(self.space.cells(u))

    def displacement(self, u: list[Array], name: str = "displacement") -> Polynomial:
        """A vector function, in 1D too."""
        space, dim = self.space, self.space.components
        parts = [np.moveaxis(part.reshape(len(part), -1, dim), -1, 0) for part in u]
        return Polynomial(space.domain, name, "H1", space.degree, space.bases, parts, dim)

    def stress(self, u: Array) -> Polynomial:
        """The six components of `stress_of`, interpolated in each cell with the degree of u."""
        space, domain = self.space, self.space.domain
        bases = [nodal_basis(group.shape, space.degree, "L2") for group in domain.groups]
        nodes = domain.at_nodes(bases)
        materials, parts = nodes.cut(self.lame_at(nodes)), []
        for g, (group, part) in enumerate(zip(domain.groups, space.cells(u), strict=True)):
            nodal = part.reshape(len(part), -1, domain.dim).transpose(2, 0, 1)
            slopes = nodal[:, None] @ space.bases[g].derivatives(bases[g].nodes).transpose(0, 2, 1)
            gradient = np.einsum("akeq,kbeq->abeq", slopes, group.metric(bases[g].nodes)[0])
            parts.append(stress_of(gradient, materials[g]))
        return Polynomial(domain, "stress", "L2", space.degree, bases, parts, 6)
