"""What the rows of a sparse matrix hold, found without a copy of it."""

import numpy as np

from .._typing import Array, Sparse
from .compiled import Kernel, arrays_of, pays


def survey(matrix: Sparse) -> tuple[Array, Array]:
    """For each row, the place of its diagonal in `data` or else −1, and the sum of its sizes."""
    size = matrix.shape[0]
    places = np.full(size, -1, matrix.indptr.dtype)
    if pays(matrix.nnz):
        totals = np.empty(size)
        _survey(size, *arrays_of(matrix), places, totals)
        return places, totals
    rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
    found = np.flatnonzero(matrix.indices == rows)
    places[rows[found]] = found
    return places, np.bincount(rows, np.abs(matrix.data), size).astype(float)


@Kernel
def _survey(
    size: int, starts: Array, columns: Array, a: Array, places: Array, totals: Array
) -> int:
    for i in range(size):
        place, total = -1, 0.0
        for k in range(starts[i], starts[i + 1]):
            total += abs(a[k])
            place = k if columns[k] == i else place
        places[i], totals[i] = place, total
    return 0
