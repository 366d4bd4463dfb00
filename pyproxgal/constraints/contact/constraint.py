"""d + ∇d·u ≥ 0 on parts of the boundary, for the signed distances d of rigid bodies."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...errors import InputError, warn
from ...fem.data import refuse, snapshot
from ...fem.functions import Function, Polynomial
from ...fem.patches import SurfaceFunction, largest
from ...fem.surface import Surface, depth_of, unknowns_at
from ...linalg.dense import join
from ...mesh.boundary import FaceQuadrature
from ...mesh.cells import describe_point
from ...operators.base import Operator
from ...operators.elasticity.supports import LoosePiece
from ...operators.scales import Sizes
from ..base import Earlier, Start
from ..boundary.nodal import AtNodes, Rows
from .bodies import planes_between, planes_of
from .motions import landing

_PARALLEL = 1e-5  # the angle below which two normals at a node are one
# A support takes the place of contact where it leaves no more than this share of the normal free:
# the first in any case, and the second if it puts the node inside the rigid body.
_HELD, _FORCED = 1e-6, 0.1
_NOTABLE = 0.25  # an overlap, as a share of the deformation


class Pressure(NamedTuple):
    """What a result keeps of contact."""

    function: SurfaceFunction
    force: Array  # that the rigid bodies exert

    def __str__(self) -> str:
        shown = np.where(np.abs(self.force) > 1e-6 * np.abs(self.force).max(), self.force, 0)
        return f"contact force {describe_point(shown)}"

    def stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        return {"contact_force": self.force.tolist()}, self.function.stored()

    @classmethod
    def restored(cls, header: dict[str, Any], functions: dict[str, Polynomial]) -> "Pressure":
        force = np.array(header["contact_force"], dtype=float)
        return cls(SurfaceFunction.restored("pressure", functions), force)


class _Touches(NamedTuple):
    """Each pair of a node and a half-space, as direction·u ≥ lower on the node's free unknowns."""

    places: Array  # of the nodes in the surface of all parts
    directions: Array
    lower: Array
    areas: Array
    normals: Array  # the true normal, scaled so that its free part is the direction
    groups: Array  # of the parts whose pressures add


class Touching(AtNodes):
    """At most one half-space at each node."""

    level: Array  # n·u as it is expected, to within the size

    def __init__(self, contact: "Contact", *arguments: Any) -> None:
        super().__init__(*arguments)
        self.contact, self.holds = contact, (True, True)  # as `Contact` has checked

    @property
    def first_step(self) -> float:
        """Longer than for bounds. That costs nothing, and saves solves where nodes touch without a
        force, as the vertices of quadratic triangles do: there the gap falls only like 1/α."""
        return 30 * super().first_step

    def start_from(self, guess: Array | None, automatic: bool) -> Start:
        neutral = np.maximum(self.level, self.rows.lower) + self.sizes.size
        chosen = neutral if guess is None else np.where(guess > self.rows.lower, guess, neutral)
        return super().start_from(chosen, automatic)

    def _force_of(self, earlier: Earlier) -> Function | None:
        return earlier.pressure


