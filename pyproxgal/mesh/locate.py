"""Find the cell and the reference coordinates of physical points."""

import weakref
from typing import cast

import numpy as np

from .._typing import Array
from .cells import CellGroup, cofactors_and_determinant
from .domain import Block, Domain, Points

# How far outside the mesh a point may lie, relative to the nearest cell, and still count as on
# it. Meshes of one curved domain differ by less.
NEAR = 0.1
_INSIDE = 1e-10
_BATCH = 2**16


class Locator:
    """Searches this rank's cells. Nothing here is collective."""

    def __init__(self, domain: Domain) -> None:
        from scipy.spatial import KDTree

        self._owner = weakref.ref(domain)  # which keeps its locator
        count = domain.mesh.GetNE()
        low, high = np.empty((2, count, domain.dim))
        for group in domain.groups:
            low[group.ids], high[group.ids] = group.nodes.min(axis=2).T, group.nodes.max(axis=2).T
        self._tree = KDTree((low + high) / 2)
        self._order = self._tree.indices
        margin = 2 * NEAR * (high - low)
        # A binary tree of boxes over the cells in the k-d tree's order, root first.
        self._levels = [((low - margin)[self._order], (high + margin)[self._order])]
        while len(self._levels[0][0]) > 1:
            low, high = self._levels[0]
            pairs = np.arange(0, len(low), 2)
            self._levels.insert(
                0, (np.minimum.reduceat(low, pairs), np.maximum.reduceat(high, pairs))
            )

    @property
    def _domain(self) -> Domain:
        return cast(Domain, self._owner())

    def find(self, x: Array) -> tuple[Points, Array, Array]:
        """The nearest points of the mesh, which column of x each is, and x's distance from them.

        Distances are in reference coordinates, and in the order of x.
        """
        count = x.shape[1]
        cells, distances = np.zeros(count, dtype=np.int64), np.full(count, np.inf)
        reference = np.zeros((count, self._domain.dim))
        for start in range(0, count if self._domain.groups else 0, _BATCH):
            span = slice(start, start + _BATCH)
            cells[span], reference[span], distances[span] = self._search(x[:, span])
        groups, places = self._domain.cell_places
        columns = [np.flatnonzero(groups[cells] == g) for g in range(len(self._domain.groups))]
        blocks = [Block(g, places[cells[c]], reference[c, None]) for g, c in enumerate(columns)]
        order = np.concatenate(columns) if columns else cells[:0]
        return Points(self._domain, blocks), order, distances

    def _search(self, x: Array) -> tuple[Array, Array, Array]:
        cells = self._tree.query(x.T)[1]
        reference, distances = self._invert(cells, x)
        which = np.flatnonzero(distances > _INSIDE)
        nodes = np.zeros(len(which), dtype=np.int64)
        for low, high in self._levels[1:]:
            which, nodes = np.repeat(which, 2), (2 * nodes[:, None] + (0, 1)).ravel()
            keep = nodes < len(low)
            which, nodes = which[keep], nodes[keep]
            points = x.T[which]
            keep = ((points >= low[nodes]) & (points <= high[nodes])).all(axis=1)
            which, nodes = which[keep], nodes[keep]
        candidates = self._order[nodes]
        untried = candidates != cells[which]
        which, candidates = which[untried], candidates[untried]
        other_reference, other_distances = self._invert(candidates, x[:, which])
        np.minimum.at(distances, which, other_distances)
        best = other_distances == distances[which]
        cells[which[best]], reference[which[best]] = candidates[best], other_reference[best]
        return cells, reference, distances

    def _invert(self, cells: Array, x: Array) -> tuple[Array, Array]:
        groups, places = self._domain.cell_places
        reference, distances = np.empty(x.shape[::-1]), np.empty(len(cells))
        for g, group in enumerate(self._domain.groups):
            which = np.flatnonzero(groups[cells] == g)
            reference[which], distances[which] = _invert(group, places[cells[which]], x[:, which])
        return reference, distances


def _invert(group: CellGroup, cells: Array, x: Array) -> tuple[Array, Array]:
    """Newton's method on the cells' maps, kept near the reference cell."""
    shape, basis = group.shape, group.basis
    origin = group.nodes[:, cells, :1]
    nodes, target = group.nodes[:, cells] - origin, x[..., None] - origin
    # The map and its derivatives, to be evaluated with one table.
    maps = np.array([nodes, *(nodes @ d.T for d in basis.differentiation)])
    reference = np.repeat(shape.centre, len(cells), axis=0)
    if basis.degree > 1:  # from the centre of a strongly curved cell, Newton's method may stray
        nearest = np.square(nodes - target).sum(axis=0).argmin(axis=1)
        reference += 0.9 * (basis.nodes[nearest] - reference)
    remaining = np.zeros(len(cells))
    active = np.arange(len(cells))
    for _ in range(30):
        values = basis.evaluate(maps, reference[active, None])
        cofactors, determinant = cofactors_and_determinant(values[1:])
        step = np.einsum("kieq,ieq->ek", cofactors, target - values[0])
        with np.errstate(all="ignore"):
            step = np.nan_to_num(step / determinant, nan=1, posinf=1, neginf=-1)
        moved = shape.clamp(reference[active] + step, 2 * NEAR)
        remaining[active] = np.abs(reference[active] + step - moved).max(axis=1, initial=0)
        change = np.abs(moved - reference[active]).max(axis=1, initial=0)
        reference[active] = moved
        going = change > np.maximum(1e-8, 0.1 * remaining[active])
        active, maps, target = active[going], maps[:, :, going], target[:, going]
        if not len(active):
            break
    remaining[active] = np.inf
    inside = shape.clamp(reference)
    return inside, np.abs(inside - reference).max(axis=1, initial=0) + remaining
