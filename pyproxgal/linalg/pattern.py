"""The sparsity pattern of a sum of cell matrices, and where each cell's entries go in it."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .compiled import Kernel, pays


def is_large(indices: Sequence[Array]) -> bool:
    return bool(indices) and pays(sum(part.size * part.shape[1] for part in indices))


class Pattern:
    """A matrix is an array of `entries` in CSR order, after a first one that is a waste bin.

    `indices` has one (cells, dofs) array for each cell group. An index equal to `width` is no
    unknown, and its row and column are dropped.
    """

    def __init__(self, indices: Sequence[Array], width: int) -> None:
        self._indices, self._width = [np.ascontiguousarray(part) for part in indices], width
        self._compiled = is_large(indices)
        build = _with_offsets if self._compiled else _with_slots
        self._starts, self._columns, self._places = build(self._indices, width)

    def blank_entries(self) -> Array:
        return np.zeros(len(self._columns) + 1)

    def add(self, entries: Array, group: int, cells: slice | Array, blocks: Array) -> None:
        """Add (cells, dofs, dofs) matrices."""
        places, indices = self._places[group][cells], self._indices[group][cells]
        if not self._compiled:
            np.add.at(entries, places.ravel(), blocks.ravel())
            return
        if len(entries) != len(self._columns) + 1:
            raise ValueError("these entries belong to another pattern")
        _add(self._width, self._starts, *cell_arguments(indices, places, blocks), entries[1:])

    def matrix(self, entries: Array) -> Sparse:
        """It shares the entries, and with all other matrices the pattern."""
        matrix = sp.csr_matrix((entries[1:], self._columns, self._starts), (self._width,) * 2)
        matrix.has_sorted_indices = matrix.has_canonical_format = True
        return matrix


def cell_arguments(indices: Array, offsets: Array, blocks: Array) -> tuple[int | Array, ...]:
    if blocks.size != offsets.size:
        raise ValueError("these matrices do not belong to these cells")
    count, dofs = indices.shape
    stride = dofs * dofs if blocks.strides[0] else 0  # congruent cells share one matrix
    blocks = (blocks if stride else blocks[:1]).astype(float, copy=False)
    return count, dofs, stride, *map(np.ascontiguousarray, (indices, offsets, blocks))


def by_group(flat: Array, indices: Sequence[Array]) -> list[Array]:
    """As (cells, dofs, dofs) arrays."""
    shapes = [(*part.shape, part.shape[1]) for part in indices]
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes], dtype=int))
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]


def incidence(indices: Sequence[Array], width: int) -> tuple[Array, ...]:
    """For each unknown, as in CSR, its cells and its number in each. Then, for each cell, where
    its unknowns begin in a flat list, that list, and where its matrix begins."""
    flat = np.concatenate([part.ravel() for part in indices], dtype=np.int32)
    sizes = np.concatenate([np.full(len(part), part.shape[1]) for part in indices])
    firsts, corners = (np.append(0, np.cumsum(counts)) for counts in (sizes, sizes * sizes))
    within = [np.tile(np.arange(p.shape[1], dtype=np.int32), len(p)) for p in indices]
    meeting = sp.csr_matrix((np.concatenate(within), flat, firsts), (len(sizes), width + 1)).tocsc()
    return meeting.indptr, meeting.indices, meeting.data, firsts, flat, corners


def _with_slots(indices: Sequence[Array], width: int) -> tuple[Array, Array, list[Array]]:
    """The rows' starts, the columns, and each cell entry's place in `entries`."""
    keys = []
    for part in indices:
        rows, columns = part.astype(np.int64)[:, :, None], part[:, None, :]
        keys.append(np.where((rows == width) | (columns == width), -1, rows * width + columns))
    distinct, slots = np.unique(np.concatenate([[-1], *map(np.ravel, keys)]), return_inverse=True)
    starts = np.searchsorted(distinct[1:], np.arange(width + 1) * width).astype(np.int32)
    return starts, (distinct[1:] % max(width, 1)).astype(np.int32), by_group(slots[1:], indices)


def _with_offsets(indices: Sequence[Array], width: int) -> tuple[Array, Array, list[Array]]:
    """The same, but offsets[e, j, i] is the place of a cell's column j within its row i.

    That takes one byte where a slot takes four.
    """
    meets, cells, within, firsts, flat, corners = incidence(indices, width)
    counts, seen = np.zeros(width + 1, np.int32), np.full(width + 1, -1, np.int32)
    _count(width, meets, cells, firsts, flat, seen, counts)
    starts = np.append(0, np.cumsum(counts[:width]))
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    columns = np.empty(starts[-1], starts.dtype)
    offsets = np.empty(corners[-1], np.min_scalar_type(counts.max()))
    counts[:], seen[:] = 0, -1
    _fill(
        width, meets, cells, within, firsts, flat, corners, starts, seen, counts, columns, offsets
    )
    return starts, columns, by_group(offsets, indices)


@Kernel
def _count(
    width: int, meets: Array, cells: Array, firsts: Array, flat: Array, seen: Array, counts: Array
) -> int:
    for row in range(width):
        count, seen[width] = 0, row
        for k in range(meets[row], meets[row + 1]):
            for m in range(firsts[cells[k]], firsts[cells[k] + 1]):
                count += seen[flat[m]] != row
                seen[flat[m]] = row
        counts[row] = count
    return 0


@Kernel
def _fill(
    width: int,
    meets: Array,
    cells: Array,
    within: Array,
    firsts: Array,
    flat: Array,
    corners: Array,
    starts: Array,
    seen: Array,
    counts: Array,
    columns: Array,
    offsets: Array,
) -> int:
    """Append each column in turn to the rows that it meets, which leaves the rows sorted."""
    for column in range(width):
        for k in range(meets[column], meets[column + 1]):
            first, dofs = firsts[cells[k]], firsts[cells[k] + 1] - firsts[cells[k]]
            corner = corners[cells[k]] + within[k] * dofs
            for i in range(dofs):
                row = flat[first + i]
                if row < width:
                    offset = counts[row] - (seen[row] == column)
                    counts[row], seen[row] = offset + 1, column
                    columns[starts[row] + offset], offsets[corner + i] = column, offset
    return 0


@Kernel
def _add(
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
        for i in range(dofs):
            if indices[e * dofs + i] < width:
                start, source = starts[indices[e * dofs + i]], e * stride + i * dofs
                for j in range(dofs):
                    if indices[e * dofs + j] < width:
                        entries[start + offsets[(e * dofs + j) * dofs + i]] += blocks[source + j]
    return 0
