"""An operator's matrix, before any system has decided what to do with it."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._typing import Array
from .assembly import Assembler
from .dense import chunks, times
from .matrix import Matrix


class Jacobian:
    """A sum of cell matrices, made when they are asked for. `shapes` are (cells, dofs) by group.

    Only the sum matters: how an entry between shared dofs is divided among their cells does not.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]]) -> None:
        self.shapes = shapes

    def matrices(self, group: int, cells: slice | Array) -> Array:
        """(cells, dofs, dofs), with the shared dofs first. Local, and not to be modified."""
        raise NotImplementedError

    def _work(self, group: int) -> int:
        """The entries of work arrays that one cell needs."""
        return self.shapes[group][1] ** 2

    def chunks(self) -> Iterator[tuple[int, slice, Array]]:
        """(group, cells, matrices), a cache-sized piece at a time."""
        for g, (count, _) in enumerate(self.shapes):
            for span in chunks(count, self._work(g)):
                yield g, span, self.matrices(g, span)

    def assemble(self, unknowns: Assembler) -> Matrix:
        entries = unknowns.blank_entries()
        for chunk in self.chunks():
            unknowns.add(entries, *chunk)
        return unknowns.matrix(entries)

    def times(self, u: Sequence[Array]) -> list[Array]:
        """The product in each cell. Cells where u vanishes cost nothing."""
        products = [np.zeros(part.shape) for part in u]
        for g, part in enumerate(u):
            moved = np.flatnonzero(part.any(axis=1))
            for span in chunks(len(moved), self._work(g)):
                cells = moved[span]
                products[g][cells] = times(self.matrices(g, cells), part[cells])
        return products


class StoredJacobian(Jacobian):
    def __init__(self, blocks: Sequence[Array]) -> None:
        super().__init__([part.shape[:2] for part in blocks])
        self._blocks = blocks

    def matrices(self, group: int, cells: slice | Array) -> Array:
        return self._blocks[group][cells]
