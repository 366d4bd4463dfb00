"""Coarser levels for nodes that lie where axis-parallel planes cross, as those of a box do."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...engines.numbering import Numbering
from ...engines.ranks import Ranks

_LEAST_FILL = 0.3  # of the lattice's points that must be nodes
_MOST_KEPT = 0.55  # of a level's points on the next one


class Lattice(NamedTuple):
    numbering: Numbering  # of the unknowns
    components: int
    planes: list[Array]  # their coordinates on each axis
    indices: Array  # (dim, extended nodes), into `planes`

    def positions(self) -> Array:
        return np.array([x[i] for x, i in zip(self.planes, self.indices, strict=True)])

    def coarser(self) -> tuple["Lattice", Sparse] | None:
        """A lattice with fewer planes, and the multilinear interpolation between extended unknowns.

        It keeps rigid motions. None if there are too few planes left.
        """
        kept = _thinned(self.planes)
        if kept is None:
            return None
        count = self.indices.shape[1]
        points, weights = np.zeros((count, 1), dtype=np.int64), np.ones((count, 1))
        for x, coarse, index in zip(self.planes[::-1], kept[::-1], self.indices[::-1], strict=True):
            place = np.interp(x, coarse, np.arange(len(coarse)))[index, None]
            below = place.astype(np.int64)
            points = np.hstack([points * len(coarse) + below + step for step in (0, 1)])
            weights = np.hstack([weights * (1 + below - place), weights * (place - below)])
        used = weights > 0
        shape, engine = [len(x) for x in kept], self.numbering.engine
        nodes, numbering = _distributed(engine, points[used], int(np.prod(shape)))
        places = np.zeros(np.prod(shape), dtype=np.int32)
        places[nodes] = np.arange(len(nodes))
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        scalar = sp.csr_matrix((weights[used], places[points[used]], starts), (count, len(nodes)))
        interpolation = sp.kron(scalar, sp.identity(self.components), format="csr")
        interpolation.eliminate_zeros()
        indices = np.array(np.unravel_index(nodes, shape, order="F"))
        return Lattice(
            numbering.blocked(self.components), self.components, kept, indices
        ), interpolation


def lattice_of(numbering: Numbering, components: int, positions: Array) -> Lattice | None:
    """From the extended nodes' positions, if they fill much of a lattice and none coincide."""
    engine, most = numbering.engine, numbering.total / components / _LEAST_FILL
    low, high = (
        engine.min(positions.min(1, initial=np.inf)),
        engine.max(positions.max(1, initial=-np.inf)),
    )
    slack = 1e-9 * (high - low).max() + 1e-14 * np.abs([low, high]).max()
    distinct = lambda x: x[np.diff(x, prepend=-np.inf) > slack]
    own = [distinct(np.sort(x)) for x in positions]
    if engine.any(np.prod([float(len(x)) for x in own]) > most):
        return None
    planes = [
        distinct(np.sort(np.concatenate(x))) for x in zip(*engine.allgather(own), strict=True)
    ]
    if np.prod([float(len(x)) for x in planes]) > most:
        return None
    pairs = zip(planes, positions, strict=True)
    indices = np.array([np.searchsorted(plane, x, "right") - 1 for plane, x in pairs])
    points = np.sort(np.ravel_multi_index(tuple(indices), [len(x) for x in planes]))
    if engine.any((points[1:] == points[:-1]).any()):  # a slit, which coarse functions would close
        return None
    return Lattice(numbering, components, planes, indices)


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
