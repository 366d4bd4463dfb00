"""lower ≤ n·u ≤ upper at boundary nodes: one ψ for each, at any order and on any pair."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Datum
from ...fem.data import evaluate
from ...fem.functions import Function
from ...fem.surface import unknowns_at
from ...linalg.nodal import NodalSystem
from ...linalg.system import NewtonSystem
from ...operators.base import Operator
from ...operators.scales import Sizes
from ..base import Earlier, Start
from ..entropies import entropy_for
from ..latent import NodalLatent
from ..pointwise import Pointwise


class Rows(NamedTuple):
    """One constraint each. The directions at a node are orthonormal, and avoid fixed unknowns."""

    nodes: Array  # numbers among the space's shared nodes
    directions: Array  # (rows, components)
    areas: Array
    lower: Array
    upper: Array


class AtNodes(Pointwise):
    """A node's weight is its area times the domain's `depth`.

    So λ is a force per volume, and all measures have the same units as for bounds in the domain.
    """

    condenses = True
    offset: Array | float = 0.0  # by which n·u of a guess is greater than that of the unknown

    def __init__(self, operator: Operator, rows: Rows, depth: float, sizes: Sizes) -> None:
        self.space = space = operator.space
        self.engine, self.scales = space.domain.engine, operator.scales
        self.rows, self.sizes, self.size = rows, sizes, len(rows.nodes)
        self._depth = depth
        self.total = int(self.engine.sum(self.size))
        self.latent = NodalLatent(rows.areas * depth, self.total)
        self.entropy = entropy_for(rows.lower, rows.upper, *sizes[:2])
        self.holds = (
            self.engine.any(np.isfinite(rows.lower).any()),
            self.engine.any(np.isfinite(rows.upper).any()),
        )
        self._row, component = np.nonzero(rows.directions)
        self._entries = rows.directions[self._row, component]
        self._unknowns = rows.nodes[self._row] * space.components + component

    def around(self, inner: NewtonSystem) -> NewtonSystem:
        free = inner.unknowns
        columns = unknowns_at(self.space, self.rows.nodes, free)[self.rows.directions != 0]
        directions = sp.csr_matrix((self._entries, (self._row, columns)), (self.size, free.size))
        self.compliance = self.latent.weights / (directions.power(2) @ inner.stiffness)
        return NodalSystem(inner, self.latent.weights, directions)

    def _along(self, values: Array) -> Array:
        """n·u, from u at the unknowns that the directions use."""
        return np.bincount(self._row, self._entries * values, self.size).astype(float)

    def along(self, u: Array) -> Array:
        """n·u, from a flat array of coefficients."""
        space = self.space
        return self._along(space.nodes(space.shared, self._unknowns).pick(space.cells(u)))

    def forces(self, multiplier: Array) -> Array:
        """The force of each row."""
        return self.latent.moments(multiplier)

    def start(self, guess: Datum, automatic: bool) -> Start:
        if guess is None:
            return self.start_from(None, automatic)
        nodes = self.space.nodes(self.space.shared, self._unknowns)
        values = nodes.select(evaluate(guess, nodes.points, "initial", *self.space.leading))
        return self.start_from(self._along(values) - self.offset, automatic)

    def resume(self, earlier: Earlier, u: Array, automatic: bool) -> Start:
        force, space = self._force_of(earlier), self.space
        values = None
        if force is not None:
            firsts = self._unknowns[np.searchsorted(self._row, np.arange(self.size))]
            nodes = space.nodes(space.shared, firsts)
            values = nodes.select(force.sample(nodes.points, extend=True)) / self._depth
        return self.start_near(self.along(u) - self.offset, values, automatic)

    def _force_of(self, earlier: Earlier) -> Function | None:
        """An earlier force per area of this kind."""
        raise NotImplementedError
