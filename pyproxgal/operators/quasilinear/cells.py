"""Between u's coefficients and its state (u, ∇u) at the points of a rule."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ...fem.spaces import Space
from ...linalg.dense import WeightedProducts, chunks, join
from ...linalg.jacobian import StoredJacobian
from ...mesh.domain import Quadrature


class StateMap:
    """`coupled[a, b]` says whether row a of a tangent may depend on row b of the state."""

    def __init__(self, space: Space, rule: Quadrature, coupled: Array) -> None:
        self._space, self._rule, self._coupled = space, rule, coupled
        self._tables, self._inverses, self._products = [], [], []
        rows, columns = np.nonzero(coupled)
        for group, basis, own in zip(rule.domain.groups, space.bases, rule.rules, strict=True):
            table = np.array([basis.values(own.points), *basis.derivatives(own.points)])
            self._tables.append(table)  # (1 + dim, points, functions), on the reference cell
            self._inverses.append(group.metric(own.points)[0])
            pairs = (table[which].reshape(-1, basis.size) for which in (rows, columns))
            self._products.append(WeightedProducts(*pairs))

    def state(self, u: Array) -> Array:
        parts = []
        for cells, table, inverse in zip(
            self._space.cells(u), self._tables, self._inverses, strict=True
        ):
            # Relative to a node, a constant has no gradient at all.
            state = (cells - cells[:, :1]) @ table.transpose(0, 2, 1)
            state[0] += cells[:, :1]
            state[1:] = np.einsum("kieq,keq->ieq", inverse, state[1:])
            parts.append(state)
        return join(parts, (1 + self._rule.domain.dim,))

    def moments(self, values: Array) -> list[Array]:
        """∫ values[0]·φ + values[1:]·∇φ for each cell's functions φ."""
        moments, weighted = [], self._rule.cut(values * self._rule.weights)
        for part, table, inverse in zip(weighted, self._tables, self._inverses, strict=True):
            part[1:] = np.einsum("kieq,ieq->keq", inverse, part[1:])
            moments.append((part @ table).sum(axis=0))
        return moments

    def jacobian(self, tangent: Array) -> StoredJacobian:
        """Of the `moments` of tangent·state, for a tangent of shape (1 + dim, 1 + dim, n)."""
        blocks: Sequence[Array] = [np.empty((n, dofs, dofs)) for n, dofs in self._space.shapes]
        for g, part in enumerate(self._rule.cut(tangent)):
            for span in chunks(part.shape[2], len(part) ** 2 * part.shape[3]):
                inverse = self._inverses[g][:, :, span]
                local = part[:, :, span] * self._rule.cell_weights[g][span]
                local[1:] = np.einsum("kieq,ibeq->kbeq", inverse, local[1:])
                local[:, 1:] = np.einsum("ljeq,ajeq->aleq", inverse, local[:, 1:])
                entries = local[self._coupled].transpose(1, 0, 2)
                blocks[g][span] = self._products[g](entries.reshape(len(entries), -1))
        return StoredJacobian(blocks)
