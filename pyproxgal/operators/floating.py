"""Pieces of the mesh on which no Dirichlet condition fixes the level of u."""

from collections.abc import Callable, Sequence

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..fem.dirichlet import Dirichlet
from ..fem.pieces import Pieces
from ..linalg.assembly import Assembler
from ..linalg.dense import join
from ..linalg.jacobian import Jacobian
from ..linalg.patched import PatchedJacobian

# A net load of this share of the gross one may come from quadrature, or from a curved boundary.
_BALANCED = 1e-4
# Below this share of the stiffness, a reaction is lost to round-off in the matrix.
_FEEBLE = 1e-11


def unfixed(dirichlet: Dirichlet) -> Array:
    """The mask (components, pieces) of where no unknown is fixed."""
    pieces, count = dirichlet.pieces, dirichlet.space.components
    fixed, held = np.flatnonzero(dirichlet.fixed), np.zeros((count, pieces.count))
    held[fixed % count, pieces.of_unknowns(dirichlet.unknowns, fixed)] = 1
    return pieces.engine.max(held) == 0


def conserves(jacobian: Jacobian, unknowns: Assembler) -> bool:
    """Whether the columns add up to zero, as in a closed flow. Only then must the loads do so."""
    sums, size = [np.zeros(shape) for shape in jacobian.shapes], 0.0
    for g, span, matrices in jacobian.chunks():
        sums[g][span] = matrices.sum(axis=1)
        size += _BALANCED * np.abs(sums[g][span]).sum() + _FEEBLE * np.abs(matrices).sum()
    return bool(unknowns.engine.sum(np.abs(unknowns.scatter(sums)).sum() - size) <= 0)


def _totals(pieces: Pieces, parts: Sequence[Array]) -> Array:
    return pieces.sum([part.sum(axis=1) for part in parts])


class Level:
    """What acts on the level of one component of u.

    `springs`, the forces with which the operator resists u = 1, and `load` are (cells, nodes)
    arrays. `stiffness` is the size of each cell's matrix. Springs that are not `exact` come from
    that matrix. `doubt` says by how much quadrature may have missed each piece's net load.
    """

    def __init__(
        self,
        pieces: Pieces,
        springs: list[Array],
        load: list[Array],
        stiffness: list[Array],
        exact: bool = False,
        doubt: Callable[[], Array | float] = float,
    ) -> None:
        self.pieces, self.springs, self.load, self.stiffness = pieces, springs, load, stiffness
        total = np.abs(_totals(pieces, springs))
        self.feeble = total <= _FEEBLE * pieces.sum(stiffness)
        self.sprung = total > 0 if exact else ~self.feeble
        self._doubt = doubt

    def check(self, loose: Array, held: Array, gauged: bool, name: str) -> None:
        """On `loose` pieces, with no springs, only a constraint can balance the net load.

        `held` (2, pieces) says whether one stops u from falling, and from rising. If u will be
        `gauged`, a balanced load needs none.
        """
        pieces, (below, above) = self.pieces, held
        net, gross = _totals(pieces, self.load), _totals(pieces, [np.abs(p) for p in self.load])
        balanced = np.abs(net) <= (_BALANCED * gross + self._doubt() if gauged else 1e-10 * gross)
        safe = (below & above) | np.where(balanced, gauged, np.where(net > 0, above, below))
        if not (loose & ~safe).any():
            return
        piece = int(np.argmax(loose & ~safe))
        cause = (
            f"{name} is determined only up to a constant"
            if balanced[piece]
            else f"the net load ({net[piece]:.3g}) pushes {name} "
            f"{'up' if net[piece] > 0 else 'down'} and no bound stops it"
        )
        if pieces.count == 1:
            raise InputError(
                f"With no Dirichlet part and no reaction, {cause}. Add a dirichlet part or a "
                "reaction."
            )
        raise InputError(
            f"Nothing holds {pieces.name(piece)}: it has no Dirichlet part and no reaction, so "
            f"{cause}. Give it one, or if it belongs to the rest, fuse the bodies in the mesher."
        )


class Gauge:
    """For a linear, scalar problem whose matrix leaves the level of some pieces open.

    The net load is taken off, one node of each piece is tied down, and the level is set afterwards:
    by the balance with the springs, however feeble, and without any to a mean of zero.
    """

    def __init__(self, level: Level, chosen: Array, masses: list[Array]) -> None:
        self._pieces, self._chosen, self._stiffness = level.pieces, chosen, level.stiffness
        pieces, sprung = level.pieces, level.sprung
        parts = zip(pieces.cells, level.springs, masses, strict=True)
        self._weights = [np.where(sprung[cells, None], own, mass) for cells, own, mass in parts]
        self._total = _totals(pieces, self._weights)
        self._shares = np.where(chosen, _totals(pieces, level.load) / self._total, 0)
        self._means = np.where(sprung, self._shares, 0)

    def jacobian(self, jacobian: Jacobian) -> Jacobian:
        pieces, engine = self._pieces, self._pieces.engine
        here = np.zeros(pieces.count, dtype=bool)
        for cells in pieces.cells:
            here[cells] = True
        wanted = self._chosen & (engine.max(np.where(here, engine.rank, -1.0)) == engine.rank)
        patches = []
        for g, cells in enumerate(pieces.cells):
            present, first = np.unique(cells, return_index=True)
            tied, dofs = first[wanted[present]], jacobian.shapes[g][1]
            wanted[present] = False
            blocks = np.zeros((len(tied), dofs, dofs))
            blocks[:, 0, 0] = self._stiffness[g][tied]
            patches.append((g, tied, blocks))
        return PatchedJacobian(jacobian, patches)

    def load(self, load: list[Array]) -> list[Array]:
        parts = zip(load, self._pieces.cells, self._weights, strict=True)
        return [own - self._shares[cells, None] * weights for own, cells, weights in parts]

    def levelled(self, u: Array) -> Array:
        pieces, parts = self._pieces, self._pieces.space.cells(u)
        means = _totals(pieces, [a * b for a, b in zip(parts, self._weights, strict=True)])
        rises = np.where(self._chosen, self._means - means / self._total, 0)
        return join([p + rises[cells, None] for p, cells in zip(parts, pieces.cells, strict=True)])
