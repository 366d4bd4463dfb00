"""An operator under constraints: the saddle-point problem that each proximal step solves.

With ψ = centre − αλ it is  F(u) − Bᵀλ = 0  and  B u = (R(ψ), w)  for each constraint.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._typing import Array
from ..constraints.base import Constraint, Earlier, plain_system
from ..errors import InputError
from ..fem.data import Shifted, evaluate
from ..linalg.chosen import ChosenSolver
from ..linalg.dense import join
from ..linalg.jacobian import Jacobian
from ..linalg.solver import LinearSolver
from ..linalg.system import NewtonSystem, Springs, Tangent
from ..operators.base import Linearization, Operator
from .iterate import FirstStep, Iterate


class Saddle:
    """Matrices wait for `prepare`. Bounds in the domain must be the first of the constraints."""

    system: NewtonSystem
    solves_before_band = 1  # in a leap
    _keeps_load = False  # it is as large as u

    def __init__(self, operator: Operator, constraints: Sequence[Constraint]) -> None:
        self.operator, self.constraints, self.space = operator, constraints, operator.space
        self.engine = self.space.domain.engine
        if constraints:
            operator.reach = lambda pieces: np.max([c.reach(pieces) for c in constraints], axis=0)
        self._gauge = operator.check_held(*(any(c.holds[i] for c in constraints) for i in (0, 1)))
        self._measure()
        self._prepared: tuple[bool, Any] | None = None
        # Each constraint has its own units, so its step is the common one times a pace.
        self.paces = [1.0] * len(constraints)

    def _measure(self) -> None:
        operator, constraints = self.operator, self.constraints
        self.dofs = self.space.total + sum(c.total for c in constraints)
        self.temperature = sum(c.temperature for c in constraints)
        sizes = [c.sizes for c in constraints] or [operator.scales.sizes()]
        root_volume = math.sqrt(operator.scales.volume)
        self.size = max(s.size for s in sizes) * root_volume  # a typical norm of u's variation
        self.smallest = min(s.smallest for s in sizes) * root_volume

    def prepare(self, condense: bool, preconditioner: Callable[[Any], Any] | None) -> None:
        """Before a solve. A linear operator's system is built once."""
        dirichlet = self.operator.dirichlet
        condense = condense and dirichlet.unknowns is self.space.shared
        self._condensed = condense = condense and all(c.condenses for c in self.constraints)
        if self._prepared != (condense, preconditioner):
            self.unknowns = free = dirichlet.free_shared if condense else dirichlet.free_whole
            self._nodes = self.space.nodes(free)
            self.solver = self._solver(free.numbering.total, preconditioner)
            if self.operator.linear:
                self.linearize(dirichlet.lift)
            self._prepared = condense, preconditioner
        self.solver.reset()

    def _solver(self, unknowns: int, preconditioner: Callable[[Any], Any] | None) -> LinearSolver:
        hints = self.operator.hints(self.unknowns)
        if preconditioner:
            return ChosenSolver(self.engine, unknowns, hints, preconditioner)
        asked = (c.solver(unknowns, hints) for c in self.constraints)
        return next(filter(None, asked), None) or LinearSolver(self.engine, unknowns, hints)

    def linearize(self, u: Array) -> Linearization:
        """Build the Newton system, with the Dirichlet data moved to the load."""
        jacobian, load = model = self.operator.implicit(u)
        if self._gauge:
            jacobian, load = self._gauge.jacobian(jacobian), self._gauge.load(load)
        self._build(jacobian)
        self._set_load(jacobian, load)
        return model

    def _build(self, jacobian: Jacobian) -> None:
        parts = self.unknowns, jacobian, self.solver, self._condensed
        first, others = self.constraints[:1], self.constraints[1:]
        self.system = first[0].innermost(*parts) if first else plain_system(*parts)
        for constraint in others:
            self.system = constraint.around(self.system)

    def _set_load(self, jacobian: Jacobian, load: Sequence[Array]) -> None:
        lifted = jacobian.times(self.space.cells(self.operator.dirichlet.lift))
        own = [c.load for c in self.constraints if c.load is not None]
        load = [sum(parts) - a for a, *parts in zip(lifted, load, *own, strict=True)]
        self.system.set_load(load)
        changes = self.operator.explicit(self.operator.dirichlet.lift) is not None
        self._load = load if changes or self._keeps_load else []

    def centre_on(self, previous: Iterate) -> None:
        """Bring the terms up to date that are taken from the previous outer iterate."""
        if (explicit := self.operator.explicit(previous.u)) is not None:
            self.system.set_load([a + b for a, b in zip(self._load, explicit, strict=True)])

    def start(self, initial: Any, automatic: bool) -> tuple[Iterate, FirstStep]:
        """The first iterate and the first automatic step.

        `initial` is None, a datum, an `Earlier`, or an `Iterate` on the same spaces, of which
        only u and the multiplier count.
        """
        space, constraints = self.space, self.constraints
        alone = automatic and self.operator.linear and len(constraints) == 1
        surveyed = alone and self._from_afar(initial) and constraints[0].survey(self.system)
        u = surveyed[0] if surveyed else self._first_u(initial, automatic)
        unknowns = self._nodes.pick(space.cells(u)) if u.any() else np.zeros(self.unknowns.size)
        if surveyed:
            starts = [surveyed[1]]
        elif isinstance(initial, Iterate):
            moments = self.parts(self.system.constraint(unknowns, initial.multiplier))
            parts = zip(constraints, moments, self.parts(initial.multiplier), strict=True)
            starts = [c.carry(u, m, force, automatic) for c, m, force in parts]
        elif isinstance(initial, Earlier):
            starts = [c.resume(initial, u, automatic) for c in constraints]
        else:
            guess = None if initial is None else Shifted(initial, self.operator.offset)
            starts = [c.start(guess, automatic) for c in constraints]
        latent = np.concatenate([np.zeros(0), *(start.latent for start in starts)])
        step = starts[0].step if starts else 1.0
        self.paces = [start.step / step for start in starts]
        leap = min((start.leap for start in starts), default=1.0)
        anchors = tuple(start.anchor for start in starts)
        return Iterate(unknowns, u, latent, np.zeros_like(latent), anchors), FirstStep(step, leap)

    def _from_afar(self, initial: Any) -> bool:
        """Whether coarser levels start better. They cost less than searching another mesh."""
        if not isinstance(initial, Earlier):
            return initial is None
        ours, theirs = self.space.domain, initial.u.domain
        alike = theirs.dim == ours.dim and initial.u.leading == self.space.leading
        return alike and self.engine.any(not theirs.has_cells_of(ours))

    def _first_u(self, initial: Any, automatic: bool) -> Array:
        space, offset = self.space, self.operator.offset
        if isinstance(initial, Iterate):
            return initial.u
        if initial is None:  # the paper's tables count from u = 0, if that is near the data
            near = abs(offset) * math.sqrt(self.operator.scales.volume) < 9 * self.size
            return (
                self.operator.start() - offset if near and not automatic else self.operator.start()
            )
        nodes = space.domain.at_nodes(space.bases)
        if not isinstance(initial, Earlier):
            return space.flat(evaluate(initial, nodes, "initial", *space.leading)) - offset
        if initial.u.leading != space.leading:
            raise InputError("initial has another number of components than this problem's u.")
        return space.flat(initial.u.sample(nodes, extend=True)) - offset

    def parts(self, vector: Array) -> list[Array]:
        """Each constraint's share of a latent vector or a multiplier."""
        ends = accumulate((c.size for c in self.constraints), initial=0)
        return [vector[start:end] for start, end in pairwise(ends)]

    def paced(self, alpha: float, multiplier: Array) -> Array:
        """αλ, by which ψ falls."""
        if len(self.constraints) <= 1:
            return alpha * multiplier
        pairs = zip(self.paces, self.parts(multiplier), strict=True)
        return np.concatenate([alpha * pace * part for pace, part in pairs])

    def solve(
        self, iterate: Iterate, tangents: Sequence[Tangent], tolerance: float, springs: Springs
    ) -> Iterate:
        """One linear solve, for new unknowns, u and λ."""
        x, multiplier = iterate.unknowns, iterate.multiplier
        step, force = self.system.solve(x, multiplier, tangents, tolerance, springs)
        x, multiplier = x + step, multiplier + force
        u = join(self.system.primal(x, multiplier))
        u += self.operator.dirichlet.lift
        u = self._gauge.levelled(u) if self._gauge else u
        return replace(iterate, unknowns=x, u=u, multiplier=multiplier)

    def norm(self, u: Array) -> float:
        return self.space.norm(u, self.operator.rule)

    def mismatch(self, iterate: Iterate, anchors: Sequence[Any]) -> float:
        """The norm of the constraints' residuals, with R taken at some anchors."""
        moments = self.parts(self.system.constraint(iterate.unknowns, iterate.multiplier))
        parts = zip(self.constraints, moments, anchors, strict=True)
        return math.hypot(*(c.mismatch(iterate.u, m, anchor) for c, m, anchor in parts))

    def anchors_at(self, latent: Array) -> tuple[Any, ...]:
        parts = zip(self.constraints, self.parts(latent), strict=True)
        return tuple(c.anchor_at(part) for c, part in parts)

    def settled(self, iterate: Iterate) -> list[Any]:
        parts = zip(self.constraints, iterate.anchors, self.parts(iterate.latent), strict=True)
        return [c.settled(anchor, part) for c, anchor, part in parts]

    def polished(self, iterate: Iterate) -> Iterate:
        parts = zip(self.constraints, iterate.anchors, self.parts(iterate.latent), strict=True)
        latents = [c.polished(anchor, part) for c, anchor, part in parts]
        return replace(iterate, latent=np.concatenate([np.zeros(0), *latents]))

    def error(self, iterate: Iterate) -> float:
        """An estimate of how far Newton's last step left u from the subproblem's solution."""
        errors = [c.error(a) for c, a in zip(self.constraints, iterate.anchors, strict=True)]
        known = [error for error in errors if error is not None]
        unknown = len(known) < len(errors)
        return math.hypot(*known, self.mismatch(iterate, iterate.anchors) if unknown else 0.0)

    def leeway(self, alpha: float, increment: float) -> float:
        pairs = zip(self.constraints, self.paces, strict=True)
        return min((c.leeway(alpha * pace, increment) for c, pace in pairs), default=increment)

    def rounding(self, latent: Array) -> float:
        parts = zip(self.constraints, self.parts(latent), strict=True)
        return max((c.rounding(part) for c, part in parts), default=0.0)
