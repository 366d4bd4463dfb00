"""Dirichlet conditions: which unknowns are fixed, and at what values."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, Datum, Part
from ..errors import InputError
from ..linalg.assembly import Assembler
from ..linalg.dense import join
from ..mesh.boundary import Boundary
from .parts import faces_of, marks_of
from .pieces import Pieces
from .spaces import Nodes, Space
from .timing import moved_to


class Dirichlet:
    """`fixed` and `values` belong to `unknowns`, which are the space's shared or whole ones."""

    offset = 0.0  # what has been taken off the user's values

    def __init__(
        self,
        space: Space,
        boundary: Boundary,
        unknowns: Assembler,
        fixed: Array,
        values: Array,
        parts: Sequence[tuple[Array, Datum]] = (),
        masks: Sequence[Array] = (),
    ) -> None:
        self.space, self.boundary, self.unknowns = space, boundary, unknowns
        self.fixed, self.values = fixed, values  # the values are zero where not fixed
        self.parts = parts  # masks of faces, and their data
        self._masks = masks  # of each part's unknowns
        self.lift = self._lifted(values)  # u's coefficients, with all free unknowns zero

    def shifted(self, offset: float) -> "Dirichlet":
        """The conditions on u − offset."""
        if offset == self.offset:
            return self
        result = copy.copy(self)
        result.offset = offset
        result.values = np.where(self.fixed, self.values + self.offset - offset, 0)
        result.lift = self._lifted(result.values)
        return result

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.space)

    def _lifted(self, values: Array) -> Array:
        if self.unknowns.engine.any(values.any()):
            return join(self.on_cells(values))
        return np.broadcast_to(0.0, sum(cells * dofs for cells, dofs in self.space.shapes))

    def on_cells(self, values: Array) -> list[Array]:
        return self.space.padded(self.unknowns.gather(values))

    def at(self, time: float) -> "Dirichlet":
        """Itself, or a copy in which the parts that depend on time are sampled again."""
        if (parts := moved_to(self.parts, time)) is self.parts:
            return self
        values = self.values.copy()
        for (_, datum), (_, old), (own, nodes) in zip(parts, self.parts, self._ruled, strict=True):
            if datum is not old:
                values[own] = nodes.sample(datum, "dirichlet") - self.offset
        later = copy.copy(self)
        later.parts, later.values, later.lift = parts, values, self._lifted(values)
        return later

    @cached_property
    def _ruled(self) -> list[tuple[Array, Nodes]]:
        """For each part, the unknowns that no later part takes."""
        masks = [own & ~np.any(self._masks[k + 1 :], axis=0) for k, own in enumerate(self._masks)]
        return [(own, self.space.nodes(self.unknowns, own)) for own in masks]

    @cached_property
    def fixed_whole(self) -> Array:
        """The mask on all of u's unknowns."""
        whole = self.space.whole
        fixed = np.zeros(whole.prolongation.shape[0], dtype=bool)
        fixed[self.unknowns.representatives[self.fixed]] = True
        return fixed[whole.representatives]

    @cached_property
    def free_whole(self) -> Assembler:
        return self._free(self.space.whole, self.fixed_whole)

    @cached_property
    def free_shared(self) -> Assembler:
        assert self.unknowns is self.space.shared
        return self._free(self.unknowns, self.fixed)

    def _free(self, unknowns: Assembler, fixed: Array) -> Assembler:
        """Nodes that are fixed altogether drop out, and single components are pinned."""
        count = self.space.components
        kept = (~fixed).reshape(-1, count).any(axis=1).repeat(count)
        free = unknowns.restricted(kept, by_cell=count == 1)
        return free.pinning(fixed[kept]) if unknowns.engine.any(fixed[kept].any()) else free


def _pinned(part: Part, space: Space, boundary: Boundary) -> Array:
    marks = [
        m.repeat(space.components, axis=1) for m in marks_of(part, space, boundary, "dirichlet")
    ]
    marks = [m[:, : dofs.shape[1]] for m, dofs in zip(marks, space.shared.cell_dofs, strict=True)]
    unknowns = space.shared.scatter(marks, absolute=True) > 1e-12
    if not space.domain.engine.any(unknowns.any()):
        raise InputError(
            "The predicate in dirichlet holds only inside cells. Put a vertex of the mesh there."
        )
    return unknowns


def dirichlet_on(
    space: Space, boundary: Boundary, given: Any, taken: dict[str, Array], pins: bool = False
) -> Dirichlet:
    """From {part: datum}, or from one datum for all the faces that no other condition has `taken`.

    Where parts meet, the one named last rules. A component that is None stays free. With `pins`, a
    predicate that holds on no face fixes the nodes on the cells' boundaries at which it holds.
    """
    shared, engine = space.shared, space.domain.engine
    parts: list[tuple[Array, Datum]] = []
    pinned, masks = {}, []
    if isinstance(given, dict):
        for part, datum in given.items():
            if pins and faces_of(part, boundary, "dirichlet") is None:
                pinned[len(parts)], part = _pinned(part, space, boundary), ()
            parts.append((boundary.select(part, "dirichlet"), datum))
    else:
        rest = ~np.any([~boundary.exterior, *taken.values()], axis=0)
        parts = [(rest, given)]
    fixed, values = np.zeros(shared.size, dtype=bool), np.zeros(shared.size)
    for index, (faces, datum) in enumerate(parts):
        for name, others in taken.items():
            if engine.any((faces & others).any()):
                raise InputError(
                    f"A boundary face is in both dirichlet and {name}. Name it in one."
                )
        unknowns = pinned[index] if index in pinned else space.on_faces(shared, boundary, faces)
        if isinstance(datum, tuple | list) and len(datum) == space.components > 1:
            unknowns &= np.resize([entry is not None for entry in datum], shared.size)
            datum = [0 if entry is None else entry for entry in datum]
        values[unknowns] = space.nodes(shared, unknowns).sample(datum, "dirichlet")
        fixed |= unknowns
        masks.append(unknowns)
    return Dirichlet(space, boundary, shared, fixed, values, parts, masks)
