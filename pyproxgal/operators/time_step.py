"""One implicit step in time, as an operator round any other."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._typing import Array, Datum
from ..engines.base import Hints
from ..fem.data import distinct, evaluate, refuse
from ..fem.functions import Polynomial
from ..fem.timing import moved_to
from ..linalg.assembly import Assembler
from ..linalg.dense import join
from ..linalg.jacobian import Jacobian, StoredJacobian
from .base import Linearization, Operator
from .scales import Scales, data_range

_STALE = 4.0  # the factor by which a scale may be out of date
_FAINT = 1e-4
_MOST_STORED = 2**22  # entries of cell matrices
_LEAST_COURANT = 0.35  # from which on advection, and not the mass, rules the matrix


class _Sum(Jacobian):
    """rate·mass + rest"""

    def __init__(self, rate: float, mass: Jacobian, rest: Jacobian) -> None:
        super().__init__(rest.shapes)
        self._rate, self._mass, self._rest = rate, mass, rest

    def matrices(self, group: int, cells: slice | Array) -> Array:
        return self._rate * self._mass.matrices(group, cells) + self._rest.matrices(group, cells)

    def times(self, u: Sequence[Array]) -> list[Array]:
        pairs = zip(self._mass.times(u), self._rest.times(u), strict=True)
        return [self._rate * stored + rest for stored, rest in pairs]


def _stored(jacobian: Jacobian) -> Jacobian:
    """Small matrices are kept. Large ones cost little beside the solves that they are for."""
    if sum(cells * dofs * dofs for cells, dofs in jacobian.shapes) > _MOST_STORED:
        return jacobian
    return StoredJacobian([jacobian.matrices(g, slice(None)) for g in range(len(jacobian.shapes))])


class TimeStep(Operator):
    """capacity·rate·(u − past) + F(u). `past` may jump between cells.

    It is ready after `following`, which makes each step out of the last and shares all it can.
    """

    rate = 0.0
    _moves = True  # whether F may depend on time
    _past: Array
    _means: Array  # of its positive and its negative part
    _model: Linearization | None = None  # of a linear F
    _gauges: Array | None = None  # what `scales` were made from

    def __init__(self, steady: Operator, capacity: Datum) -> None:
        self.steady, self._datum = steady, capacity
        self.space, self.rule, self.offset = steady.space, steady.rule, steady.offset
        self.linear = steady.linear
        self._take_capacity()
        cells = zip(self.rule.cell_weights, self.space.shapes, strict=True)
        shares = [np.broadcast_to(w.sum(axis=1)[:, None] / shape[1], shape) for w, shape in cells]
        self._shares = join(shares) / self.rule.volume  # of the domain, for each coefficient
        widths = [float(h.min(initial=np.inf)) for h in self.rule.cell_widths()]
        self._width = self.rule.engine.min(min(widths, default=np.inf)) / self.space.degree

    def _take_capacity(self) -> None:
        self.capacity = values = evaluate(self._datum, self.rule, "capacity")
        message = "capacity must not be negative, but is {} at {where}."
        refuse(self.rule, distinct(values) < 0, message, values)
        self.mean_capacity, self._mass = self.rule.mean(values), self.steady.mass(values)

    def following(self, time: float, rate: float, past: Array) -> Self:
        """The step that ends at a time."""
        step = copy.copy(self)
        step.steady = steady = self.steady.at(time) if self._moves else self.steady
        step._datum = datum = moved_to(self._datum, time)
        step._moves = steady is not self.steady
        step.dirichlet, step._past = steady.dirichlet, past
        # Equal steps differ by the round-off in their times.
        step.rate = self.rate if abs(rate - self.rate) <= 1e-10 * rate else rate
        same = not step._moves or steady.has_matrix_of(self.steady)
        if datum is not self._datum:
            step._take_capacity()
        elif self.linear and not same:
            step._mass = steady.mass(self.capacity)
        if self.linear and (self._model is None or step._moves):
            jacobian, load = steady.linearize(steady.dirichlet.lift)
            kept = self._model.jacobian if same and self._model else _stored(jacobian)
            step._model = Linearization(kept, load)
        step._measure()
        return step

    def has_matrix_of(self, other: Operator) -> bool:
        assert isinstance(other, TimeStep)
        same = self.rate == other.rate and self._mass is other._mass
        return same and self.steady.has_matrix_of(other.steady)

    def _measure(self) -> None:
        """New `scales`, once the old ones are far off. Constraints go by their identity."""
        engine, weight = self.rule.engine, self.rate * self.mean_capacity
        means = engine.sum(np.maximum([self._past, -self._past], 0) @ self._shares)
        # What a strong load has left of u is noise, and must not set the tolerance.
        means[weight * means < _FAINT * (self.steady.scales.pushes + weight * means).max()] = 0
        if self._gauges is not None and means.sum() < _FAINT**1.5 * self._gauges[1]:
            means = self._means  # so is what lies below the last step's tolerance
        self._means = means

        def scales() -> tuple[Scales, Array]:
            own = self.steady.scales
            reaction, pushes = own.reaction + weight, own.pushes + weight * means
            new = replace(own, reaction=reaction, pushes=pushes, data=data_range(self.dirichlet))
            return new, np.array([new.response, new.sizes().size, means.sum()])

        old, now = self._gauges, scales()[1]
        if old is None or (np.maximum(old, now) > _STALE * np.minimum(old, now)).any():
            self.steady = self.steady.near(self._past)
            self.scales, self._gauges = scales()
        fast = self.steady.scales.speed > _LEAST_COURANT * weight * self._width
        self.symmetric, self.advective = self.steady.symmetric, self.steady.advective and fast

    @property
    def fault(self) -> str | None:  # type: ignore[override]
        return self.steady.fault

    def expect(self, step: Array | None) -> None:
        self.steady.expect(step)

    def _storage(self, u: Array) -> list[Array]:
        return self._mass.times(self.space.cells(self.rate * u))

    def linearize(self, u: Array) -> Linearization:
        jacobian, load = self._model or self.steady.linearize(u)
        load = [a + b for a, b in zip(load, self._storage(self._past), strict=True)]
        return Linearization(_Sum(self.rate, self._mass, jacobian), load)

    def residual(self, u: Array) -> list[Array]:
        pairs = zip(self.steady.residual(u), self._storage(u - self._past), strict=True)
        return [a + b for a, b in pairs]

    def check_held(self, below: bool, above: bool) -> Any:
        """A capacity holds u."""
        if self.mean_capacity:
            return None
        self.steady.reach = self.reach
        return self.steady.check_held(below, above)

    def function(self, u: Array) -> Polynomial:
        return self.steady.function(u)

    def hints(self, unknowns: Assembler) -> Hints:
        hints = self.steady.hints(unknowns)
        hints.advective = self.advective
        return hints