class Contact:
    """A node's first half-space is in the first of `constraints`, its second in the next, etc.

    `rest` is a rigid motion near u, on the space's `whole` unknowns. `origin` is the u of the
    undeformed body there. `loose` and `load` tell what only contact holds, and what pushes it.
    """

    def __init__(
        self,
        operator: Operator,
        given: Any,
        loose: Sequence[LoosePiece],
        load: Array,
        origin: Array | float = 0.0,
    ) -> None:
        if not isinstance(given, dict) or not given:
            raise InputError(
                'contact must be a dict {part: distance}, such as {"bottom": lambda x: x[1]}.'
            )
        self._operator, space, boundary = operator, operator.space, operator.dirichlet.boundary
        self._engine = space.domain.engine
        parts = [Surface(space, boundary, boundary.select(part, "contact")) for part in given]
        self._surface, (self._groups, group_of) = _union(parts), _overlapping(parts)
        self._unknowns = unknowns_at(space, self._surface.numbers, space.whole)
        dirichlet, self.origin = operator.dirichlet, np.broadcast_to(origin, space.whole.size)
        self._fixed = dirichlet.fixed_whole
        self._forced = 0.0  # how deep the supports hold a node in a rigid body
        self._data = space.nodes(space.whole).pick(space.cells(dirichlet.lift)) - self.origin
        with self._engine.together():
            data = [
                [snapshot(d) for d in (ds if isinstance(ds, list | tuple) else [ds])]
                for ds in given.values()
            ]
        if not all(data):
            raise InputError("contact has a part with an empty list of rigid bodies.")
        found = [
            self._touches(part, group, *planes)
            for part, group, bodies in zip(parts, group_of, data, strict=True)
            for body in bodies
            for planes in planes_of(body, part)
        ]
        self._touch = _Touches(*map(np.concatenate, zip(*found, strict=True)))
        rules = [FaceQuadrature(boundary, part.faces, 4 * space.degree) for part in parts]
        pairs = zip(rules, data, strict=True)
        self._between = [(r, planes_between(body, r)) for r, bodies in pairs for body in bodies]
        self._merge()
        self.rest = self._rest(loose, load)

    def _touches(self, part: Surface, group: int, gaps: Array, normals: Array) -> _Touches:
        places = np.searchsorted(self._surface.numbers, part.numbers)
        unknowns = self._unknowns[places]
        fixed = self._fixed[unknowns]
        gaps = gaps + np.sum(normals * fixed * self._data[unknowns], axis=1)
        share = np.linalg.norm(normals * ~fixed, axis=1)
        kept = share > np.where(gaps < 0, _FORCED, _HELD)
        self._forced = max(self._forced, -gaps[~kept].min(initial=0))
        normals, share = normals[kept] / share[kept, None], share[kept]
        directions, groups = normals * ~fixed[kept], np.full(len(share), group)
        return _Touches(
            places[kept], directions, -gaps[kept] / share, part.weights[kept], normals, groups
        )

    def _merge(self) -> None:
        """Make rows of the touches: the tightest stands for those that are parallel to it."""
        touch, count = self._touch, len(self._surface.numbers)
        equal = 1e-12 * self._operator.space.domain.diameter
        self._row_of, self._shares = (
            np.zeros(len(touch.places), dtype=int),
            np.zeros(len(touch.places)),
        )
        self._layers: list[Array] = []  # the touches that stand for rows
        left, squeezed = np.argsort(-touch.lower, kind="stable"), np.zeros(count, dtype=bool)
        while not self._layers or self._engine.any(len(left) > 0):
            leaders = left[np.unique(touch.places[left], return_index=True)[1]]
            row = np.searchsorted(touch.places[leaders], touch.places[left])
            own, leading = touch.directions[left], touch.directions[leaders[row]]
            opposite = np.linalg.norm(own + leading, axis=1) < _PARALLEL
            crossed = touch.lower[left] + touch.lower[leaders[row]] > equal
            squeezed[touch.places[left[opposite & crossed]]] = True
            same = np.linalg.norm(own - leading, axis=1) < _PARALLEL
            tight = same & (touch.lower[left] >= touch.lower[leaders[row]] - equal)
            self._row_of[left[same]] = sum(map(len, self._layers)) + row[same]
            self._shares[left[tight]] = touch.areas[left[tight]]
            self._layers.append(leaders)
            left = left[~same]
        self._areas = np.bincount(self._row_of, self._shares).astype(float)
        self._shares /= self._areas[self._row_of]
        nodes = self._surface.nodes
        message = "Two rigid bodies in contact overlap at {where}, and leave no room between them."
        refuse(nodes.points, squeezed[nodes.order], message)

    def _along(self, u: Array) -> Array:
        """Each touch's direction·u, from u on the `whole` unknowns."""
        return np.sum(self._touch.directions * u[self._unknowns[self._touch.places]], axis=1)

    def _range(self) -> Array:
        """(2, dim): the least and the greatest prescribed displacement. Zeros if there is none."""
        engine, dim = self._engine, self._operator.space.components
        data, fixed = self._data.reshape(-1, dim), self._fixed.reshape(-1, dim)
        low = engine.min(data.min(axis=0, where=fixed, initial=math.inf))
        high = engine.max(data.max(axis=0, where=fixed, initial=-math.inf))
        return np.where(low <= high, [low, high], 0)

    def _rest(self, loose: Sequence[LoosePiece], load: Array) -> Array:
        touch, space = self._touch, self._operator.space
        rest = np.resize(self._range().mean(axis=0), space.whole.size)
        gaps = self._along(rest) - touch.lower
        for piece in loose:
            places = np.full(len(rest), -1)
            places[piece.unknowns] = np.arange(len(piece.unknowns))
            places = places[self._unknowns[touch.places]]
            own = places[:, 0] >= 0
            seen = np.einsum("ri,rim->rm", touch.directions[own], piece.motions[places[own]])
            rest[piece.unknowns] += landing(
                self._engine, piece, space.components, seen, gaps[own], load[piece.unknowns]
            )
        return rest

    def constraints(self, from_rest: bool = False) -> list[AtNodes]:
        """`from_rest` makes them constraints on u − rest."""
        operator, touch, engine = self._operator, self._touch, self._engine
        gaps = self._along(self.rest) - touch.lower
        overlap, scales = engine.max(-gaps.min(initial=math.inf)), operator.scales
        noise = 1e-13 * engine.max(np.abs(self.rest + self.origin).max(initial=0))
        causes = overlap, np.ptp(self._range(), axis=0).max(), scales.response * scales.pushes.sum()
        found = [size for size in causes if size > noise]
        # With no cause u is zero, and is found to within the round-off in the coordinates.
        sizes = Sizes(
            0.0,
            max(found, default=1e-13 * scales.diameter),
            min(found, default=1e-4 * scales.diameter),
        )
        level = np.zeros(len(gaps)) if from_rest else self._along(self.rest + self.origin)
        depth = depth_of(operator.dirichlet.boundary, scales.volume)
        self._constraints: list[AtNodes] = []
        for own in self._layers:
            nodes, areas = self._surface.numbers[touch.places[own]], self._areas[self._row_of[own]]
            limits = (level - gaps)[own], np.full(len(own), np.inf)
            rows = Rows(nodes, touch.directions[own], areas, *limits)
            constraint = Touching(self, operator, rows, depth, sizes)
            constraint.level = level[own]
            constraint.offset = self._along(self.rest)[own] if from_rest else 0.0
            self._constraints.append(constraint)
        return self._constraints

    def outcome(self, latents: Sequence[Array], multipliers: Sequence[Array]) -> Pressure:
        """From each of the constraints' ψ and λ."""
        touch, parts = self._touch, []
        for constraint, latent, multiplier in zip(
            self._constraints, latents, multipliers, strict=True
        ):
            # Where a gap is left, λ is what remains of the iteration's error.
            gap = constraint.entropy.room(constraint.entropy.value(latent))[0]
            pressed = constraint.scales.response * multiplier > gap
            parts.append(constraint.forces(multiplier) * pressed)
        forces = np.concatenate(parts)[self._row_of] * self._shares
        pushes, layers = forces * np.linalg.norm(touch.normals, axis=1), []
        for group, surface in enumerate(self._groups):
            own = touch.groups == group
            places = np.searchsorted(surface.numbers, self._surface.numbers[touch.places[own]])
            nodal = np.bincount(places, pushes[own], len(surface.numbers)).astype(float)
            layers.append(surface.positive_density(nodal))
        return Pressure(
            SurfaceFunction("pressure", layers), self._engine.sum(forces @ touch.normals)
        )

    def warn_if_overlapping(self, displacement: Function) -> None:
        """If a rigid body reaches far in between the nodes, the mesh is too coarse to feel it."""
        space, engine, found = self._operator.space, self._engine, []
        for rule, (gaps, normals) in self._between:
            moved = np.atleast_2d(displacement.at(rule))
            found.append(largest(-gaps - np.sum(normals.T * moved, axis=0), rule))
        depth, place = max(found, key=lambda pair: pair[0])
        nodes = space.domain.at_nodes(space.bases)
        rest = join(space.whole.gather(self.rest))
        size = engine.max(np.abs(space.flat(displacement.at(nodes)) - rest).max(initial=0))
        noise = 1e-10 * space.domain.diameter
        if depth - engine.max(self._forced) > max(_NOTABLE * size, noise):
            warn(
                f"Between its nodes the body is {depth:.3g} deep in a rigid one, at "
                f"{describe_point(place)}, and it deforms by only {size:.3g}. The mesh is too "
                "coarse for this contact: refine it there.",
                engine.rank,
            )


def _union(parts: Sequence[Surface]) -> Surface:
    faces = np.any([part.faces for part in parts], axis=0)
    return parts[0] if len(parts) == 1 else Surface(parts[0].space, parts[0].boundary, faces)


def _overlapping(parts: Sequence[Surface]) -> tuple[list[Surface], Array]:
    """The unions of parts that share faces, and each part's."""
    faces, labels = np.array([part.faces for part in parts], dtype=float), np.arange(len(parts))
    shared = parts[0].space.domain.engine.sum(faces @ faces.T)
    for a, b in zip(*np.nonzero(shared), strict=True):
        labels[labels == labels[b]] = labels[a]
    names, labels = np.unique(labels, return_inverse=True)
    return [
        _union([parts[i] for i in np.flatnonzero(labels == g).tolist()]) for g in range(len(names))
    ], labels
