"""Bounds on u on parts of the boundary: thin obstacles, and seepage faces."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..._typing import Array, Datum
from ...errors import warn
from ...fem.data import bound_at, refuse, snapshot
from ...fem.functions import Function, Polynomial
from ...fem.patches import Layer, Patch, SurfaceFunction, largest
from ...fem.pieces import Pieces
from ...fem.surface import Surface, depth_of, unknowns_at
from ...fem.timing import moved_to, remembered
from ...mesh.cells import describe_point
from ...mesh.domain import Block, Points
from ...operators.base import Operator
from ...operators.scales import Sizes
from ..base import Earlier
from ..bounds.limits import Limits
from .nodal import AtNodes, Rows

SIGNS = {"boundary_lower": 1, "boundary_upper": -1}
_NOTABLE = 0.1  # a violation, as a share of u's range


class Barrier(NamedTuple):
    """One bound on one part."""

    name: str  # one of `SIGNS`
    patch: Patch
    datum: Datum

    def at(self, points: Points, components: int | None = None) -> Array:
        """The bound, and no bound off the part, where the datum is not evaluated."""
        on, blocks = self.patch.holds(points), []
        for (g, cells, reference), mask in zip(points.blocks, points.cut(on), strict=True):
            cell, point = np.nonzero(mask)
            chosen = np.broadcast_to(reference, (*mask.shape, reference.shape[-1]))[cell, point]
            numbers = np.arange(len(points.domain.groups[g]))[cells]
            blocks.append(Block(g, numbers[cell], chosen[:, None]))
        own = bound_at(
            self.datum, Points(points.domain, blocks, points.engine), self.name, components
        )
        values = np.full((*own.shape[:-1], points.size), -SIGNS[self.name] * np.inf)
        values[..., on] = own
        return values


class OnBoundary(NamedTuple):
    """What a result keeps of these bounds."""

    multiplier: SurfaceFunction
    barriers: list[Barrier]

    def limits(self, points: Points) -> Array:
        """The lower and the upper bound at any points."""
        leading = self.multiplier.leading
        limits = np.multiply.outer([-np.inf, np.inf], np.ones((*leading, points.size)))
        for barrier in self.barriers:
            side, tighter = (0, np.maximum) if SIGNS[barrier.name] > 0 else (1, np.minimum)
            limits[side] = tighter(limits[side], barrier.at(points, *leading))
        return limits

    def worst(self, u: Function) -> tuple[float, Array]:
        """The largest distance of u from the bounds at nodes and quadrature points, and where."""
        found = []
        for points in self.multiplier.quadrature(), u.domain.at_nodes(self.multiplier.bases):
            (lower, upper), values = self.limits(points), u.at(points)
            excess = np.atleast_2d(np.maximum(lower - values, values - upper)).max(axis=0)
            found.append(largest(excess, points))
        return max(found, key=lambda pair: pair[0])

    def warn_if_violated(self, u: Polynomial, noise: float) -> None:
        """`noise` is a violation that the solve's tolerance explains."""
        engine = u.domain.engine
        distance, place = self.worst(u)
        nodes = u.domain.at_nodes(self.multiplier.bases)
        (lower, upper), values = self.limits(nodes), u.at(nodes)
        held = engine.max(np.maximum(lower - values, values - upper).max(initial=0))  # by data
        span = engine.max(values.max(initial=-np.inf)) - engine.min(values.min(initial=np.inf))
        if distance - held > max(noise, _NOTABLE * span):
            warn(
                f"u passes its bound on the boundary by {distance:.3g} at {describe_point(place)}, "
                f"and its whole range is {span:.3g}. That bound is kept at the nodes only. Refine "
                "the mesh there, or put nodes on the bound's peaks and edges.",
                engine.rank,
            )


