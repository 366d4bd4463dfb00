"""One saddle-point problem that moves on from stage to stage, and keeps all it can."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from ..constraints.base import Constraint
from ..constraints.bounds.constraint import Bounds
from ..constraints.bounds.latent import LumpedLatent
from ..linalg.dense import join
from ..linalg.jacobian import Jacobian
from ..linalg.system import Springs, Tangent
from ..operators.time_step import TimeStep
from .iterate import FirstStep, Iterate
from .prediction import predicted
from .saddle import Saddle

_LEAST_RESPONSE = 1e-8  # of the total to a force, relative to that without bounds


class Stepping(Saddle):
    operator: TimeStep
    _built = False  # whether the Newton system at hand fits the next linearization
    _coupled = False  # whether it fits the constraints

    def prepare(self, condense: bool, preconditioner: Callable[[Any], Any] | None) -> None:
        """Once. The solver keeps its preconditioner from one stage to the next."""
        if self._prepared is None:
            super().prepare(condense, preconditioner)

    def move_on(self, operator: TimeStep, constraints: Sequence[Constraint]) -> None:
        """To the next stage, whose constraints are of the same kinds."""
        old, pairs = self.operator, list(zip(constraints, self.constraints, strict=True))
        self.operator, self.constraints = operator, constraints
        self._measure()
        if (operator.symmetric, operator.advective) != (old.symmetric, old.advective):
            self._prepared = None
        self._coupled = self._coupled and all(new.couples_like(was) for new, was in pairs)
        if operator.linear and self._prepared:
            self._built = self._coupled and operator.has_matrix_of(old)
            self.linearize(operator.dirichlet.lift)

    def start(self, initial: Any, automatic: bool) -> tuple[Iterate, FirstStep]:
        if not self._coupled:  # a nonlinear operator has had no occasion to build a system
            self.operator.expect(None)
            self.linearize(initial.u)
        if automatic and self.operator.linear:
            initial = predicted(self, initial, self._residual)
        return super().start(initial, automatic)

    def took(self, solves: int) -> None:
        """While the free boundary moves slowly, one more global solve is cheaper than a band."""
        self.solves_before_band = 2 if solves <= self.solves_before_band + 1 else 1

    def _residual(self, x: Array, free: Array) -> Array:
        """Of the operator alone, between the sweeps of a prediction."""
        return self.system.unbalanced(x)

    def finish(self, iterate: Iterate) -> Iterate:
        """A stage's last iterate, as the next stage and the user get it."""
        return iterate

    def _build(self, jacobian: Jacobian) -> None:
        if not self._built:
            self._rebuild(jacobian)
        self._built, self._coupled = False, True

    def _rebuild(self, jacobian: Jacobian) -> None:
        super()._build(jacobian)


class Conserving(Stepping):
    """Bounds in the domain neither make nor destroy any of the total ∫capacity·u.

    A force μ·capacity takes back what they do. Its size μ is one more unknown of Newton's system,
    and its equation is the operator's residual, tested with 1 at every free node. That holds
    exactly, however rough the linear solves are.
    """

    _keeps_load = True

    force = 0.0  # μ

    def _rebuild(self, jacobian: Jacobian) -> None:
        super()._rebuild(jacobian)
        operator, space = self.operator, self.space
        dirichlet = operator.dirichlet
        self._test = 1 - join(dirichlet.on_cells(dirichlet.fixed.astype(float)))
        self._unit = operator.rule.moments(operator.capacity, space.bases)
        self._whole = operator.mean_capacity * operator.scales.volume
        self._row = np.zeros_like(self._test)  # of the equation, on u's coefficients
        for g, span, matrices in jacobian.chunks():
            test = space.cells(self._test)[g][span]
            space.cells(self._row)[g][span] = np.einsum("ei,eij->ej", test, matrices)
        self._row += operator.steady.missed_outflow()

    def _set_load(self, jacobian: Jacobian, load: Sequence[Array]) -> None:
        super()._set_load(jacobian, load)
        self._supply = self.engine.dot(self._test, join(load))
        self._push()

    def _push(self) -> None:
        pairs = zip(self._load, self._unit, strict=True)
        self.system.set_load([load + self.force * unit for load, unit in pairs])

    def _residual(self, x: Array, free: Array) -> Array:
        """Also correct μ, as if the free nodes took up all that is lacking."""
        residual, unit = super()._residual(x, free), self.unknowns.scatter(self._unit)
        lack, taken = self.engine.sum(np.array([(residual - self.force * unit).sum(), unit @ free]))
        if not taken > _LEAST_RESPONSE * self._whole:
            return residual
        self.force += lack / taken
        self._push()
        return residual + lack / taken * unit

    def _spent(self, x: Array, u: Array, multiplier: Array) -> float:
        """The equation's left side. What other constraints let in is a flux, and counts."""
        spent, inside = self._row @ u, multiplier.copy()
        if len(self.constraints) > 1:
            inside[self.constraints[0].size :] = 0
            spent -= (self.system.residual(x, multiplier) - self.system.residual(x, inside)).sum()
        return float(self.engine.sum(spent))

    def solve(
        self, iterate: Iterate, tangents: Sequence[Tangent], tolerance: float, springs: Springs
    ) -> Iterate:
        """By elimination, which takes the response to μ = 1 as a second right-hand side."""
        system, new = self.system, super().solve(iterate, tangents, tolerance, springs)
        lack = self._supply - self._spent(new.unknowns, new.u, new.multiplier)
        if abs(lack) <= 2e-15 * self.engine.dot(np.abs(self._row), np.abs(new.u)):
            return replace(new, defect=0.0)
        system.set_load(self._unit)
        zeros = np.zeros_like(new.unknowns), np.zeros_like(new.multiplier)
        homogeneous = [tangent._replace(moments=0 * tangent.moments) for tangent in tangents]
        x, multiplier = system.solve(*zeros, homogeneous, tolerance, Springs(springs.terms))
        u = join(system.primal(x, multiplier))
        # Where bounds hold all of u, it does not respond. Then push until they let go, if ever.
        response = self._spent(x, u, multiplier)
        change = lack / max(response, _LEAST_RESPONSE * self._whole)
        norm = self.operator.rate * self._whole / math.sqrt(self.operator.scales.volume)
        new = replace(new, defect=abs(lack - change * response) / norm)
        self.force += change
        self._push()
        moved = {"unknowns": x, "u": u, "multiplier": multiplier}
        return replace(new, **{name: getattr(new, name) + change * v for name, v in moved.items()})

    def finish(self, iterate: Iterate) -> Iterate:
        """A result is clipped to nodal bounds. Do that here, and take the amount from elsewhere."""
        bounds = self.constraints[0]
        if not isinstance(bounds, Bounds) or not isinstance(nodes := bounds.latent, LumpedLatent):
            return iterate
        values = nodes.pick(self.space.cells(iterate.u))
        clipped = np.clip(values, bounds.bounds[0], bounds.bounds[1])
        room = np.minimum(np.minimum(*bounds.entropy.room(clipped)), bounds.sizes.size)
        added, spare = (join(nodes.cells(part)) for part in (clipped - values, room))
        amount, whole = (self.engine.dot(self._row, part) for part in (added, spare))
        share = amount / whole if abs(amount) < whole else 0.0
        return replace(iterate, u=iterate.u + added - share * spare)
