"""Compliance as a function of the density: filter, SIMP and elasticity, and back again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...constraints.bounds.latent import DiscontinuousLatent
from ...constraints.density import DENSITY
from ...constraints.entropies import Entropy
from ...errors import InputError
from ...fem.functions import Polynomial
from ...fem.spaces import Space
from ...linalg.dense import cut, inverse, join, times
from ...mesh.domain import Domain
from ...operators.elasticity.loads import Loads
from ...operators.elasticity.operator import Elasticity
from ...operators.filter import HelmholtzFilter
from ...results.compliance import displacement_names
from .passive import passive_cells
from .structure import Structure

_SATURATED = 100.0  # |ψ| beyond which only its sign shows in ρ
_PASSIVE = 1000.0  # |ψ| in solid and void cells, where ρ is then exactly 1 or 0


@dataclass(frozen=True)
class Statement:
    volume_fraction: float
    filter_radius: float
    fixed: Any
    cases: list[Loads]
    solid: Any
    void: Any
    lame: Any
    min_stiffness: float
    penalty: float


class State(NamedTuple):
    filtered: list[Array]  # in each cell
    positive: Array  # max(ρ̃, 0) at the rule's points
    displacements: list[list[Array]]  # for each load case
    compliances: list[float]


class Compliance:
    """The objective of mirror descent. u and ρ̃ have degree p, and ψ is broken of degree p − 1."""

    def __init__(self, domain: Domain, order: int, statement: Statement) -> None:
        self.statement, self.engine = statement, domain.engine
        self.sum, self.max = self.engine.sum, self.engine.max
        self._space = space = Space(domain, order, order)
        s = statement
        vectors = Space(domain, order, order, domain.dim)
        self.elasticity = Elasticity(vectors, s.lame, s.fixed, None, s.cases[0])
        passive = passive_cells(domain, s.solid, s.void)
        self.structure = Structure(self.elasticity, s.cases, [signs < 0 for signs in passive])
        self.rule = rule = self.elasticity.rule
        self.latent = DiscontinuousLatent(rule, space, order - 1)
        self.dofs = (domain.dim + 1) * space.total + self.latent.total
        self.entropy: Entropy = DENSITY
        self.weights, self.values = self.latent.weights, self.latent.values
        pairs = zip(passive, self.latent.shapes, strict=True)
        self._passive = join([np.outer(signs, np.ones(size)) for signs, (_, size) in pairs])
        self.normal = 1 - np.abs(self._passive)
        self.volume = float(self.sum(self.weights.sum()))
        signs = self.latent.from_cells(passive)
        solid, void = (
            self.engine.dot(signs == sign, self.weights) / self.volume for sign in (1, -1)
        )
        if not solid + 1e-9 < s.volume_fraction < 1 - void - 1e-9 and (solid or void):
            raise InputError(
                f"solid fills {solid:.4g} of the domain and void {void:.4g}, and both count in the "
                f"volume. volume_fraction must then lie strictly between {solid:.4g} and "
                f"{1 - void:.4g}, but is {s.volume_fraction:.4g}."
            )
        self.target = (s.volume_fraction - solid) * self.volume  # of the free cells' material
        self.free_fraction = (s.volume_fraction - solid) / (1 - solid - void)
        lame = tuple(
            float(self.max(values.max(initial=-np.inf))) for values in self.elasticity.lame
        )
        self.signature = repr(
            (order, s.volume_fraction, s.filter_radius, lame, s.min_stiffness, s.penalty)
        )
        if solid or void or len(s.cases) > 1:
            self.signature += f" solid {solid:.6g} void {void:.6g} cases {len(s.cases)}"
        self.reset()

    def reset(
        self, tolerance: float = 1e-8, preconditioner: Callable[[Any], Any] | None = None
    ) -> None:
        """Forget earlier solves, so that a repeated run repeats exactly."""
        self.state_solves = self.linear_solves = 0
        self.structure.reset(tolerance, preconditioner)

    def admissible(self, latent: Array) -> Array:
        """The same, but solid and void where it must be. No step moves it there."""
        return np.where(self.normal, latent, _PASSIVE * self._passive)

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
        return self.admissible(join([p / np.maximum(size / _SATURATED, 1) for p, size in pairs]))

    def evaluate(self, density: Array) -> tuple[float, State]:
        s = self.statement
        cells, filtered = self._filter(self._at_rule(density))
        # The discrete filter undershoots, and a negative stiffness has no solution.
        positive = np.maximum(filtered, 0)
        stiffness = s.min_stiffness + (1 - s.min_stiffness) * positive**s.penalty
        displacements, compliances = self.structure.solve(stiffness)
        self.state_solves += 1
        self.linear_solves += 1 + len(compliances)
        return sum(compliances), State(cells, positive, displacements, compliances)

    def gradient(self, state: State, metric: Array | None = None) -> Array:
        s, positive = self.statement, state.positive
        slope = (1 - s.min_stiffness) * s.penalty * positive ** (s.penalty - 1) * (positive > 0)
        energy = sum(map(self.elasticity.energy, state.displacements))
        sensitivity = self._filter(-slope * energy)[1]
        self.linear_solves += 1
        return self.normal * self._projected(self.latent.sample(lambda _: sensitivity), metric)

    def _projected(self, values: Array, metric: Array | None) -> Array:
        latent = self.latent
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
        names = displacement_names(len(state.displacements))
        displacements = map(self.elasticity.displacement, state.displacements, names)
        return {
            "psi": self.latent.field("psi", latent),
            "filtered_density": self._space.field("filtered_density", state.filtered),
        } | dict(zip(names, displacements, strict=True))
