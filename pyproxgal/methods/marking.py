"""Bulk (Dörfler) marking, without sorting across ranks."""

from collections.abc import Callable

import numpy as np

from .._typing import Array

_BINS = 4096
_RANGE = 40.0  # of the logarithms of the indicators that are told apart


def bulk(
    indicators: Array, fraction: float, most: float, largest: float, total: Callable[[Array], Array]
) -> Array:
    """The cells with the largest indicators, until they hold a fraction of the sum.

    At most `most` cells are marked in all. `largest` is the largest indicator on any rank, and
    `total` sums an array over the ranks. Cells that tie, as symmetric ones do, go together.
    """
    depth = -np.log(np.maximum(indicators / largest, np.exp(-_RANGE)))
    bins = np.round(depth * (_BINS / _RANGE)).astype(int)
    sums = total(np.bincount(bins, indicators, _BINS + 1).astype(float)).cumsum()
    counts = total(np.bincount(bins, minlength=_BINS + 1)).cumsum()
    enough = np.searchsorted(sums, fraction * sums[-1])
    return bins <= min(enough, np.searchsorted(counts, most, side="right") - 1)
