"""Coarser levels on lattices: multilinear functions between axis-parallel planes.

They keep rigid motions, and they do not depend on the matrix. Nodes that lie on a lattice, as those
of a box do, give its planes. Other nodes are covered by one if they are spread evenly.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...engines.numbering import Numbering
from ...engines.ranks import Ranks

_LEAST_FILL = 0.3  # of a lattice's points that must be nodes, for them to lie on it
_MOST_KEPT = 0.55  # of a level's points on the next one
_MOST_CROWDED = 4  # the nodes in the fullest cell of a covering lattice, over those intended


class Nodes(NamedTuple):
    numbering: Numbering  # of their unknowns
    positions: Array  # (dim, extended nodes)
    planes: list[Array] | None = None  # the coordinates on each axis, if they are known


def coarser(nodes: Nodes, components: int) -> tuple[Nodes, Sparse, bool] | None:
    """A lattice, the interpolation from it between extended unknowns, and whether it is nested."""
    numbering, x = nodes.numbering, nodes.positions
    engine, count = numbering.engine, numbering.total / components
    box = np.array(
        [engine.min(x.min(axis=1, initial=np.inf)), engine.max(x.max(axis=1, initial=-np.inf))]
    )
    slack = 1e-9 * np.ptp(box, axis=0).max() + 1e-14 * np.abs(box).max()
    if nodes.planes is None and engine.any(_coincide(x, 1000 * slack)):
        return None  # a slit, or bodies that touch: coarse functions would glue them
    own = nodes.planes or _planes(engine, x, slack, count / _LEAST_FILL)
    planes = (
        _thinned(own)
        if own
        else _covering(engine, x[:, : numbering.size // components], box, count)
    )
    if planes is None:
        return None
    points, weights = np.zeros((x.shape[1], 1), dtype=np.int64), np.ones((x.shape[1], 1))
    for coordinates, axis in zip(x[::-1], planes[::-1], strict=True):
        place = np.interp(coordinates, axis, np.arange(len(axis)))[:, None]
        place = np.where(np.abs(place - place.round()) < 1e-4, place.round(), place)
        below = place.astype(np.int64)
        points = np.hstack([points * len(axis) + below + step for step in (0, 1)])
        weights = np.hstack([weights * (1 + below - place), weights * (place - below)])
    used, shape = weights > 0, [len(axis) for axis in planes]
    extended, coarse = _distributed(engine, points[used], int(np.prod(shape)))
    places = np.zeros(np.prod(shape), dtype=np.int32)
    places[extended] = np.arange(len(extended))
    parts = weights[used], places[points[used]], np.append(0, np.cumsum(used.sum(axis=1)))
    scalar = sp.csr_matrix(parts, (x.shape[1], len(extended)))
    interpolation = sp.kron(scalar, sp.identity(components), format="csr")
    interpolation.eliminate_zeros()
    indices = np.unravel_index(extended, shape, order="F")
    positions = np.array([axis[i] for axis, i in zip(planes, indices, strict=True)])
    return Nodes(coarse.blocked(components), positions, planes), interpolation, own is not None


def _coincide(x: Array, slack: float) -> bool:
    rounded = np.round((x - x[:, :1]) / slack)
    return bool((np.diff(rounded[:, np.lexsort(rounded)]) == 0).all(axis=0).any())


def _planes(engine: Ranks, x: Array, slack: float, most: float) -> list[Array] | None:
    """Those on which the nodes lie, if they cross in no more than so many points."""
    distinct = lambda values: values[np.diff(values, prepend=-np.inf) > slack]
    crossings = lambda planes: np.prod([float(len(axis)) for axis in planes])
    own = [distinct(np.sort(coordinates)) for coordinates in x]
    if engine.any(crossings(own) > most):
        return None
    everyone = zip(*engine.allgather(own), strict=True)
    planes = [distinct(np.sort(np.concatenate(axes))) for axes in everyone]
    return planes if crossings(planes) <= most else None


def _covering(engine: Ranks, x: Array, box: Array, count: float) -> list[Array] | None:
    """Planes at twice the distance of the owned nodes x. None if the mesh is graded."""
    extent, intended = np.ptp(box, axis=0), 2 ** len(x)
    width = (intended * extent.prod() / count) ** (1 / len(x))
    for _ in range(4):  # the mesh may fill only a part of its box
        shape = np.maximum(np.round(extent / max(width, 1e-300)), 1)
        if not extent.all() or shape.prod() > 4 * count:
            return None
        indices = np.minimum((x.T - box[0]) / extent * shape, shape - 1).T.astype(int)
        cells = np.ravel_multi_index(tuple(indices), tuple(shape.astype(int)))
        filled = engine.sum(np.bincount(cells, minlength=int(shape.prod())))
        width *= (intended / np.median(filled[filled > 0])) ** (1 / len(x))
    if filled.max() > _MOST_CROWDED * intended:
        return None
    return [np.linspace(low, high, int(n) + 1) for low, high, n in zip(*box, shape, strict=True)]


def _thinned(planes: list[Array]) -> list[Array] | None:
    """Drop every other plane where they are closest, so that thin cells become rounder."""
    spans = np.concatenate([x[2:] - x[:-2] for x in planes])
    widest = 1.3 * spans.min(initial=np.inf)
    while len(spans):
        kept = []
        for x in planes:
            keep = np.ones(len(x), dtype=bool)
            for k in np.flatnonzero(x[2:] - x[:-2] <= widest).tolist():
                keep[k + 1] = not keep[k]
            kept.append(x[keep])
        share = np.prod([len(new) / len(old) for new, old in zip(kept, planes, strict=True)])
        if share <= _MOST_KEPT or widest >= spans.max():
            return kept
        widest *= 1.3
    return None


def _distributed(engine: Ranks, needed: Array, size: int) -> tuple[Array, Numbering]:
    """Give each point to the lowest rank that needs it. Returns this rank's extended points."""
    mine = np.zeros(size, dtype=bool)
    mine[needed] = True
    owners = engine.min(np.where(mine, engine.rank, engine.size).astype(np.int32))
    order = np.argsort(owners, kind="stable")
    numbers = np.flatnonzero(mine[order])
    own = owners[order[numbers]] == engine.rank
    points = order[np.concatenate([numbers[own], numbers[~own]])]
    return points, Numbering(engine, own.sum(), numbers[~own])