class BoundaryBounds(AtNodes):
    """Where parts meet, the tighter bound holds. Where Dirichlet data fix a node, they rule."""

    _recalled: Any = None  # the data, in a run in time

    def __init__(
        self, operator: Operator, given: dict[str, dict[Any, Datum]], limits: Limits
    ) -> None:
        space, dirichlet, boundary = operator.space, operator.dirichlet, operator.dirichlet.boundary
        with space.domain.engine.together():
            data = [(n, part, snapshot(d)) for n in given for part, d in given[n].items()]
        parts = [(n, Surface(space, boundary, boundary.select(part, n)), d) for n, part, d in data]
        faces = np.any([surface.faces for _, surface, _ in parts], axis=0)
        self.surface = whole = parts[0][1] if len(parts) == 1 else Surface(space, boundary, faces)
        self._fixed = dirichlet.fixed[unknowns_at(space, whole.numbers, dirichlet.unknowns)]
        self._given = parts, limits
        self._take_data(operator, parts, limits)

    def at(self, time: float, operator: Operator) -> Self:
        given = moved_to(self._given, time)
        if given is self._given and operator.scales is self.scales and self._recalled:
            return self
        later = copy.copy(self)
        later._given = given
        later._recalled = moved_to(self._recalled or remembered(given, self.engine), time)
        later._take_data(operator, *later._recalled)
        return later

    def couples_like(self, other: "BoundaryBounds") -> bool:
        return not self.engine.any(not np.array_equal(self._places, other._places))

    def _take_data(self, operator: Operator, parts: list[Any], limits: Limits) -> None:
        space, whole, fixed = operator.space, self.surface, self._fixed
        boundary, count = operator.dirichlet.boundary, space.components
        self._barriers = [Barrier(n, surface.patch, datum) for n, surface, datum in self._given[0]]
        bounds = {name: np.full(fixed.shape, -sign * np.inf) for name, sign in SIGNS.items()}
        for name, surface, datum in parts:
            nodes, at = surface.nodes, np.searchsorted(whole.numbers, surface.numbers)
            values = nodes.sorted(bound_at(datum, nodes.points, name, *space.leading))
            tighter = np.maximum if SIGNS[name] > 0 else np.minimum
            bounds[name][at] = tighter(bounds[name][at], np.atleast_2d(values).T)
        for name, sign in SIGNS.items():
            bounds[name][fixed] = -sign * np.inf
        _check_room(whole, bounds, limits._replace(offset=0.0))
        lower, upper = (bound - operator.offset for bound in bounds.values())
        self._places = node, component = np.nonzero(np.isfinite(lower) | np.isfinite(upper))
        directions = np.eye(count)[component]
        rows = Rows(
            whole.numbers[node],
            directions,
            whole.weights[node],
            lower[node, component],
            upper[node, component],
        )
        depth = depth_of(boundary, operator.scales.volume)
        super().__init__(operator, rows, depth, _sizes(operator, rows))

    def reach(self, pieces: Pieces) -> Array:
        counts = np.zeros((2, self.space.components, pieces.count))
        places = self._places[1], pieces.of_unknowns(self.space.shared, self._unknowns)
        for count, bound in zip(counts, (self.rows.lower, self.rows.upper), strict=True):
            np.add.at(count, places, np.isfinite(bound))
        return self.engine.sum(counts) > 0

    def _force_of(self, earlier: Earlier) -> Function | None:
        return earlier.boundary_multiplier

    def outcome(self, multiplier: Array) -> OnBoundary:
        surface = self.surface
        forces = np.zeros((len(surface.numbers), self.space.components))
        forces[self._places] = self.forces(multiplier)
        values = np.array(
            [
                surface.density(surface.continued(*pair))
                for pair in zip(forces.T, self._fixed.T, strict=True)
            ]
        )
        density = surface.function(values if self.space.leading else values[0])
        layers = [Layer(surface.patch, density)]
        return OnBoundary(SurfaceFunction("boundary_multiplier", layers), self._barriers)


def _check_room(surface: Surface, bounds: dict[str, Array], limits: Limits) -> None:
    nodes = surface.nodes
    named = {name: values[nodes.order].T for name, values in bounds.items()}
    for name, values in zip(("lower", "upper"), limits.values(nodes.points), strict=True):
        if values is not None:
            named[name] = np.atleast_2d(values)
    for low, high in (
        ("boundary_lower", "boundary_upper"),
        ("boundary_lower", "upper"),
        ("lower", "boundary_upper"),
    ):
        if low in named and high in named:
            crossed = named[low] - named[high] > 1e-13 * np.abs(named[low])
            message = (
                f"{low} ({{}}) exceeds {high} ({{}}) at {{where}}. No function lies between them."
            )
            refuse(nodes.points, crossed, message, named[low], named[high])


def _sizes(operator: Operator, rows: Rows) -> Sizes:
    engine, pushes = operator.space.domain.engine, operator.scales.pushes
    highest = engine.max(rows.lower.max(initial=-math.inf))
    lowest = engine.min(rows.upper.min(initial=math.inf))
    falls = lowest == math.inf or (highest > -math.inf and pushes[1] >= pushes[0])
    rest = highest if falls else lowest
    return operator.scales.sizes(highest, lowest, rest if math.isfinite(rest) else 0.0)
