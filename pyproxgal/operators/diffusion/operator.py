"""−div(diffusion ∇u) + velocity·∇u + reaction u = load, with its boundary conditions."""

import math
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...fem.data import evaluate
from ...fem.dirichlet import dirichlet_on
from ...fem.spaces import Space, quadrature_degree
from ...fem.tensors import extremes, is_symmetric
from ...linalg.jacobian import Jacobian, StoredJacobian
from ...mesh.boundary import Boundary, FaceQuadrature, parts_of
from ...mesh.domain import Quadrature
from ..base import Linearization, Operator
from ..scales import Scales, data_range
from .cells import Coefficients, DiffusionJacobian
from .equation import Equation, evaluate_coefficients, evaluate_load

_ADVECTIVE_PECLET = 2.0


class Diffusion(Operator):
    """`order` is the paper's p, which may be less than the space's degree."""

    def __init__(self, space: Space, equation: Equation, order: int) -> None:
        self.space, self.equation, self._order = space, equation, order
        domain = space.domain
        self.rule = rule = Quadrature(domain, quadrature_degree(domain, space.degree, order))
        self.coefficients = evaluate_coefficients(equation, rule)
        self._load = evaluate_load(equation, rule)
        boundary = Boundary(domain)
        self.fluxes: list[tuple[FaceQuadrature, Array]] = []
        loaded = np.zeros_like(boundary.exterior)
        for part, datum in parts_of(equation.neumann, "neumann").items():
            faces = boundary.select(part, "neumann")
            face_rule = FaceQuadrature(boundary, faces, rule.degree)
            self.fluxes.append((face_rule, evaluate(datum, face_rule, "neumann")))
            loaded |= faces
        taken = {"neumann": loaded} | boundary.named(equation.natural or {})
        self.dirichlet = dirichlet_on(space, boundary, equation.dirichlet, taken)
        self.scales = self._measure()
        skew = rule.engine.any(not is_symmetric(self.coefficients.diffusion))
        self.symmetric = (self.coefficients.velocity is None and not skew) or bool(
            equation.linearize
        )
        self.advective = self.scales.peclet > _ADVECTIVE_PECLET and not equation.linearize

    def _measure(self) -> Scales:
        rule, c = self.rule, self.coefficients
        speed = peclet = 0.0
        greatest = extremes(c.diffusion)[1]
        if c.velocity is not None:
            speeds = np.linalg.norm(c.velocity, axis=0)
            speed = rule.mean(speeds)
            cells = zip(rule.cut(speeds / greatest), rule.cell_widths(), strict=True)
            local = max(((ratio.max(axis=1) * h / 2).max() for ratio, h in cells), default=0.0)
            peclet = rule.engine.max(local)
        fluxes = np.zeros(2)
        for faces, flux in self.fluxes:
            fluxes += np.maximum([flux, -flux], 0) @ faces.weights
        net, gross = rule.mean(self._load), rule.mean(self._load, np.abs)
        return Scales(
            rule.volume,
            rule.domain.diameter,
            diffusion=math.exp(rule.mean(greatest, np.log)),
            speed=speed,
            reaction=0.0 if c.reaction is None else rule.mean(c.reaction),
            peclet=peclet,
            pushes=np.array([gross + net, gross - net]) / 2 + rule.engine.sum(fluxes) / rule.volume,
            data=data_range(self.dirichlet),
        )

    def linearize(self, u: Array) -> Linearization:
        jacobian = DiffusionJacobian(self.rule, self.space, self.coefficients, self._order)
        load = jacobian.moments(self._load)
        for faces, flux in self.fluxes:
            faces.add_moments(flux, self.space.bases, load)
        return Linearization(jacobian, load)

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
