"""|∇u| ≤ g, through ∇u = R(ψ) = g e, with e = ψ/ρ and ρ = √(1 + |ψ|²).

R's slope is g/ρ across ψ and only g/ρ³ along it, and plain Newton breaks down on that. So the
anchor is a second estimate z of e, within the unit ball, and the slope is g S with
S = (I − (z eᵀ + e zᵀ)/2)/ρ. It is definite, and exact once z = e.
"""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..._typing import Array, Datum
from ...engines.base import Hints
from ...errors import InputError
from ...fem.data import refuse
from ...fem.dirichlet import Dirichlet
from ...fem.timing import moved_to, remembered
from ...linalg.anisotropic import AnisotropicSolver
from ...linalg.cellwise import CellwiseSystem
from ...linalg.dense import join
from ...linalg.solver import LinearSolver
from ...linalg.system import NewtonSystem, Tangent
from ...operators.base import Operator
from ...operators.scales import Scales, Sizes
from ..base import Constraint, Start
from .latent import GradientLatent
from .slopes import check_boundary, slopes_at

_FLOOR = 1e-8  # of D, relative to its largest slope in the cell; the solution is unchanged
# Dirichlet data may just attain the bound, as exact arrival times do. Then the discretization error
# alone can leave no solution. So unless the data are constant, the bound gives way by this share
# under a typical flux, and data that make it give way by more than the limit, beyond what their
# interpolation explains, are refused.
_GIVE, _MOST_GIVEN = 1e-6, 5e-3
_MOST_HALVINGS = 6
_UNBOUNDED = 1e3  # where there is no bound, it is this many times any slope in sight


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("iq,iq->q", left, right)


def _direction(latent: Array) -> tuple[Array, Array]:
    """e and ρ"""
    length = np.sqrt(1 + _dot(latent, latent))
    return latent / length, length


class _Anchor(NamedTuple):
    direction: Array  # z
    excess: Array | float  # by which the bound has given way


