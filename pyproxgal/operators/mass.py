"""The matrix of capacity·u."""

from collections.abc import Sequence

from .._typing import Array
from ..fem.spaces import Space
from ..linalg.dense import WeightedProducts
from ..linalg.jacobian import Jacobian
from ..mesh.domain import Quadrature


class Mass(Jacobian):
    """Of a scalar u. `capacity` holds values at the rule's points."""

    def __init__(self, space: Space, rule: Quadrature, capacity: Array) -> None:
        super().__init__(space.shapes)
        self._weights, self._tables = rule.cut(capacity * rule.weights), rule.tables(space.bases)
        self._products = [WeightedProducts(table, table) for table in self._tables]

    def matrices(self, group: int, cells: slice | Array) -> Array:
        return self._products[group](self._weights[group][cells])

    def times(self, u: Sequence[Array]) -> list[Array]:
        parts = zip(u, self._tables, self._weights, strict=True)
        return [((cells @ table.T) * weights) @ table for cells, table, weights in parts]
