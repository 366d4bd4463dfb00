"""Where supports and forces act: on a part's faces, or at nodes if a predicate holds on no face."""

import numpy as np

from .._typing import Array, Part
from ..errors import InputError
from ..mesh.boundary import Boundary, RoundedPoints, holding
from .spaces import Space


def faces_of(part: Part, boundary: Boundary, name: str) -> Array | None:
    """None if the part is or contains a predicate that holds on no face."""
    if isinstance(part, tuple | list | set | frozenset):
        masks = [faces_of(entry, boundary, name) for entry in part]
        if any(mask is None for mask in masks):
            return None
    try:
        return boundary.select(part, name)
    except InputError:
        if callable(part):  # one that fails will fail again at the nodes
            return None
        raise


def marks_of(part: Part, space: Space, boundary: Boundary, name: str) -> list[Array]:
    """1 at a part's nodes and 0 elsewhere, as (cells, nodes) arrays."""
    faces = faces_of(part, boundary, name)
    if faces is not None:
        return boundary.touched(faces, space.bases)
    if not callable(part):
        each = [marks_of(entry, space, boundary, name) for entry in part]
        return [np.max(marks, axis=0) for marks in zip(*each, strict=True)]
    # Ask in every cell: on a periodic mesh a node lies in two places.
    points = RoundedPoints(space.domain, space.domain.at_nodes(space.bases).blocks)
    holds = holding(part, points, name)
    if not space.domain.engine.any(holds.any()):
        raise InputError(
            f"The predicate in {name} holds on no boundary face and at no node. Allow for "
            "round-off, as in x[0] < 1e-9, or put a vertex of the mesh there."
        )
    return points.cut(holds.astype(float))
