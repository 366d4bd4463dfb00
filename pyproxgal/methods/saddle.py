"""An equation on a pair of spaces: what the proximal loop works on."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from .._typing import Array
from ..constraints.bounds.latent import (
    ContinuousLatent,
    DiscontinuousLatent,
    LatentSpace,
    LumpedLatent,
)
from ..constraints.entropies import entropy_for
from ..engines.base import Hints
from ..fem.data import evaluate
from ..fem.spaces import Space, degrees, quadrature_degree
from ..linalg.assembly import Assembler
from ..linalg.block import ContinuousBlockSystem, DiscontinuousBlockSystem
from ..linalg.condensed import CondensedSystem
from ..linalg.dense import WeightedProducts, cut, join, times
from ..linalg.nodal import LumpedSystem
from ..linalg.solver import LinearSolver
from ..linalg.system import CellMatrices, NewtonSystem
from ..mesh.domain import Domain, Points, Quadrature
from ..operators.diffusion.cells import Coefficients, operator_chunks
from ..operators.diffusion.equation import (
    Equation,
    checked_bounds,
    dirichlet_room,
    evaluate_boundary,
    evaluate_coefficients,
    on_cells,
)
from ..operators.scales import cell_widths, measure
from .newton import Iterate

# Dirichlet data on a bound are moved this far inside it, relative to u's size, to get a finite ψ.
_NEAREST_DATA = 1e-9
_ADVECTIVE_PECLET = 2.0


class Discretization:
    """The constructor evaluates and checks all data. Matrices wait for `assemble`."""

    system: NewtonSystem

    def __init__(self, domain: Domain, equation: Equation, order: int, pair: str) -> None:
        self.domain, self.equation, self.order, self.pair = domain, equation, order, pair
        self.engine = domain.engine
        self.temperature = equation.temperature
        self.continuous = pair in ("continuous", "lumped")
        self.space = space = Space(domain, *degrees(domain.shapes, order, pair))
        self.rule = rule = Quadrature(domain, quadrature_degree(domain, space.degree, order))
        self.coefficients = evaluate_coefficients(equation, rule)
        self.boundary = evaluate_boundary(equation, space, rule.degree)
        bounds = checked_bounds(equation, rule)
        if equation.lower is not None and equation.upper is not None:
            checked_bounds(equation, domain.at_nodes(space.bases))
        self.scales = measure(rule, self.coefficients, self.boundary, bounds, self.temperature)
        self.advective = self.scales.peclet > _ADVECTIVE_PECLET and not equation.linearize
        room = dirichlet_room(equation, space, self.boundary, self.scales.size)
        self.lift = join(on_cells(space, space.shared, self.boundary.values))
        self._tables = rule.tables(space.bases)
        self.condensed: bool | None = None  # how `system` was assembled
        self.dofs = space.total
        if equation.bounded:
            self._add_latent(bounds, room)

    def _add_latent(
        self, bounds: tuple[Array | None, Array | None], room: tuple[Array, Array]
    ) -> None:
        space, rule = self.space, self.rule
        self.latent: LatentSpace
        if self.continuous:
            kind = LumpedLatent if self.pair == "lumped" else ContinuousLatent
            self.latent = kind(rule, space, self.free_whole)
        else:
            self.latent = DiscontinuousLatent(rule, self.order - 1)
        self.dofs += self.latent.total

        def sample(known: Array, name: str, points: Points) -> Array:
            return known if points is rule else evaluate(getattr(self.equation, name), points, name)

        self.bounds = [
            None if known is None else self.latent.sample(partial(sample, known, name))
            for known, name in zip(bounds, ("lower", "upper"), strict=True)
        ]
        self.entropy = entropy_for(*self.bounds)
        # Whether each point has an unknown of its own.
        self._pointwise = self.pair == "lumped" or (self.order == 1 and not self.continuous)
        two_sided = all(bound is not None for bound in bounds)
        self.delicate = self.advective or (two_sided and not self._pointwise)
        widths = [h / space.degree for h in cell_widths(rule)]
        self.compliance = self.latent.from_cells([self.scales.compliance(h) for h in widths])
        self.resolution = space.total ** (1 / self.domain.dim)
        response = self.scales.response
        self.softness_range = (100 * response / self.resolution**2, response / 1000)
        self.latent_lift: list[Array] | None = None
        self._lift_values: Array | None = None
        if self.continuous:
            nearest = _NEAREST_DATA * np.clip(room[0] + room[1], 1e-200, self.scales.size)
            values = np.zeros(space.shared.size)
            values[self.boundary.fixed] = self.entropy.latent(*np.maximum(room, nearest))
            self.latent_lift = on_cells(space, space.shared, values)
            if self.pair == "continuous":
                self._lift_values = self.at_quadrature(join(self.latent_lift))

    @cached_property
    def fixed_whole(self) -> Array:
        """The Dirichlet mask on all of u's unknowns."""
        space = self.space
        fixed = np.zeros(space.whole.prolongation.shape[0], dtype=bool)
        fixed[space.shared.representatives[self.boundary.fixed]] = True
        return fixed[space.whole.representatives]

    @cached_property
    def free_whole(self) -> Assembler:
        return self.space.whole.restricted(~self.fixed_whole)

    def cells(self, u: Array) -> list[Array]:
        return cut(u, self.space.shapes)

    def at_quadrature(self, u: Array) -> Array:
        return join(
            [part @ table.T for part, table in zip(self.cells(u), self._tables, strict=True)]
        )

    def cell_matrices(self, coefficients: Coefficients | None = None) -> Iterator[CellMatrices]:
        """A, b and B on all dofs of each cell. B is empty unless ψ is discontinuous."""
        rule, bases = self.rule, self.space.bases
        fluxes = [np.zeros(shape) for shape in self.space.shapes] if self.boundary.fluxes else []
        for faces, flux in self.boundary.fluxes:
            faces.add_moments(flux, bases, fluxes)
        coupled = self.latent.coupled if self.equation.bounded else None
        latent_tables = rule.tables(coupled) if coupled else [t[:, :0] for t in self._tables]
        couplings = [
            WeightedProducts(w, v) for w, v in zip(latent_tables, self._tables, strict=True)
        ]
        for g, span, a, b in operator_chunks(
            rule, bases, coefficients or self.coefficients, self.order
        ):
            if fluxes:
                b += fluxes[g][span]
            yield CellMatrices(g, span, a, b, couplings[g](rule.cell_weights[g][span]))

    def _lifted_matrices(self) -> Iterator[CellMatrices]:
        """The implicit part of the operator, with the Dirichlet values moved to the load."""
        lift = self.cells(self.lift)
        coefficients = self.coefficients
        if rho := self.equation.linearize:
            coefficients = Coefficients(np.broadcast_to(1 / rho, self.rule.size), coefficients.load)
        for chunk in self.cell_matrices(coefficients):
            g, span = chunk.group, chunk.cells
            if rho:
                self._explicit[g][span] += chunk.operator
            np.subtract(chunk.load, times(chunk.operator, lift[g][span]), out=chunk.load)
            yield chunk

    def assemble(self, condensed: bool = True) -> None:
        """Build the Newton system, once. Only a discontinuous ψ can be condensed."""
        condensed = not self.equation.bounded or (condensed and not self.continuous)
        if self.condensed is condensed:
            return
        space, equation = self.space, self.equation
        self._explicit: list[Array] = []  # the implicit operator less the true one
        if equation.linearize:
            self._explicit = [np.zeros((cells, dofs, dofs)) for cells, dofs in space.shapes]
            for chunk in self.cell_matrices():
                self._explicit[chunk.group][chunk.cells] = -chunk.operator
        self.free = free = (
            space.shared.restricted(~self.boundary.fixed, by_cell=True)
            if condensed
            else self.free_whole
        )
        symmetric = self.coefficients.velocity is None or bool(equation.linearize)
        vertices = cache(partial(space.vertex_interpolation, free))
        split = cache(partial(space.split_vertex_interpolation, free))
        hints = Hints(self.domain.dim, symmetric, self.advective, vertices, split)
        parts = (
            free,
            self._lifted_matrices(),
            LinearSolver(self.engine, free.numbering.total, hints),
        )
        if condensed:
            self.system = CondensedSystem(*parts)
        elif self.pair == "lumped":
            self.system = LumpedSystem(*parts, self.latent.weights)
        elif isinstance(self.latent, ContinuousLatent):
            jumps = partial(self.latent.jumps, self.compliance)
            self.system = ContinuousBlockSystem(*parts, self.latent.mass, jumps)
        else:
            self.system = DiscontinuousBlockSystem(*parts)
        self.condensed = condensed
        if equation.bounded:
            self._lift_moments = self._moments_of_lift()
            if self.temperature and self._lift_values is not None:
                fixed = self.rule.moments(-self.temperature * self._lift_values, space.bases)
                self.system.add_load(fixed)

    def _moments_of_lift(self) -> Array | float:
        """B times the Dirichlet values."""
        if self.pair == "lumped":
            return 0.0
        return self.latent.moments(self.latent.sample(lambda _: self.at_quadrature(self.lift)))

    def anywhere(self, condition: Array) -> bool:
        return self.engine.any(condition.any())

    def latent_values(self, latent: Array) -> Array:
        values = self.latent.values(latent)
        return values if self._lift_values is None else values + self._lift_values

    def begin_subproblem(self, previous: Iterate) -> None:
        if self.equation.linearize:
            pairs = zip(self._explicit, self.cells(previous.u), strict=True)
            self.system.add_load([times(matrices, u) for matrices, u in pairs])

    def solve(self, iterate: Iterate, slope: Array, value: Array, tolerance: float) -> Iterate:
        moments = self.latent.moments(value) - self._lift_moments
        d = [slope] if self.pair == "continuous" else self.latent.mass(slope)
        return self.correct(iterate, d, moments, tolerance)

    def correct(
        self, iterate: Iterate, d: list[Array], moments: Array, tolerance: float
    ) -> Iterate:
        step, force = self.system.solve(iterate.unknowns, iterate.multiplier, d, moments, tolerance)
        unknowns, multiplier = iterate.unknowns + step, iterate.multiplier + force
        u = join(self.system.primal(unknowns, multiplier))
        u += self.lift
        return replace(iterate, unknowns=unknowns, u=u, multiplier=multiplier)

    def norm(self, u: Array) -> float:
        cells, total = self.cells(u), 0.0
        for g, _, span in self.rule.chunks(2):
            values = cells[g][span] @ self._tables[g].T
            total += np.vdot(np.square(values, out=values), self.rule.cell_weights[g][span])
        return math.sqrt(self.engine.sum(total))

    def mismatch(self, iterate: Iterate, latent_values: Array) -> float:
        moments = self.latent.moments(self.entropy.value(latent_values)) - self._lift_moments
        moments -= self.system.constraint(iterate.unknowns, iterate.multiplier)
        with np.errstate(over="ignore"):
            return math.sqrt(self.engine.sum(self.latent.squared_norm(moments)))

    def rounding(self, latent: Array) -> float:
        if self._pointwise:
            return 0.0
        return 1e-15 * float(self.engine.max(np.abs(latent).max(initial=0)))

    def complementarity(self, latent: Array, force: Array) -> float:
        below, above = self.entropy.room(self.entropy.value(self.latent_values(latent)))
        push = self.scales.response * self.latent.values(force)
        free_motion = np.minimum(np.abs(push), np.where(push > 0, below, above))
        return self.engine.dot(free_motion, self.latent.weights) / math.sqrt(self.scales.volume)
