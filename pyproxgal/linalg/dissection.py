"""Nested dissection from a mesh's geometry: an order of elimination with little fill."""

import math

import numpy as np

from .._typing import Array, Sparse


def dissect(centres: Array, widths: Array, incidence: Sparse, leaves: float) -> Array:
    """For each node, the number of the front that eliminates it, in the order of elimination.

    The cells, with (dim, cells) centres and widths, are halved again and again into about
    `leaves` parts. A node belongs to the smallest part that holds all its cells. `incidence`
    is nodes × cells.
    """
    paths = np.zeros(centres.shape[1], dtype=np.int64)
    for _ in range(max(round(math.log2(max(leaves, 1))), 0)):
        paths = 2 * paths + _in_upper_half(centres, widths, paths)
    touching, starts = paths[incidence.indices], incidence.indptr[:-1]
    first, last = np.minimum.reduceat(touching, starts), np.maximum.reduceat(touching, starts)
    height = np.frexp(first ^ last)[1].astype(np.int64)
    # A part follows its last leaf, and the smaller parts that end with the same leaf.
    return np.unique(64 * (first | ((1 << height) - 1)) + height, return_inverse=True)[1]


def _in_upper_half(centres: Array, widths: Array, paths: Array) -> Array:
    """Cut each part across the axis along which it has the most cells."""
    _, parts, counts = np.unique(paths, return_inverse=True, return_counts=True)
    order, starts = np.argsort(parts, kind="stable"), np.cumsum(counts) - counts
    grouped = centres[:, order]
    low, high = (ufunc.reduceat(grouped, starts, axis=1) for ufunc in (np.minimum, np.maximum))
    width = np.add.reduceat(widths[:, order], starts, axis=1) / counts
    axes = np.round((high - low) / width, 6).argmax(axis=0)
    position = centres[axes[parts], np.arange(len(parts))]
    median = position[np.lexsort((position, parts))[starts + counts // 2]]
    # Cells that are level with the median stay together, so that a grid is cut along its lines.
    return position > (median - 1e-6 * width[axes, np.arange(len(axes))])[parts]
