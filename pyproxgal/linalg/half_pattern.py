"""Sum cell matrices into half of a large symmetric matrix."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .compiled import Kernel, shorten
from .pattern import by_group, cell_arguments, incidence
from .symmetric import Symmetric, Triangle


class HalfPattern:
    """Like a `Pattern`, but `entries` has the diagonal and then the lower triangle."""

    def __init__(self, indices: Sequence[Array], width: int) -> None:
        self._indices, self._width = [np.ascontiguousarray(part) for part in indices], width
        meets, cells, within, firsts, flat, corners = incidence(self._indices, width)
        longest = int(np.diff(meets[:-1]).max(initial=0)) * max(p.shape[1] for p in indices)
        kind = np.int32 if corners[-1] < 2**31 else np.int64
        # Room that stays untouched costs nothing.
        self._starts, columns = np.zeros(width + 1, kind), np.empty(corners[-1], kind)
        offsets = np.empty(corners[-1], np.min_scalar_type(longest))
        work = np.full(width, -1, kind), self._starts, columns, offsets
        count = _fill_half(width, meets, cells, within, firsts, flat, corners, *work)
        shorten(count, columns)
        self._columns, self._places = columns, by_group(offsets, indices)

    def blank_entries(self) -> Array:
        return np.zeros(self._width + len(self._columns))

    def add(self, entries: Array, group: int, cells: slice | Array, blocks: Array) -> None:
        if len(entries) != self._width + len(self._columns):
            raise ValueError("these entries belong to another pattern")
        arguments = cell_arguments(self._indices[group][cells], self._places[group][cells], blocks)
        _add_half(self._width, self._starts, *arguments, entries)

    def matrix(self, entries: Array) -> Symmetric:
        diagonal, lower = np.split(entries, [self._width])
        return Symmetric(Triangle(self._starts, self._columns, lower), diagonal)


@Kernel
def _fill_half(
    width: int,
    meets: Array,
    cells: Array,
    within: Array,
    firsts: Array,
    flat: Array,
    corners: Array,
    places: Array,
    starts: Array,
    columns: Array,
    offsets: Array,
) -> int:
    """offsets[e, i, j] is the place of a cell's column j within its row i, if it is the lesser."""
    count = 0
    for row in range(width):
        start = count
        for k in range(meets[row], meets[row + 1]):
            first, dofs = firsts[cells[k]], firsts[cells[k] + 1] - firsts[cells[k]]
            corner = corners[cells[k]] + within[k] * dofs
            for j in range(dofs):
                column = flat[first + j]
                if column < row:
                    if places[column] < start:
                        places[column], columns[count] = count, column
                        count += 1
                    offsets[corner + j] = places[column] - start
        starts[row + 1] = count
    return count


@Kernel
def _add_half(
    width: int,
    starts: Array,
    count: int,
    dofs: int,
    stride: int,
    indices: Array,
    offsets: Array,
    blocks: Array,
    entries: Array,
) -> int:
    for e in range(count):
        block, corner = e * stride, e * dofs * dofs
        for i in range(dofs):
            mine = indices[e * dofs + i]
            if mine == width:
                continue
            entries[mine] += blocks[block + i * dofs + i]
            for j in range(i):
                other = indices[e * dofs + j]
                if other == mine:  # a periodic mesh with one cell across
                    entries[mine] += blocks[block + i * dofs + j] + blocks[block + j * dofs + i]
                elif other < width:
                    row, entry = (mine, i * dofs + j) if other < mine else (other, j * dofs + i)
                    entries[width + starts[row] + offsets[corner + entry]] += blocks[block + entry]
    return 0
