"""lower ≤ u ≤ upper in the domain, on any of the paper's pairs."""

import copy
import math
from functools import partial
from typing import Self

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import distinct, evaluate
from ...fem.dirichlet import Dirichlet
from ...fem.pieces import Pieces
from ...fem.timing import moved_to, remembered
from ...linalg.assembly import Assembler
from ...linalg.block import ContinuousBlockSystem, DiscontinuousBlockSystem
from ...linalg.condensed import CondensedSystem
from ...linalg.dense import join
from ...linalg.jacobian import Jacobian
from ...linalg.nodal import NodalSystem
from ...linalg.solver import LinearSolver
from ...linalg.system import NewtonSystem
from ...mesh.domain import Quadrature
from ...operators.base import Operator
from ...operators.scales import Scales, Sizes
from ..base import Earlier, Start
from ..entropies import entropy_for
from ..pointwise import Pointwise
from .coarse import on_vertices
from .latent import ContinuousLatent, DiscontinuousLatent, DomainLatent, LumpedLatent
from .limits import Limits

# Dirichlet data on a bound are moved this far inside it, relative to u's size, to get a finite ψ.
_NEAREST_DATA = 1e-9
# Smaller problems gain no time from coarser levels.
_FEWEST_UNKNOWNS, _FEWEST_CELLS = 10_000, 200


