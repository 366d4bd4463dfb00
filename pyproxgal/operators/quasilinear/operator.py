"""−div flux(x, u, ∇u) = source, with its boundary conditions."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._typing import Array, Datum
from ...errors import InputError
from ...fem.data import bounds_at, distinct, evaluate
from ...fem.dirichlet import dirichlet_on
from ...fem.functions import Holder
from ...fem.spaces import Space, quadrature_degree
from ...fem.timing import moved_to
from ...mesh.boundary import Boundary, FaceQuadrature, parts_of
from ...mesh.domain import Quadrature
from ..base import Linearization, Operator
from ..scales import Scales, data_range
from .cells import StateMap
from .probes import couplings, typical
from .tangent import Model, aim, stencil_at, tangent
from .terms import Term, arguments_taken


@dataclass(frozen=True)
class Law:
    flux: Any
    source: Any
    dirichlet: Datum
    neumann: Any
    bounds: tuple[Datum, Datum]  # between which u is known to lie
    natural: Any = None  # bounds on the boundary, where there is then no Dirichlet condition


class Quasilinear(Operator):
    """`order` is the paper's p, which may be less than the space's degree."""

    linear = False
    _last: Model  # the last linearization
    _aim: Array | None = None  # the state that Newton's last step was after

    def __init__(self, space: Space, law: Law, order: int) -> None:
        if not callable(law.flux) or isinstance(law.flux, Holder):
            raise InputError(
                f"flux must be a function of (x, u, du), such as lambda x, u, du: du, "
                f"not {law.flux!r}."
            )
        self.space, self._law, domain = space, law, space.domain
        self.rule = rule = Quadrature(domain, quadrature_degree(domain, space.degree, order))
        boundary, x = Boundary(domain), rule.coordinates()
        parts = [boundary.select(part, "neumann") for part in parts_of(law.neumann, "neumann")]
        self._faces = [FaceQuadrature(boundary, faces, rule.degree) for faces in parts]
        loaded = np.any([np.zeros_like(boundary.exterior), *parts], axis=0)
        self.dirichlet = dirichlet_on(space, boundary, law.dirichlet, {"neumann": loaded})
        self._flux, self._source = Term("flux", law.flux, rule.engine, x), None
        if arguments_taken(law.source) > 1:
            self._source = Term("source", law.source, rule.engine, x)
        self._evaluate(None)
        self._measure(None)
        self._couplings = c = couplings(rule, self._flux, self._source, self._level, self._size)
        self.symmetric = not any(c)
        coupled = np.ones((1 + domain.dim,) * 2, dtype=bool)
        coupled[0, 0], coupled[0, 1:], coupled[1:, 0] = bool(self._source), c.source_on_du, c[0]
        self._map = StateMap(space, rule, coupled)

    def _evaluate(self, old: Law | None) -> None:
        """The data that differ from the old ones."""
        law, rule = self._law, self.rule
        if self._source is None and (old is None or law.source is not old.source):
            self._load = evaluate(law.source, rule, "source")
        if old is None or law.neumann is not old.neumann:
            data = zip(parts_of(law.neumann, "neumann").values(), self._faces, strict=True)
            self._inflows = [evaluate(datum, faces, "neumann") for datum, faces in data]
        if old is None or law.bounds is not old.bounds:
            self._limits = bounds_at(*law.bounds, rule)
        self._flux = self._flux.using(law.flux, self._limits)
        self._source = self._source and self._source.using(law.source, self._limits)

    def at(self, time: float) -> Self:
        if (law := moved_to(self._law, time)) is self._law:
            return self
        later = copy.copy(self)
        later._law, later.dirichlet = law, self.dirichlet.at(time)
        later._evaluate(self._law)
        return later

    def near(self, u: Array) -> Self:
        operator = copy.copy(self)
        operator._measure(u)
        return operator

    def _measure(self, u: Array | None) -> None:
        rule, engine, (lower, upper) = self.rule, self.rule.engine, self._limits
        data = low, high = data_range(self.dirichlet)
        if u is not None:
            low, high = engine.min(u.min(initial=low)), engine.max(u.max(initial=high))
        low, high = low + self.offset, high + self.offset
        highest = -math.inf if lower is None else engine.max(distinct(lower).max(initial=-np.inf))
        lowest = math.inf if upper is None else engine.min(distinct(upper).min(initial=np.inf))
        self._level = level = (low + high) / 2 if high >= low else min(max(0.0, highest), lowest)
        state = np.zeros((1 + rule.domain.dim, rule.size))
        state[0] = level
        load = self._load if self._source is None else self._source(state)[0]
        load = np.where(np.isfinite(load), load, 0)
        pushes = np.maximum([load, -load], 0) @ rule.weights
        for faces, inflow in zip(self._faces, self._inflows, strict=True):
            pushes += np.maximum([inflow, -inflow], 0) @ faces.weights
        up, down = pushes = engine.sum(pushes) / rule.volume
        least = max(high - low, highest - level, level - lowest, 0.0)
        push = up if up >= down else -down
        self._size, diffusion, reaction = typical(
            rule, self._flux, self._source, level, push, least
        )
        constants = diffusion, 0.0, reaction, 0.0
        self.scales = Scales(
            rule.volume, rule.domain.diameter, *constants, pushes, data, self.offset
        )

    def shift(self, offset: float) -> None:
        low, high = self.scales.data
        if low <= high or self._source is None:  # else the scales do not know u's level
            self.offset, self.dirichlet = offset, self.dirichlet.shifted(offset)
            self.scales = replace(self.scales, data=data_range(self.dirichlet), offset=offset)

    def check_held(self, below: bool, above: bool) -> None:
        if self._source is None:  # else it may hold u at some other level than the one tried
            super().check_held(below, above)

    def start(self) -> Array:
        return np.full_like(self.dirichlet.lift, self._level - self.offset)

    def expect(self, step: Array | None) -> None:
        self._aim = None if step is None else aim(self._flux, self._last, self._map.state(step))

    def _state(self, u: Array) -> Array:
        state = self._map.state(u)
        state[0] += self.offset
        return state

    def _values(self, state: Array) -> Array:
        """(−source, flux)"""
        source = self._load if self._source is None else self._source(state)[0]
        return np.vstack([-source, self._flux(state)])

    def _undefined(self, bad: Array, state: Array) -> str | None:
        """From a mask whose first axis is that of the values."""
        flux, source = (np.array(b.any(axis=tuple(range(b.ndim - 1)))) for b in (bad[1:], bad[:1]))
        complaint = self._flux.undefined(flux, state)
        return complaint or (self._source.undefined(source, state) if self._source else None)

    def _load_of(self, values: Array) -> list[Array]:
        load = self._map.moments(-values)
        for faces, inflow in zip(self._faces, self._inflows, strict=True):
            faces.add_moments(inflow, self.space.bases, load)
        return load

    def residual(self, u: Array) -> list[Array]:
        state = self._state(u)
        values = self._values(state)
        self.fault = self.fault or self._undefined(np.isnan(values), state)
        return [-part for part in self._load_of(values)]

    def linearize(self, u: Array) -> Linearization:
        state = self._state(u)
        values = self._values(state)
        if complaint := self._undefined(~np.isfinite(values), state):
            raise InputError(complaint)
        stencil = stencil_at(self.rule, state, self._aim, self._size)
        slopes, self.fault = tangent(self._flux, self._source, self._couplings, stencil)
        if complaint := self._undefined(~np.isfinite(slopes), state):
            raise InputError(complaint.replace(" at ", " on both sides at ", 1))
        self._last = Model(state, values[1:], slopes[1:, 1:])
        shifted = np.vstack([state[0] - self.offset, state[1:]])
        load = self._load_of(values - np.einsum("abn,bn->an", slopes, shifted))
        return Linearization(self._map.jacobian(slopes), load)
