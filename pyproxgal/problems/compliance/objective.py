"""Compliance as a function of the density: filter, SIMP and elasticity, and back again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...constraints.bounds.latent import DiscontinuousLatent
from ...constraints.density import DENSITY
from ...constraints.entropies import Entropy
from ...fem.functions import Polynomial
from ...fem.spaces import Space
from ...linalg.dense import cut, inverse, join, times
from ...mesh.domain import Domain
from ...operators.elasticity.loads import Loads
from ...operators.elasticity.operator import Elasticity
from ...operators.filter import HelmholtzFilter
from .structure import Structure

_SATURATED = 100.0  # |ψ| beyond which only its sign shows in ρ


@dataclass(frozen=True)
class Statement:
    volume_fraction: float
    filter_radius: float
    fixed: Any
    loads: Loads
    lame: tuple[float, float]
    min_stiffness: float
    penalty: float


class State(NamedTuple):
    filtered: list[Array]  # in each cell
    positive: Array  # max(ρ̃, 0) at the rule's points
    displacement: list[Array]


class Compliance:
    """The objective of mirror descent. u and ρ̃ have degree p, and ψ is broken of degree p − 1."""

    def __init__(self, domain: Domain, order: int, statement: Statement) -> None:
        self.statement, self.engine = statement, domain.engine
        self.sum, self.max = self.engine.sum, self.engine.max
        self._space = space = Space(domain, order, order)
        s = statement
        vectors = Space(domain, order, order, domain.dim)
        self.elasticity = Elasticity(vectors, s.lame, s.fixed, None, s.loads)
        self.structure = Structure(self.elasticity)
        self.rule = rule = self.elasticity.rule
        self.latent = DiscontinuousLatent(rule, space, order - 1)
        self.dofs = (domain.dim + 1) * space.total + self.latent.total
        self.entropy: Entropy = DENSITY
        self.weights, self.values = self.latent.weights, self.latent.values
        self.normal = np.ones(self.latent.size)
        self.volume = float(self.sum(self.weights.sum()))
        self.target = s.volume_fraction * self.volume
        self.signature = repr(
            (order, s.volume_fraction, s.filter_radius, s.lame, s.min_stiffness, s.penalty)
        )
        self.reset()

    def reset(self, tolerance: float = 1e-8) -> None:
        """Forget earlier solves, so that a repeated run repeats exactly."""
        self.state_solves = self.linear_solves = 0
        self.structure.solver.reset()
        self.structure.solver.tolerance = tolerance

    def fraction(self, density: Array) -> float:
        return self.engine.dot(density, self.weights) / self.volume

    @cached_property
    def _filter(self) -> HelmholtzFilter:
        return HelmholtzFilter(self.rule, self._space, self.statement.filter_radius)

    @cached_property
    def _inverse_mass(self) -> list[Array]:
        return [inverse(blocks) for blocks in self.latent.mass(np.ones(1))]

    def _at_rule(self, values: Array) -> Array:
        """A constant in each cell is known at one point only."""
        if self.latent.degree:
            return values
        cells, points = np.array(self.rule.shapes, dtype=int).reshape(-1, 2).T
        return np.repeat(values, np.repeat(points, cells))

    def moderate(self, latent: Array) -> Array:
        """Scale ψ down in the cells that are solid or void throughout."""
        parts = cut(latent, self.latent.shapes)
        values = self.rule.cut(self.values(latent)) if self.latent.degree else parts
        least = [np.maximum(v.min(axis=1), -v.max(axis=1))[:, None] for v in values]
        pairs = zip(parts, least, strict=True)
        return join([part / np.maximum(size / _SATURATED, 1) for part, size in pairs])

    def evaluate(self, density: Array) -> tuple[float, State]:
        s = self.statement
        cells, filtered = self._filter(self._at_rule(density))
        # The discrete filter undershoots, and a negative stiffness has no solution.
        positive = np.maximum(filtered, 0)
        stiffness = s.min_stiffness + (1 - s.min_stiffness) * positive**s.penalty
        displacement, compliance = self.structure.solve(stiffness)
        self.state_solves += 1
        self.linear_solves += 2
        return compliance, State(cells, positive, displacement)

    def gradient(self, state: State, metric: Array | None = None) -> Array:
        s, positive, latent = self.statement, state.positive, self.latent
        slope = (1 - s.min_stiffness) * s.penalty * positive ** (s.penalty - 1) * (positive > 0)
        sensitivity = self._filter(-slope * self.elasticity.energy(state.displacement))[1]
        self.linear_solves += 1
        values = latent.sample(lambda _: sensitivity)
        if not latent.degree:
            return values
        if metric is None:
            moments = cut(latent.moments(values), latent.shapes)
            return join([times(*pair) for pair in zip(self._inverse_mass, moments, strict=True)])
        # Only ratios within a cell matter. The floors keep saturated cells well posed.
        parts = self.rule.cut(metric)
        metric = join([m / (m.max(axis=1, keepdims=True) + 1e-12) + 1e-6 for m in parts])
        pairs = zip(
            latent.mass(metric), cut(latent.moments(metric * values), latent.shapes), strict=True
        )
        return join([np.linalg.solve(mass, rhs[..., None])[..., 0] for mass, rhs in pairs])

    def fields(self, latent: Array, state: State) -> dict[str, Polynomial]:
        return {
            "psi": self.latent.field("psi", latent),
            "filtered_density": self._space.field("filtered_density", state.filtered),
            "displacement": self.elasticity.displacement(state.displacement),
        }
