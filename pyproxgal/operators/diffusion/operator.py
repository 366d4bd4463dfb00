"""−div(diffusion ∇u) + velocity·∇u + reaction u = load, with its boundary conditions."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._typing import Array
from ...fem.data import distinct, evaluate, is_constant, refuse
from ...fem.dirichlet import dirichlet_on
from ...fem.sources import PointSources
from ...fem.spaces import Space, quadrature_degree
from ...fem.tensors import extremes, is_symmetric
from ...fem.timing import moved_to, remembered
from ...linalg.jacobian import Jacobian, StoredJacobian
from ...linalg.patched import PatchedJacobian
from ...mesh.boundary import Boundary
from ...mesh.domain import Quadrature
from ..base import Linearization, Operator
from ..floating import Gauge, Level
from .cells import Coefficients, DiffusionJacobian, outflow
from .equation import Equation, evaluate_coefficients, evaluate_load
from .faces import Flux, FluxParts
from .measure import measure

_ADVECTIVE_PECLET = 2.0
_COEFFICIENTS = "diffusion", "velocity", "reaction"
_FINER = 6  # degrees of a rule, after which a resolved flow is integrated to round-off


class Diffusion(Operator):
    """`order` is the paper's p, which may be less than the space's degree.

    Each `_take_…` evaluates some of the equation's data. `load` and `fluxes` know of no offset.
    """

    def __init__(self, space: Space, equation: Equation, order: int) -> None:
        self.space, self.equation, self._order = space, equation, order
        domain = space.domain
        self.rule = rule = Quadrature(domain, quadrature_degree(domain, space.degree, order))
        self._boundary = Boundary(domain)
        self._parts = FluxParts(self._boundary, equation.neumann, equation.robin, rule.degree)
        self._take_coefficients()
        self._take_load()
        self._take_sources()
        self._take_fluxes()
        self._take_dirichlet()
        self._measure()

    def _take_coefficients(self) -> None:
        self.coefficients = evaluate_coefficients(self.equation, self.rule)

    def _take_load(self) -> None:
        self.load = evaluate_load(self.equation, self.rule)

    def _take_sources(self) -> None:
        equation = self.equation
        self.sources = PointSources(self.space.domain, equation.load, equation.point_sources)

    def _take_fluxes(self) -> None:
        self.fluxes = self._parts.evaluate(self.equation.neumann, self.equation.robin)

    def _take_dirichlet(self) -> None:
        given = self.equation.dirichlet
        taken = self._parts.masks | self._boundary.named(self.equation.natural or {})
        dirichlet = dirichlet_on(self.space, self._boundary, given, taken, self.equation.pins)
        self.dirichlet = dirichlet.shifted(self.offset)

    def _measure(self) -> None:
        c, linearized = self.coefficients, bool(self.equation.linearize)
        self.scales = measure(self.rule, c, *self._shifted(), self.sources, self.dirichlet)
        skew = c.velocity is not None or self.rule.engine.any(not is_symmetric(c.diffusion))
        self.symmetric = not skew or linearized
        self.advective = self.scales.peclet > _ADVECTIVE_PECLET and not linearized

    def shift(self, offset: float) -> None:
        self.offset, self.dirichlet = offset, self.dirichlet.shifted(offset)
        self._measure()

    def at(self, time: float) -> Self:
        old, new = self.equation, moved_to(self.equation, time)
        moves = lambda *names: any(getattr(new, n) is not getattr(old, n) for n in names)
        if not moves(*_COEFFICIENTS, "load", "point_sources", "neumann", "robin"):
            return super().at(time)
        later = copy.copy(self)
        later.equation, later.dirichlet = remembered(new, self.rule.engine), self.dirichlet.at(time)
        for take, names in (
            (later._take_coefficients, _COEFFICIENTS),
            (later._take_load, ["load"]),
            (later._take_sources, ["point_sources"]),
            (later._take_fluxes, ["neumann", "robin"]),
        ):
            if moves(*names):
                take()
        later._measure()
        return later

    def has_matrix_of(self, other: "Diffusion") -> bool:
        pairs = zip(self.fluxes, other.fluxes, strict=True)
        robin = all(np.array_equal(a.coefficient, b.coefficient) for a, b in pairs)  # type: ignore[arg-type]
        return self.coefficients is other.coefficients and not self.rule.engine.any(not robin)

    def near(self, u: Array) -> Self:
        """With no terms at all, the scales had to assume a diffusion. In time they need none."""
        if self.rule.engine.any(distinct(self.coefficients.diffusion).any()):
            return self
        bare = copy.copy(self)
        bare.scales = replace(self.scales, diffusion=0.0)
        return bare

    def mass(self, capacity: Array) -> Jacobian:
        plain = super().mass(capacity)
        if not self.coefficients.streamline or self.coefficients.velocity is None:
            return plain
        cells = DiffusionJacobian(self.rule, self.space, self.coefficients, self._order)
        return cells.streamline_mass(plain, capacity)

    def missed_outflow(self) -> Array | float:
        """∫velocity·∇u vanishes for a closed flow, but only if it is integrated well."""
        velocity, space = self.coefficients.velocity, self.space
        if velocity is None or not self.rule.engine.any(not is_constant(velocity)):
            return 0.0
        fine = Quadrature(space.domain, self.rule.degree + _FINER)
        exact = evaluate(self.equation.velocity, fine, "velocity", len(velocity), elsewhere=0)
        return outflow(fine, space, exact) - outflow(self.rule, space, velocity)

    def _shifted(self) -> tuple[Array, list[Flux]]:
        """The load and the fluxes of the equation for u − offset."""
        load, reaction = self.load, self.coefficients.reaction
        if reaction is not None and self.offset:
            load = np.broadcast_to(distinct(load) - self.offset * distinct(reaction), load.shape)
        return load, [flux.shifted(self.offset) for flux in self.fluxes]

    def linearize(self, u: Array) -> Linearization:
        cells = DiffusionJacobian(self.rule, self.space, self.coefficients, self._order)
        patches = [patch for flux in self.fluxes for patch in flux.patches(self.space.bases)]
        return Linearization(PatchedJacobian(cells, patches) if patches else cells, self.moments())

    def moments(self) -> list[Array]:
        """All loads, times each test function."""
        rule, space, sources = self.rule, self.space, self.sources
        density, fluxes = self._shifted()
        if self.coefficients.streamline and sources.blocks:
            # The streamline term tests the residual inside the cells, and so these sources too.
            density = density + sources.parts(inside=True).density(rule, space.degree)
            sources = sources.parts(inside=False)
        load = DiffusionJacobian(rule, space, self.coefficients, self._order).moments(density)
        sources.add_moments(space.bases, load)
        for flux in fluxes:
            flux.rule.add_moments(flux.datum, space.bases, load)
        return load

    def check_held(self, below: bool, above: bool) -> Gauge | None:
        c, rule = self.coefficients, self.rule
        greatest = extremes(c.diffusion)[1]
        if rule.engine.any(not distinct(greatest).all()):
            terms = [greatest, *(t for t in (c.reaction, c.velocity) if t is not None)]
            acting = np.abs(np.vstack(terms)).max(axis=0)
            empty = np.zeros(rule.size, dtype=bool)
            for own, part in zip(rule.cut(empty), rule.cut(acting), strict=True):
                own[:] = ~part.any(axis=1, keepdims=True)
            message = (
                "diffusion must be positive where there is neither reaction nor velocity, but it "
                "vanishes in the whole cell at {where}, so nothing determines u there."
            )
            refuse(rule, empty, message)
        return super().check_held(below, above)

    def _forces_on_level(self, component: int) -> Level:
        rule, space, pieces = self.rule, self.space, self.dirichlet.pieces
        reaction = self.coefficients.reaction
        springs = rule.moments(np.zeros(()) if reaction is None else reaction, space.bases)
        for flux in self.fluxes:
            if flux.coefficient is not None:
                flux.rule.add_moments(flux.coefficient, space.bases, springs)
        return Level(pieces, springs, self.moments(), self._stiffness(), True, self._doubt)

    def _doubt(self) -> Array:
        """A multiple of what finer rules change in each piece's net load."""
        domain, equation, nets = self.space.domain, self.equation, []
        for degree in range(self.rule.degree, self.rule.degree + 7, 3):
            rule = Quadrature(domain, degree)
            loads = rule.moments(evaluate_load(equation, rule), self.space.bases)
            parts = FluxParts(self._boundary, equation.neumann, None, degree)
            for flux in parts.evaluate(equation.neumann, None):
                flux.rule.add_moments(flux.datum, self.space.bases, loads)
            nets.append(self.dirichlet.pieces.sum([part.sum(axis=1) for part in loads]))
        return 3 * np.ptp(nets, axis=0)

    def implicit(self, u: Array) -> Linearization:
        whole = self.linearize(u)
        return whole._replace(jacobian=self._laplacian()) if self.equation.linearize else whole

    def explicit(self, previous: Array) -> list[Array] | None:
        return self._rest.times(self.space.cells(previous)) if self.equation.linearize else None

    def _laplacian(self) -> Jacobian:
        """−Δ/ρ, all that the paper's linearized algorithm treats implicitly."""
        diffusion = np.broadcast_to(1 / (self.equation.linearize or 1), self.rule.size)
        return DiffusionJacobian(self.rule, self.space, Coefficients(diffusion))

    @cached_property
    def _rest(self) -> Jacobian:
        blocks = [np.zeros((cells, dofs, dofs)) for cells, dofs in self.space.shapes]
        laplacian = self._laplacian()
        for g, span, matrices in self.linearize(self.dirichlet.lift).jacobian.chunks():
            blocks[g][span] = laplacian.matrices(g, span) - matrices
        return StoredJacobian(blocks)
