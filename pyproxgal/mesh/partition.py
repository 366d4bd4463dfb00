"""Give each cell a rank, by recursive bisection across the widest extent."""

import numpy as np

from .._typing import Array, Mesh
from ..engines import Engine
from .cells import cell_groups

_TIE_BREAK = 1e-8  # of a piece's extent, by which the cells' numbers shift their centres


def cell_centres(mesh: Mesh) -> Array:
    centres = np.empty((mesh.Dimension(), mesh.GetNE()))
    for group in cell_groups(mesh):
        centres[:, group.ids] = group.nodes.mean(axis=2)
    return centres


def partition(centres: Array, parts: int) -> Array:
    """Each cell's rank, given all centres as (dim, cells)."""
    owners = np.zeros(centres.shape[1], dtype=np.int32)
    pending = [(np.arange(len(owners)), 0, parts)]
    while pending:
        cells, first, count = pending.pop()
        if count == 1 or len(cells) <= 1:
            owners[cells] = first
            continue
        points = centres[:, cells]
        order = cells[np.argsort(points[np.ptp(points, axis=1).argmax()], kind="stable")]
        half = count // 2
        cut = -(-len(cells) * half // count)
        pending += [(order[:cut], first, half), (order[cut:], first + half, count - half)]
    return owners


def repartition(engine: Engine, centres: Array) -> Array:
    """The same for cells that are spread over the ranks. No rank sees another's centres.

    A piece goes by its first rank. All pieces are cut at once, at medians found by bisection.
    """
    size, counts = engine.size, engine.allgather(centres.shape[1])
    cells = np.arange(centres.shape[1])
    shifts = _TIE_BREAK * (sum(counts[: engine.rank]) + cells) / sum(counts)
    owners, ranks = np.zeros(len(cells), dtype=np.int32), np.zeros(size, dtype=np.int32)
    ranks[0] = size
    while (halves := ranks // 2).any():
        ends = np.full((2, len(centres), size), -np.inf)
        for axis, x in enumerate(centres):
            np.maximum.at(ends[0, axis], owners, -x)
            np.maximum.at(ends[1, axis], owners, x)
        ends = np.nan_to_num(engine.max(ends), neginf=0)
        extents = ends.sum(axis=0)
        axes = extents.argmax(axis=0)[owners]
        widths = np.maximum(extents[axes, owners], np.finfo(float).tiny)
        keys = (centres[axes, cells] + ends[0, axes, owners]) / widths + shifts
        totals = engine.sum(np.bincount(owners, minlength=size))
        targets = np.ceil(totals * halves / np.maximum(ranks, 1))
        cuts, step = np.full(size, 0.0), 2.0
        while step > 1e-16:
            left = keys < cuts[owners]
            missing = targets - engine.sum(np.bincount(owners[left], minlength=size))
            if not missing.any():
                break
            cuts += (step := step / 2) * np.sign(missing)
        owners = np.where(left, owners, owners + halves[owners])
        split = np.flatnonzero(halves)
        ranks[split + halves[split]] = ranks[split] - halves[split]
        ranks[split] = halves[split]
    return owners
