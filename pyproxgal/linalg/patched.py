"""A Jacobian with more terms in a few cells."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .jacobian import Jacobian


class PatchedJacobian(Jacobian):
    """Each patch is a group, distinct cells of it, and a matrix to add in each."""

    def __init__(self, inner: Jacobian, patches: Sequence[tuple[int, Array, Array]]) -> None:
        super().__init__(inner.shapes)
        self._inner = inner
        self._slots = [np.zeros(cells, dtype=np.int32) for cells, _ in self.shapes]  # 0 is none
        for g, cells, _ in patches:
            self._slots[g][cells] = 1
        self._blocks = []
        for slots, (_, dofs) in zip(self._slots, self.shapes, strict=True):
            slots *= np.cumsum(slots, dtype=np.int32)
            self._blocks.append(np.zeros((slots.max(initial=0) + 1, dofs, dofs)))
        for g, cells, blocks in patches:
            self._blocks[g][self._slots[g][cells]] += blocks

    def _work(self, group: int) -> int:
        return self._inner._work(group)

    def matrices(self, group: int, cells: slice | Array) -> Array:
        matrices, slots = self._inner.matrices(group, cells), self._slots[group][cells]
        return matrices + self._blocks[group][slots] if slots.any() else matrices
