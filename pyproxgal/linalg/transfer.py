"""Copy between a vector and its cells. The index one past its end stands for a zero."""

import numpy as np

from .._typing import Array
from .compiled import Kernel


def gathered(x: Array, indices: Array, compiled: bool) -> Array:
    if not compiled:
        return np.append(x, 0.0).take(indices)
    values = np.empty(indices.shape)
    _gather(indices.size, len(x), np.ascontiguousarray(x, float), indices, values)
    return values


def scatter_into(x: Array, indices: Array, values: Array, compiled: bool) -> None:
    """Here x has a place for that last index."""
    if not compiled or values.size != indices.size:
        np.add.at(x, indices.ravel(), values.ravel())
    else:
        _scatter(indices.size, x, indices, np.ascontiguousarray(values, float))


@Kernel
def _gather(count: int, size: int, x: Array, indices: Array, values: Array) -> int:
    for k in range(count):
        values[k] = x[indices[k]] if indices[k] < size else 0.0
    return 0


@Kernel
def _scatter(count: int, x: Array, indices: Array, values: Array) -> int:
    for k in range(count):
        x[indices[k]] += values[k]
    return 0
