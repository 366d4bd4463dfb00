"""Functions that are known by their values at the nodes of each cell, which may be infinite."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, Mesh
from ..engines import SERIAL, engine_of
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.basis import nodal_basis
from ..mesh.cells import cell_groups, check_kind
from ..mesh.domain import Domain, Points
from .functions import Polynomial


class Samples(Polynomial):
    """A polynomial where a cell's values are all finite, and elsewhere the nearest node's value.

    A bound that is `yielding` only stands for the user's. It keeps to the range of its values in
    each cell, and gives way to the other bound.
    """

    yielding = False

    @cached_property
    def _infinite(self) -> list[Array]:
        return [np.isinf(part).max(axis=-1) for part in self.coefficients]

    def at(self, points: Points) -> Array:
        parts = []
        for g, cells, reference in points.blocks:
            values, infinite = self.coefficients[g][..., cells, :], self._infinite[g][..., cells]
            # Relative to one node, a constant stays exact.
            finite = np.where(infinite[..., None], 0, values)
            part = self.bases[g].evaluate(finite - finite[..., :1], reference) + finite[..., :1]
            if self.yielding:
                part = np.clip(part, finite.min(-1, keepdims=True), finite.max(-1, keepdims=True))
            if infinite.any():
                distances = np.square(reference[..., None, :] - self.bases[g].nodes).sum(axis=-1)
                nearest = np.broadcast_to(distances.argmin(axis=-1), part.shape)
                part = np.where(infinite[..., None], np.take_along_axis(values, nearest, -1), part)
            parts.append(part)
        return join(parts, self.leading)

    def sample(self, points: Points, extend: bool = False) -> Array:
        # Not collective on its own mesh, so that u_tilde stays usable as an MFEM coefficient.
        return self.at(points) if points.domain is self.domain else super().sample(points, extend)


def sampled(
    domain: Domain, name: str, family: str, degree: int, values: Sequence[Array], *components: int
) -> Samples:
    bases = [nodal_basis(group.shape, degree, family) for group in domain.groups]
    return Samples(domain, name, family, degree, bases, values, *components)


def from_array(mesh: Mesh, values: Any, on_vertices: bool) -> Samples:
    """From a value, or a row of components, for each vertex or each cell of this rank's mesh."""
    check_kind(mesh)
    engine = engine_of(mesh) or SERIAL
    with engine.together():
        array = _checked(values, mesh.GetNV() if on_vertices else mesh.GetNE(), on_vertices)
    if len(set(engine.allgather(array.shape[:-1]))) > 1:
        raise InputError("values must have the same number of components on all ranks.")
    # The given mesh numbers the vertices: a domain drops those that no cell uses.
    places = [g.vertices if on_vertices else g.ids[:, None] for g in cell_groups(mesh)]
    space = ("H1", 1) if on_vertices else ("L2", 0)
    parts = [array[..., own] for own in places]
    return sampled(Domain(engine, mesh), "data", *space, parts, *array.shape[:-1])


def _checked(values: Any, count: int, on_vertices: bool) -> Array:
    """As (count,) or (components, count)."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"values must be an array of real numbers, not {values!r:.60}.")
    if array.ndim == 2 and len(array) == count:
        array = array.T
    if array.ndim not in (1, 2) or array.shape[-1] != count or (count and not array.size):
        raise InputError(
            f"values has the shape {np.shape(values)}, but the mesh has {count} "
            + ("vertices (make_mesh drops points that no cell uses)" if on_vertices else "cells")
            + f". Give the shape ({count},) or ({count}, components), for this rank's part."
        )
    if np.isnan(array).any():
        raise InputError(f"values is NaN at index {np.argwhere(np.isnan(array))[0, -1]}.")
    return (array[0] if array.shape[:-1] == (1,) else array).astype(float)
