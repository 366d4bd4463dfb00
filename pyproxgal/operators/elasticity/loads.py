"""The loads on an elastic body."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...errors import InputError
from ...fem.data import evaluate
from ...fem.parts import faces_of, marks_of
from ...fem.spaces import Space
from ...mesh.boundary import Boundary, FaceQuadrature, parts_of
from ...mesh.domain import Quadrature


class Loads(NamedTuple):
    body_force: Datum = None
    traction: Any = None  # {part: vector datum}, for each unit of boundary
    force: Any = None  # {part: vector}, in total


def moments_of(loads: Loads, space: Space, rule: Quadrature, boundary: Boundary) -> list[Array]:
    """The work of the loads on each basis function, as (cells, dofs) arrays."""
    bases, dim = space.bases, space.components
    body_force = 0 if loads.body_force is None else loads.body_force
    moments = rule.moments(evaluate(body_force, rule, "body_force", dim, elsewhere=0), bases)
    for part, datum in parts_of(loads.traction, "traction").items():
        faces = FaceQuadrature(boundary, boundary.select(part, "traction"), rule.degree)
        faces.add_moments(evaluate(datum, faces, "traction", dim), bases, moments)
    for part, given in parts_of(loads.force, "force").items():
        vector = _vector(given, dim)
        if (mask := faces_of(part, boundary, "force")) is None:
            shares = _nodal_shares(space, marks_of(part, space, boundary, "force"))
        else:
            shares = [np.zeros(part.shape[1:]) for part in moments]
            faces = FaceQuadrature(boundary, mask, rule.degree)
            faces.add_moments(np.ones(faces.size), bases, shares)
        total = rule.engine.sum(float(sum(share.sum() for share in shares)))
        if not total:
            raise InputError(f"The part {part!r} in force is empty. Name a part of the boundary.")
        for moment, share in zip(moments, shares, strict=True):
            moment += np.multiply.outer(vector / total, share)
    return [np.moveaxis(part, 0, -1).reshape(part.shape[1], -1) for part in moments]


def _vector(given: Any, dim: int) -> Array:
    try:
        vector = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (dim,) or not np.isfinite(vector).all():
        raise InputError(
            f"force takes each part's total force as {dim} finite numbers, not {given!r}. For a "
            "force that varies along the boundary, use traction."
        )
    return vector


def _nodal_shares(space: Space, marks: list[Array]) -> list[Array]:
    """Each marked node once, in one of its cells. Hanging nodes count only if no other does."""
    whole, dim = space.whole, space.components
    marked = np.zeros(whole.prolongation.shape[0], dtype=bool)
    for dofs, mark in zip(whole.cell_dofs, marks, strict=True):
        marked[dofs[:, ::dim][mark > 0]] = True
    chosen = marked[whole.representatives]
    if not space.domain.engine.any(chosen.any()):
        return marks
    shares = [np.zeros(mark.shape) for mark in marks]
    for share, (cells, local) in zip(shares, space.nodes(whole, chosen).places, strict=True):
        share[cells, local // dim] = 1
    return shares
