"""The sparsity pattern of a sum of cell matrices, and where each cell's entries go in it."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .compiled import Kernel, pays


class Pattern:
    """A matrix is an array of `entries` in CSR order, after a first one that is a waste bin.

    `indices` has one (cells, dofs) array for each cell group. An index equal to `width` is no
    unknown, and its row and column are dropped.
    """

    def __init__(self, indices: Sequence[Array], width: int) -> None:
        self._indices, self._width = [np.ascontiguousarray(part) for part in indices], width
        self._compiled = pays(sum(part.size * part.shape[1] for part in indices) or -1)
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
        count, dofs = indices.shape
        if blocks.size != places.size or len(entries) != len(self._columns) + 1:
            raise ValueError("these matrices do not belong to these cells")
        stride = dofs * dofs if blocks.strides[0] else 0  # congruent cells share one matrix
        blocks = blocks if stride else blocks[:1]
        arrays = map(np.ascontiguousarray, (indices, places, blocks.astype(float, copy=False)))
        _add(count, dofs, self._width, stride, self._starts, *arrays, entries[1:])

    def matrix(self, entries: Array) -> Sparse:
        """It shares the entries, and with all other matrices the pattern."""
        matrix = sp.csr_matrix((entries[1:], self._columns, self._starts), (self._width,) * 2)
        matrix.has_sorted_indices = matrix.has_canonical_format = True
        return matrix


def _with_slots(indices: Sequence[Array], width: int) -> tuple[Array, Array, list[Array]]:
    """The rows' starts, the columns, and each cell entry's place in `entries`."""
    keys = []
    for part in indices:
        rows, columns = part.astype(np.int64)[:, :, None], part[:, None, :]
        keys.append(np.where((rows == width) | (columns == width), -1, rows * width + columns))
    distinct, slots = np.unique(np.concatenate([[-1], *map(np.ravel, keys)]), return_inverse=True)
    starts = np.searchsorted(distinct[1:], np.arange(width + 1) * width).astype(np.int32)
    parts = np.split(slots[1:], np.cumsum([key.size for key in keys], dtype=int))
    places = [part.reshape(key.shape) for part, key in zip(parts, keys, strict=False)]
    return starts, (distinct[1:] % max(width, 1)).astype(np.int32), places


def _with_offsets(indices: Sequence[Array], width: int) -> tuple[Array, Array, list[Array]]:
    """The same, but offsets[e, j, i] is the place of a cell's column j within its row i.

    That takes one byte where a slot takes four.
    """
    flat = np.concatenate([part.ravel() for part in indices], dtype=np.int32)
    sizes = np.concatenate([np.full(len(part), part.shape[1]) for part in indices])
    firsts, corners = (np.append(0, np.cumsum(counts)) for counts in (sizes, sizes * sizes))
    # For each unknown, its cells and its number in each.
    within = np.concatenate(
        [np.tile(np.arange(p.shape[1], dtype=np.int32), len(p)) for p in indices]
    )
    meeting = sp.csr_matrix((within, flat, firsts), (len(sizes), width + 1)).tocsc()
    cells = (width, meeting.indptr, meeting.indices, meeting.data, firsts, flat)
    counts, seen = np.zeros(width + 1, np.int32), np.full(width + 1, -1, np.int32)
    _count(*cells[:3], *cells[4:], seen, counts)
    starts = np.append(0, np.cumsum(counts[:width]))
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    columns = np.empty(starts[-1], starts.dtype)
    offsets = np.empty(corners[-1], np.min_scalar_type(counts.max()))
    counts[:], seen[:] = 0, -1
    _fill(*cells, corners, starts, seen, counts, columns, offsets)
    shapes = [(*part.shape, part.shape[1]) for part in indices]
    parts = np.split(offsets, np.cumsum([np.prod(shape) for shape in shapes]))
    return starts, columns, [part.reshape(s) for part, s in zip(parts, shapes, strict=False)]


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
    count: int,
    dofs: int,
    width: int,
    stride: int,
    starts: Array,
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
