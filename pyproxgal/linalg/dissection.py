"""Nested dissection from the nodes' positions: an order of elimination with little fill."""

import math

import numpy as np

from .._typing import Array, Sparse

_LEAF_UNKNOWNS = 28


class Dissection:
    """A complete binary tree of fronts, numbered so that each follows its descendants.

    A front eliminates some unknowns, its pivots, which couple only to its ancestors' and its
    descendants'. Its border lists the ancestors' unknowns that its elimination touches.

    The pattern is symmetric and has its diagonal. `positions` are (dim, nodes), and a node's
    unknowns are adjacent. Unknowns in the mask `kept` are not eliminated: they end in the root's
    border.
    """

    def __init__(self, pattern: Sparse, positions: Array, kept: Array | None = None) -> None:
        size = pattern.shape[0]
        depth = max(round(math.log2(size / _LEAF_UNKNOWNS)), 0)
        heights = np.zeros(1, dtype=np.int64)
        for height in range(1, depth + 1):
            heights = np.concatenate([heights, heights, [height]])
        self.heights = heights
        # A front's children are the one before it and the one 2^height before it.
        self.parents, inner = np.full_like(heights, len(heights)), np.flatnonzero(heights)
        self.parents[inner - 1] = self.parents[inner - (1 << heights[inner])] = inner
        fronts = self._fronts(pattern, positions, depth)
        if kept is not None:
            fronts[kept] = len(heights)
        self.order = np.argsort(fronts, kind="stable")
        self.pivots = np.bincount(fronts, minlength=len(heights))[: len(heights)]
        owners, places = self._borders(pattern, fronts, depth)
        self.border_sizes = np.bincount(owners, minlength=len(heights))
        self.borders = self.order[places]  # end to end, each in the order of elimination
        p, m = self.pivots.astype(float), self.border_sizes.astype(float)
        self.operations = float(((p + m) ** 3 - m**3).sum() / 3)

    def _fronts(self, pattern: Sparse, positions: Array, depth: int) -> Array:
        components = pattern.shape[0] // positions.shape[1]
        starts, neighbours = pattern.indptr[:-1:components], pattern.indices // components
        # A node counts as the low corner of its cells, so that cuts follow the cells' sides.
        corners = np.array([np.minimum.reduceat(x.take(neighbours), starts) for x in positions])
        paths = _bisect(corners, positions - corners, depth)
        # Of two neighbours that a cut parts, the lower goes to the front of that cut.
        heights = np.frexp(paths ^ np.maximum.reduceat(paths.take(neighbours), starts))[1]
        last_leaves = np.flatnonzero(self.heights == 0)[paths | ((1 << heights) - 1)]
        return (last_leaves + heights).astype(np.int32).repeat(components)

    def _borders(self, pattern: Sparse, fronts: Array, depth: int) -> tuple[Array, Array]:
        """Sorted pairs of a front and a place in the order of elimination."""
        places, ends = np.empty_like(self.order), np.cumsum(self.pivots)
        places[self.order] = np.arange(len(places))
        rows = fronts.repeat(np.diff(pattern.indptr))
        later = fronts.take(pattern.indices) > rows
        rows = rows[later].astype(np.int64)
        own, heights = rows << 32 | places[pattern.indices[later]], self.heights[rows]
        levels = [own[:0]]
        for height in range(depth + 1):
            parents, below = self.parents[levels[-1] >> 32], levels[-1] & 0xFFFFFFFF
            inherited = (parents << 32 | below)[below >= ends[parents]]
            keys = np.sort(np.concatenate([own[heights == height], inherited]))
            levels.append(keys[np.diff(keys, prepend=-1) > 0])
        keys = np.sort(np.concatenate(levels))
        return keys >> 32, keys & 0xFFFFFFFF


def _bisect(x: Array, widths: Array, depth: int) -> Array:
    """Halve the points again and again. The bits of a point's path tell its sides of the cuts."""
    size = x.shape[1]
    order, paths = np.arange(size), np.zeros(size, dtype=np.int32)
    for _ in range(depth):
        starts = np.flatnonzero(np.diff(paths, prepend=-1))
        counts, parts = np.diff(starts, append=size), np.arange(len(starts))
        grouped = x.take(order, axis=1)
        low, high = (end.reduceat(grouped, starts, axis=1) for end in (np.minimum, np.maximum))
        width = np.add.reduceat(widths.take(order, axis=1), starts, axis=1) / counts
        # Cut across the axis along which a part has the most cells.
        axes = ((high - low) / np.maximum(width, 1e-6 * (high - low) + 1e-300)).argmax(axis=0)
        low, length = low[axes, parts], np.maximum((high - low)[axes, parts], 1e-300)
        along = grouped[axes.repeat(counts), np.arange(size)] - low.repeat(counts)
        # Points that are level stay together, so that a grid is cut along its lines.
        keys = paths.astype(np.int64) << 24 | (along / length.repeat(counts) * 1e6 + 0.37).astype(
            int
        )
        moves = np.argsort(keys)
        order, keys, middles = order[moves], keys[moves], starts + counts // 2
        before, after = (np.searchsorted(keys, keys[middles], side) for side in ("left", "right"))
        cuts = np.where(middles - before <= after - middles, before, after)
        paths = 2 * paths + (np.arange(size) >= cuts.repeat(counts))
    result = np.empty_like(paths)
    result[order] = paths
    return result