class Bounds(Pointwise):
    """`order` is the paper's p. The constructor evaluates and checks the bounds."""

    latent: DomainLatent
    # In a run in time: the limits with a memory of their values, and what results know of them.
    _recalled: Limits | None = None
    seen: dict[str, tuple[Datum, Datum, int]] | None = None

    def __init__(
        self,
        rule: Quadrature,
        dirichlet: Dirichlet,
        scales: Scales,
        limits: Limits,
        order: int,
        pair: str,
        temperature: float = 0.0,
    ) -> None:
        self.rule, self.dirichlet, self.scales, self.limits = rule, dirichlet, scales, limits
        self.order, self.pair, self.temperature = order, pair, temperature
        self.space = space = dirichlet.space
        self.engine = rule.engine
        self.condenses = pair in ("broken", "bubble")
        self.nodal = pair == "lumped" or (order == 1 and self.condenses)
        if self.condenses:
            self.latent = DiscontinuousLatent(rule, space, order - 1)
        else:
            kind = LumpedLatent if pair == "lumped" else ContinuousLatent
            self.latent = kind(rule, space, dirichlet.free_whole)
        self.size, self.total = self.latent.size, self.latent.total
        self._take_data()

    def _take_data(self) -> None:
        """All that depends on the limits, the Dirichlet values and the scales."""
        rule, limits, space, engine = self.rule, self.limits, self.space, self.engine
        known, heated = limits.at(rule), self.temperature > 0
        if limits.two_sided:
            limits.at(rule.domain.at_nodes(space.bases))
        finite = [b is not None and engine.any(np.isfinite(distinct(b)).any()) for b in known]
        self.holds = finite[0] or heated, finite[1] or heated
        self.sizes = self._measure(*known)
        room = limits.room_of(self.dirichlet, self.sizes.size)

        self.bounds = lower, upper = limits.for_latent(self.latent, known)
        self.entropy = entropy_for(lower, upper, *self.sizes[:2])
        widths = [h / space.degree for h in rule.cell_widths()]
        self.compliance = self.latent.from_cells([self.scales.compliance(h) for h in widths])
        self._lift(room)

    def at(self, time: float, operator: Operator) -> Self:
        limits = moved_to(self.limits, time)
        same = limits is self.limits and operator.scales is self.scales and self._recalled
        if same and operator.dirichlet is self.dirichlet:
            return self
        later = copy.copy(self)
        later.dirichlet, later.scales = operator.dirichlet, operator.scales
        later.seen = {} if self.seen is None else self.seen
        recalled = self._recalled or remembered(limits, self.engine)
        later.limits = later._recalled = moved_to(recalled, time)
        if same:
            later._lift(later.limits.room_of(later.dirichlet, self.sizes.size))
        else:
            later._take_data()
        later.limits = limits  # results ask at any points, which are not worth remembering
        return later

    def _measure(self, lower: Array | None, upper: Array | None) -> Sizes:
        scales, engine = self.scales, self.engine
        highest = -math.inf if lower is None else engine.max(distinct(lower).max(initial=-np.inf))
        lowest = math.inf if upper is None else engine.min(distinct(upper).min(initial=np.inf))
        falls = lowest == math.inf or (highest > -math.inf and scales.pushes[1] >= scales.pushes[0])
        support, rest = (lower, highest) if falls else (upper, lowest)
        if scales.floating and support is not None and support.ndim == 1:
            rest = mean if math.isfinite(mean := self.rule.mean(support)) else rest
        # R(0) is a unit away from a single bound, whatever the data's units.
        more = (min(scales.response * self.temperature, 1.0),) if self.temperature else ()
        return scales.sizes(highest, lowest, rest if math.isfinite(rest) else 0.0, more)

    def _lift(self, room: tuple[Array, Array]) -> None:
        """The Dirichlet data's share in B u and, if it is continuous, in ψ."""
        dirichlet, space = self.dirichlet, self.space
        self.latent_lift: list[Array] | None = None
        self._lift_values: Array | None = None
        if self.pair != "lumped":
            self.lift_moments = self.latent.moments(self._sample_cells(dirichlet.lift))
        if self.condenses:
            return
        below, above = np.maximum(room, 0)
        nearest = _NEAREST_DATA * np.clip(below + above, 1e-200, self.sizes.size)
        data, values = dirichlet.values[dirichlet.fixed], np.zeros(len(dirichlet.fixed))
        entropy = entropy_for(data - below, data + above)
        values[dirichlet.fixed] = entropy.latent(*np.maximum(room, nearest))
        self.latent_lift = dirichlet.on_cells(values)
        if self.pair == "continuous":
            self._lift_values = self._sample_cells(join(self.latent_lift))
            if self.temperature:
                self.load = self.rule.moments(-self.temperature * self._lift_values, space.bases)

    def _sample_cells(self, u: Array) -> Array:
        """A function in u's space, at the points."""
        cells = self.space.cells(u)
        if isinstance(self.latent, LumpedLatent):
            return self.latent.pick(cells)
        return self.latent.sample(self.space.field("u", cells).at)

    def _u_at_points(self, u: Array, moments: Array) -> Array:
        return self._sample_cells(u)

    def reach(self, pieces: Pieces) -> Array:
        everywhere = self.temperature or (pieces.count == 1 and not self.space.leading)
        return super().reach(pieces) if everywhere else self.limits.reach(self.rule, pieces)

    def around(self, inner: NewtonSystem) -> NewtonSystem:
        assert isinstance(self.latent, LumpedLatent), "other pairs are the first constraint"
        return NodalSystem(inner, self.latent.weights, self.latent.directions)

    def innermost(
        self, unknowns: Assembler, jacobian: Jacobian, solver: LinearSolver, condensed: bool
    ) -> NewtonSystem:
        latent = self.latent
        if isinstance(latent, DiscontinuousLatent):
            kind = CondensedSystem if condensed else DiscontinuousBlockSystem
            return kind(unknowns, jacobian, solver, latent.coupling)
        if isinstance(latent, ContinuousLatent):
            jumps = partial(latent.jumps, self.compliance)
            shared = [basis.shared * self.space.components for basis in self.space.bases]
            return ContinuousBlockSystem(unknowns, jacobian, solver, latent.mass, jumps, shared)
        return super().innermost(unknowns, jacobian, solver, condensed)

    def values(self, latent: Array) -> Array:
        values = self.latent.values(latent)
        return values if self._lift_values is None else values + self._lift_values

    def start(self, guess: Datum, automatic: bool) -> Start:
        values = None
        if guess is not None:
            values = self.latent.sample(
                lambda p: evaluate(guess, p, "initial", *self.space.leading)
            )
        return self.start_from(values, automatic)

    def survey(self, system: NewtonSystem) -> tuple[Array, Start] | None:
        space = self.space
        small = space.total + self.total < _FEWEST_UNKNOWNS or space.domain.cells < _FEWEST_CELLS
        if small or space.leading or self.temperature or system.solver.hints.advective:
            return None
        u, force, side = on_vertices(system, self.rule, self.dirichlet, self.limits)
        values, force, side = map(self._sample_cells, (u, force, side))
        # Between two nodes in contact, u follows the bound and not a straight line.
        for bound, inside in zip(self.bounds, (side > 0.999, side < -0.999), strict=True):
            if bound is not None:
                values = np.where(inside & np.isfinite(bound), bound, values)
        return u, self.start_near(values, force, True)

    def resume(self, earlier: Earlier, u: Array, automatic: bool) -> Start:
        space, force = self.latent, None
        if automatic and earlier.multiplier is not None:
            sample = partial(earlier.multiplier.sample, extend=True)
            if space.coupled is None:
                force = space.sample(sample)
            else:  # the nodes are fewer than the points, and each has to be searched for
                nodes = self.rule.domain.at_nodes(space.coupled)
                force = space.values(self.space.flat(sample(nodes)))
        return self.start_near(self._sample_cells(u), force, automatic)
