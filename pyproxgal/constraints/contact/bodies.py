"""A rigid body as the half-spaces that touch it, one for each node: from d and ∇d."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...errors import InputError
from ...fem.data import evaluate, refuse
from ...fem.functions import Function
from ...fem.surface import Surface
from ...mesh.boundary import FaceQuadrature
from ...mesh.domain import Points

_NAME = "the distance in contact"
_STEP = 1e-3  # of differences, relative to the nodes' spacing
# The change of slope within one step, relative to the slope, that counts as a kink: at a node, and
# beside a kink, where the distance from a corner bends.
_KINK, _KINK_BESIDE = 2e-3, 0.05


class Planes(NamedTuple):
    """gaps + normals·u ≥ 0 at a surface's nodes. Without a normal there is no constraint."""

    gaps: Array
    normals: Array  # (nodes, dim), of length 1 or 0


class _Moved(Points):
    """Points near others, maybe outside the mesh. Only a function of x can be evaluated there."""

    def __init__(self, points: Points, x: Array) -> None:
        super().__init__(points.domain, points.blocks)
        self._x = x

    def coordinates(self) -> Array:
        return self._x.copy()


def planes_of(datum: Datum, surface: Surface) -> list[Planes]:
    """d need not be a true distance: only d/|∇d| counts. In a groove a node meets several."""
    nodes, engine, inward = surface.nodes, surface.space.domain.engine, -surface.normals()
    distance = evaluate(datum, nodes.points, _NAME)
    if callable(datum) and not isinstance(datum, Function):
        spacing = surface.weights ** (1 / (len(inward) - 1)) if len(inward) > 1 else 1.0
        steps = np.broadcast_to(_STEP * spacing, len(distance))[nodes.order]
        found = _gradients(datum, nodes.points, distance, steps, inward[:, nodes.order])
        gradients = [nodes.sorted(gradient) for gradient in found]
    else:
        parts = _gradient_in_cells(datum, surface.rule)
        gradients = [np.array([surface.fit(surface.moments(part)) for part in parts])]
    slopes = np.linalg.norm(gradients, axis=1)
    slopes[slopes * surface.space.domain.diameter <= 1e-9 * np.abs(nodes.sorted(distance))] = 0
    flat = (slopes.max(axis=0) == 0)[nodes.order]
    message = (
        "The distance in contact is {} at {where} and has no slope there, so it gives no direction "
        "to push in. It must be a function that grows away from the rigid body, such as "
        "lambda x: x[1] + 0.1 for a floor at y = −0.1."
    )
    refuse(
        nodes.points, flat & ((distance < 0) | (not engine.any(not flat.all()))), message, distance
    )
    scales = np.divide(1, slopes, out=np.zeros(slopes.shape), where=slopes > 0)
    gaps = nodes.sorted(distance)
    planes = [Planes(gaps * s, (g * s).T) for g, s in zip(gradients, scales, strict=True)]
    _check_sign(planes[0], inward, surface)
    return planes


def planes_between(datum: Datum, rule: FaceQuadrature) -> Planes:
    """The same at the points of a rule, where the constraint is not kept."""
    if callable(datum) and not isinstance(datum, Function):
        steps = _STEP * rule.weights ** (1 / max(rule.domain.dim - 1, 1))
        distance, gradient, bend = _differences(datum, rule, rule.coordinates(), steps)
        gradient *= _smooth(gradient, bend, _KINK_BESIDE)
    else:
        distance, gradient = evaluate(datum, rule, _NAME), _gradient_in_cells(datum, rule)
    slopes = np.linalg.norm(gradient, axis=0)
    scales = np.divide(1, slopes, out=np.zeros(len(slopes)), where=slopes > 0)
    return Planes(distance * scales, (gradient * scales).T)


def _check_sign(planes: Planes, inward: Array, surface: Surface) -> None:
    """A part that is in the rigid body, and faces out of it everywhere, has the sign of d wrong."""
    engine, facing = surface.space.domain.engine, np.sum(planes.normals.T * inward, axis=0)
    interior = (surface.faces & ~surface.boundary.exterior).any()
    inside = (planes.gaps <= 1e-9 * surface.space.domain.diameter) & (facing < -0.9)
    if engine.any(inside.any()) and not engine.any(interior or (facing > 0.3).any()):
        raise InputError(
            "The distance in contact grows out of the elastic body, which would lie inside the "
            "rigid one. It must be positive outside the rigid body: change its sign."
        )


def _differences(
    datum: Datum, points: Points, x: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """d, its central differences, and by how much the one-sided ones differ."""
    value, sided = evaluate(datum, _Moved(points, x), _NAME), np.empty((2, *x.shape))
    for axis, (side, sign) in ((a, s) for a in range(len(x)) for s in enumerate((1, -1))):
        moved = x.copy()
        moved[axis] += sign * steps
        rise = evaluate(datum, _Moved(points, moved), _NAME) - value
        sided[side, axis] = rise / (moved[axis] - x[axis])
    return value, sided.mean(axis=0), sided[0] - sided[1]


def _smooth(gradient: Array, bend: Array, limit: float) -> Array:
    return np.linalg.norm(bend, axis=0) <= limit * np.linalg.norm(gradient, axis=0)


def _gradients(
    datum: Datum, points: Points, distance: Array, steps: Array, inward: Array
) -> list[Array]:
    """Where d has a kink, the gradients on its smooth sides, just inside the elastic body.

    A groove holds the node with all of them. A punch's corner pushes with the one that faces it.
    """
    x = points.coordinates()
    _, gradient, bend = _differences(datum, points, x, steps)
    kinked = ~_smooth(gradient, bend, _KINK)
    if not points.engine.any(kinked.any()):
        return [gradient]
    axes, sides = np.eye(len(x))[..., None] / 2, []
    for offset in (inward, *(inward + axes), *(inward - axes)):
        value, side, own_bend = _differences(datum, points, x + steps * offset, steps / 30)
        slope = np.linalg.norm(side, axis=0)
        jump = np.abs(value - distance - steps * np.sum(side * offset, axis=0))
        sides.append(
            side * (kinked & _smooth(side, own_bend, _KINK_BESIDE) & (jump <= 0.1 * steps * slope))
        )
    lengths = np.linalg.norm(sides, axis=1)
    facing = np.where(lengths > 0, np.sum(sides * inward, axis=1) / (lengths + 1e-300), -2)
    best = np.array(sides)[np.argmax(facing.round(8), axis=0), :, np.arange(x.shape[1])].T
    groove = bend.sum(axis=0) < 0
    return [np.where(kinked, best, gradient), *(side * groove for side in sides)]


def _gradient_in_cells(datum: Datum, rule: Points) -> Array:
    """For data that are known on the mesh alone: by differences towards each cell's inside."""
    domain, dim = rule.domain, rule.domain.dim

    def sample(axis: int, share: float) -> Array:
        blocks = []
        for block in rule.blocks:
            target = domain.groups[block.group].shape.centre + 0.1 * np.eye(dim)[axis]
            blocks.append(
                block._replace(reference=block.reference + share * (target - block.reference))
            )
        points = Points(domain, blocks)
        return np.vstack([points.coordinates(), evaluate(datum, points, _NAME)])

    here = sample(0, 0)
    rises = np.array(
        [4 * (sample(a, _STEP) - here) - (sample(a, 2 * _STEP) - here) for a in range(dim)]
    )
    rises = np.moveaxis(rises, -1, 0)  # (points, directions, dim + 1)
    return np.linalg.solve(rises[..., :dim], rises[..., dim:])[..., 0].T
