"""A constraint whose D is invertible in each cell, so that its multiplier is eliminated there."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .dense import chunks, cut, join, solve, times, transposed
from .system import NewtonSystem, OuterSystem, Springs, Tangent


class CellwiseSystem(OuterSystem):
    """Leaves the springs BᵀD⁻¹B. `coupling` is B as (cells, latent dofs, all dofs of u)."""

    def __init__(self, inner: NewtonSystem, coupling: Sequence[Array]) -> None:
        self._b, self._shapes = coupling, [b.shape[:2] for b in coupling]
        super().__init__(inner, sum(cells * size for cells, size in self._shapes))

    def _each(self, blocks: Sequence[Array], x: Array) -> Array:
        return join([times(*pair) for pair in zip(blocks, self.unknowns.gather(x), strict=True)])

    def _moments(self, x: Array) -> Array:
        return self._each(self._b, x)

    def _forces(self, multiplier: Array) -> Array:
        pairs = zip(self._b, cut(multiplier, self._shapes), strict=True)
        return self.unknowns.scatter([times(transposed(b), part) for b, part in pairs])

    def solve(
        self,
        x: Array,
        multiplier: Array,
        tangents: Sequence[Tangent],
        tolerance: float,
        springs: Springs,
    ) -> tuple[Array, Array]:
        (inner, own), (*others, (d, moments)) = self._split(multiplier), tangents
        unknowns, residuals = self.unknowns, cut(moments - self._moments(x), self._shapes)
        entries, solved = unknowns.blank_entries(), []  # D⁻¹ times B, and times the residual
        with unknowns.engine.together():
            for g, (b, residual) in enumerate(zip(self._b, residuals, strict=True)):
                solved.append(solve(d[g], np.concatenate([b, residual[..., None]], axis=2)))
                for span in chunks(len(b), b.shape[2] ** 2):
                    blocks = transposed(b[span]) @ solved[g][span, :, :-1]
                    unknowns.add(entries, g, span, (blocks + transposed(blocks)) / 2)
        local = join([part[..., -1] for part in solved])
        pulled = springs.plus(unknowns.matrix(entries), self._forces(own + local))
        step, change = self._inner.solve(x, inner, others, tolerance, pulled)
        return step, np.append(change, local - self._each([s[..., :-1] for s in solved], step))