class GradientBound(Constraint):
    """`name` is what the user calls the bound."""

    holds = (False, False)
    growth = 2.0
    # From the last λ alone, ψ would flip wherever the force dies out.
    averaged = True
    accuracy = 1e-6
    _recalled: Any = None  # the datum, in a run in time

    def __init__(self, dirichlet: Dirichlet, scales: Scales, bound: Datum, name: str) -> None:
        space = dirichlet.space
        if space.leading:
            raise InputError(f"{name} bounds the gradient of a scalar, but u has components.")
        self.latent = latent = GradientLatent(space)
        self.size, self.total, self.datum = latent.size, latent.total, bound
        self._engine, self._name = space.domain.engine, name
        self._take_data(dirichlet, scales, bound)

    def at(self, time: float, operator: Operator) -> Self:
        later = copy.copy(self)  # always, since it has a state of its own
        later.datum = moved_to(self.datum, time)
        same = operator.dirichlet is self._dirichlet and operator.scales is self._scales
        if not (same and later.datum is self.datum and self._recalled):
            later._recalled = moved_to(
                self._recalled or [remembered(self.datum, self._engine)], time
            )
            later._take_data(operator.dirichlet, operator.scales, *later._recalled)
        return later

    def _take_data(self, dirichlet: Dirichlet, scales: Scales, bound: Datum) -> None:
        self._dirichlet, self._scales, latent, name = dirichlet, scales, self.latent, self._name
        rule, length, free = latent.rule, scales.diameter, scales.sizes()
        given = slopes_at(bound, rule, name)
        finite = np.where(given < np.inf, given, 0)
        steepest = self._engine.max(finite.max(initial=0))
        far = _UNBOUNDED * max(steepest, min(free.size / length, 1e100))
        self.bound = np.minimum(given, far)
        self._slope = rule.mean(finite) or rule.mean(self.bound)  # a typical one
        if not self._slope:
            raise InputError(f"{name} is zero everywhere, so u is constant. Make it positive.")
        self._unresolved = check_boundary(dirichlet, bound, name)
        # A typical flux, which is the size of λ.
        self.flux = max(scales.pushes.sum() * length, scales.diffusion * self._slope)
        size = min(free.size, self._slope * length / 4)
        self.sizes = Sizes(free.level, size, min(free.smallest, size))
        low, high = scales.data
        self._give = _GIVE * self._slope / self.flux if high > low else 0.0
        self._softness = 0.0  # the same per unit of ψ, in the present subproblem
        self._lift = latent.values(latent.gradient(dirichlet.lift))

    def solver(self, unknowns: int, hints: Hints) -> LinearSolver:
        """Late matrices are ρ² times stiffer along ∇u than across it, which defeats multigrid."""
        return AnisotropicSolver(self._engine, unknowns, hints)

    def around(self, inner: NewtonSystem) -> NewtonSystem:
        return CellwiseSystem(inner, self.latent.coupling)

    def start(self, guess: Datum, automatic: bool) -> Start:
        """Always from ψ = 0: the iterations do not depend on the mesh, and ψ is not unique."""
        latent = np.zeros(self.size)
        return Start(latent, self.anchor_at(latent), 4 / self.flux)

    def anchor_at(self, latent: Array) -> Any:
        return _Anchor(_direction(self.latent.values(latent))[0], 0.0)

    def tangent(self, anchor: Any, latent: Array, alpha: float) -> Tangent:
        space, values = self.latent, self.latent.values(latent)
        (e, length), self._softness = _direction(values), self._give / alpha
        if self._give:
            self._check_feasible(values)
        identity, outer = np.eye(len(e))[..., None], anchor.direction[:, None] * e
        slope = (identity - (outer + outer.transpose(1, 0, 2)) / 2) * (alpha * self.bound / length)
        traces = space.rule.cut(np.trace(slope))
        largest = join([np.broadcast_to(t.max(axis=1, keepdims=True), t.shape) for t in traces])
        slope += identity * (_FLOOR * (self._slope / self.flux + largest) + self._give)
        return Tangent(
            space.mass(slope), space.moments(self.bound * e + self._softness * values - self._lift)
        )

    def next_anchor(
        self, anchor: Any, before: Array, latent: Array, alpha: float, update: float
    ) -> Any:
        values, step = self.latent.values(before), self.latent.values(latent - before)
        (e, length), z = _direction(values), anchor.direction
        z = e + (step - (z * _dot(e, step) + e * _dot(z, step)) / 2) / length
        z /= np.maximum(np.sqrt(_dot(z, z)), 1)
        return _Anchor(z, self._softness * (values + step))

    def settled(self, anchor: Any, latent: Array) -> Any:
        """z is as good a proof as e. Where no force acts, ψ lags behind it to no harm."""
        return anchor

    def _check_feasible(self, latent: Array) -> None:
        rule, force = self.latent.rule, np.sqrt(_dot(latent, latent))
        excess = self._softness * force
        if rule.integrate(force * (excess - _MOST_GIVEN * self.bound - self._unresolved)) > 0:
            refuse(
                rule,
                excess == self._engine.max(excess.max(initial=0)),
                f"No function has the Dirichlet data and slopes within {self._name}: between two "
                "places, by a path through {where}, the data differ by more than it allows. "
                f"Flatten them or raise {self._name}; if they just attain it, refine the mesh.",
            )

    def step_length(self, u: tuple[Array, Array], latent: tuple[Array, Array]) -> float:
        """Halve until the convex dual energy falls. Its slope is ∫ δψ·(R(ψ) − ∇u)."""
        space, rule = self.latent, self.latent.rule
        start, step = space.values(latent[0]), space.values(latent[1] - latent[0])
        first, last = (_dot(step, space.values(space.gradient(part))) for part in u)
        along, square, length = _dot(start, step), _dot(step, step), _direction(start)[1]
        noise = 1e-9 * rule.integrate(self.bound * length)
        for share in 0.5 ** np.arange(_MOST_HALVINGS + 1):
            rise = (2 * along + share * square) / (length + _direction(start + share * step)[1])
            rise = self.bound * rise + self._softness * (along + share / 2 * square)
            if rule.integrate(rise - first - share / 2 * (last - first)) <= noise:
                break
        return float(share)

    def mismatch(self, u: Array, moments: Array, anchor: Any) -> float:
        space = self.latent
        moments = space.moments(
            self.bound * anchor.direction + anchor.excess - space.values(space.gradient(u))
        )
        squared = self._engine.dot(moments, space.project(moments))
        return self._scales.diameter / 10 * math.sqrt(abs(squared))

    def leeway(self, alpha: float, increment: float) -> float:
        return 0.03 * increment

    def complementarity(self, latent: Array, force: Array) -> float:
        """The duality gap ∫ g (|λ| + λ·e), over the flux that could close it."""
        force, scales = self.latent.values(force), self._scales
        gaps = self.bound * (
            np.sqrt(_dot(force, force)) + _dot(force, self.anchor_at(latent).direction)
        )
        gap = self.latent.rule.integrate(gaps)
        return float(gap / self.flux * scales.diameter / 10 / math.sqrt(scales.volume))
