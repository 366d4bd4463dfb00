"""Coarser matrices: classical (Ruge–Stüben) interpolation, and Galerkin products."""

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines import SERIAL
from ..engines.numbering import Numbering, true_dofs
from .compiled import Kernel, arrays_of, pays, shorten
from .symmetric import Symmetric

_STRONG = 0.25  # an entry this negative beside its row's most negative one is a strong coupling


def classical_interpolation(matrix: Sparse, thorough: bool = False) -> Sparse:
    """From a subset of the unknowns to all. It has no columns if nothing couples strongly.

    `thorough` adds coarse unknowns until strongly coupled fine ones share one. That nearly halves
    the cycles on stretched cells in 2D. In 3D it only makes the levels denser.
    """
    from pyamg.classical import interpolate, split
    from pyamg.strength import classical_strength_of_connection

    size = matrix.shape[0]
    if not pays(matrix.nnz):
        strong = classical_strength_of_connection(matrix, theta=_STRONG, norm="min")
        coarse = split.RS(strong, second_pass=thorough)
        if not 0 < coarse.sum() < size:
            return sp.csr_matrix((size, 0))
        return sp.csr_matrix(interpolate.classical_interpolation(matrix, strong, coarse))
    return _compiled_interpolation(Numbering(SERIAL, size), matrix, thorough)[0]


def interpolation_across_ranks(
    numbering: Numbering, local: Sparse, thorough: bool
) -> tuple[Sparse, Numbering]:
    """The same between extended unknowns. Each rank picks its own coarse unknowns."""
    owned = np.arange(numbering.size)
    wider, rows, _ = true_dofs(numbering.engine, numbering.owned_rows(local), owned)
    return extended(numbering, *_compiled_interpolation(wider, rows, thorough))


def extended(fine: Numbering, rows: Sparse, coarse_size: int) -> tuple[Sparse, Numbering]:
    """An interpolation between extended unknowns, from its owned rows with global columns."""
    engine = fine.engine
    if engine.size == 1:
        return rows, Numbering(engine, coarse_size)
    owners = np.searchsorted(fine.offsets, fine.ghosts, side="right") - 1
    asked = engine.exchange({r: fine.ghosts[owners == r] for r in np.unique(owners).tolist()})
    answers = engine.exchange({rank: rows[ids - fine.first] for rank, ids in asked.items()})
    stacked = sp.vstack([rows, *answers.values()], "csr")
    numbering, local, _ = true_dofs(engine, stacked, np.arange(coarse_size))
    return local, numbering


def _compiled_interpolation(
    numbering: Numbering, rows: Sparse, thorough: bool
) -> tuple[Sparse, int]:
    """Owned rows with global columns, and how many of those this rank owns."""
    from pyamg.amg_core import rs_cf_splitting, rs_cf_splitting_pass2

    size, (row_starts, *entries) = numbering.size, arrays_of(rows)
    arrays = np.pad(row_starts, (0, len(numbering.ghosts)), "edge"), *entries
    starts, columns = np.zeros(size + 1, np.int32), np.empty(rows.nnz, np.int32)
    limits = np.empty(size)
    count = _strong_couplings(size, *arrays, _STRONG, limits, starts, columns)
    shorten(count, columns)
    reverse = sp.csr_matrix((np.ones(count, bool), columns, starts), (size, size)).tocsc()
    coarse, influence = np.empty(size, np.int32), np.zeros(size, np.int32)
    if size:
        rs_cf_splitting(size, starts, columns, reverse.indptr, reverse.indices, influence, coarse)
        if thorough:
            rs_cf_splitting_pass2(size, starts, columns, coarse)
    del reverse
    sizes, rank = numbering.engine.allgather(int(coarse.sum())), numbering.engine.rank
    numbers = numbering.expand(np.where(coarse, sum(sizes[:rank]) + np.cumsum(coarse) - 1, -1))
    columns = np.empty(rows.nnz + size, np.int32 if sum(sizes) < 2**31 else np.int64)
    weights, places = np.empty(len(columns)), np.full(len(numbers), -1, np.int32)
    count = _interpolate(size, *arrays, limits, numbers, places, starts, columns, weights)
    shorten(count, columns, weights)
    return sp.csr_matrix((weights, columns, starts), (size, sum(sizes))), sizes[rank]


@Kernel
def _strong_couplings(
    size: int,
    starts: Array,
    columns: Array,
    a: Array,
    share: float,
    limits: Array,
    new_starts: Array,
    new_columns: Array,
) -> int:
    """The pattern of the entries at or below their row's limit, among the owned unknowns."""
    count = 0
    for i in range(size):
        least = -1e-300
        for k in range(starts[i], starts[i + 1]):
            least = min(least, a[k] if columns[k] != i else 0.0)
        limits[i] = share * least
        for k in range(starts[i], starts[i + 1]):
            if a[k] <= share * least and columns[k] != i and columns[k] < size:
                new_columns[count] = columns[k]
                count += 1
        new_starts[i + 1] = count
    return count


@Kernel
def _interpolate(
    size: int,
    starts: Array,
    columns: Array,
    a: Array,
    limits: Array,
    numbers: Array,
    places: Array,
    new_starts: Array,
    new_columns: Array,
    weights: Array,
) -> int:
    """Solve a fine row for its unknown, given the coarse unknowns that it couples to strongly.

    A strong fine neighbour is replaced by its own mean over those, and any other neighbour by the
    unknown itself. `numbers` are the coarse columns, or −1.
    """
    count = 0
    for i in range(size):
        first = count
        if numbers[i] >= 0:
            new_columns[count], weights[count] = numbers[i], 1.0
            new_starts[i + 1] = count = count + 1
            continue
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if numbers[j] >= 0 and a[k] <= limits[i]:
                places[j], new_columns[count], weights[count] = count, numbers[j], a[k]
                count += 1
        diagonal = 0.0
        for k in range(starts[i], starts[i + 1]):
            j, total = columns[k], 0.0
            if places[j] >= first:
                continue
            if j != i and a[k] <= limits[i]:
                for m in range(starts[j], starts[j + 1]):
                    total += min(a[m], 0.0) if places[columns[m]] >= first else 0.0
            if total == 0:
                diagonal += a[k]
                continue
            for m in range(starts[j], starts[j + 1]):
                if places[columns[m]] >= first:
                    weights[places[columns[m]]] += min(a[m], 0.0) * (a[k] / total)
        for k in range(first, count):
            weights[k] *= -1 / diagonal if diagonal > 0 else 0.0
        new_starts[i + 1] = count
    return count


def galerkin_product(matrix: Sparse | Symmetric, interpolation: Sparse) -> Sparse:
    """PᵀAP, with sorted rows."""
    if isinstance(matrix, Symmetric):
        upper = _product(matrix.arrays, interpolation).T.tocsr()  # transposing sorts
        return upper + upper.T.tocsr()
    if pays(matrix.nnz):
        product = _product((*arrays_of(matrix), np.zeros(matrix.shape[0])), interpolation)
    else:
        product = (interpolation.T.tocsr() @ matrix) @ interpolation
    product.sort_indices()
    return product


def _product(matrix: tuple[Array, ...], interpolation: Sparse) -> Sparse:
    """Pᵀ(A + D/2)P, from the arrays of A and then the diagonal D."""
    fine, size = interpolation.shape
    arrays = (*arrays_of(interpolation.T.tocsr()), *matrix, *arrays_of(interpolation))
    work = [np.zeros(fine), np.full(fine, -1, np.int32), np.empty(fine + 1, np.int32)]
    work += [np.full(size, -1, np.int64)]
    starts, columns, entries = np.zeros(size + 1, np.int64), np.zeros(0, np.int32), np.zeros(0)
    done = 0
    while done < size:  # room that stays untouched costs nothing
        room, used = 2 * len(entries) + len(matrix[1]) + size, starts[done]
        older = columns[:used], entries[:used]
        columns, entries = np.empty(room, np.int32), np.empty(room)
        columns[:used], entries[:used] = older
        done = _triple_product(done, size, room, *arrays, *work, starts, columns, entries)
    shorten(starts[-1], columns, entries)
    return sp.csr_matrix((entries, columns, starts), (size, size))


@Kernel
def _triple_product(
    begin: int,
    size: int,
    room: int,
    r_starts: Array,
    r_columns: Array,
    r: Array,
    a_starts: Array,
    a_columns: Array,
    a: Array,
    diagonal: Array,
    p_starts: Array,
    p_columns: Array,
    p: Array,
    sums: Array,
    seen: Array,
    reached: Array,
    places: Array,
    starts: Array,
    columns: Array,
    entries: Array,
) -> int:
    """Rows of RAP, each through its row of RA. Returns the first for which there may be no room."""
    for row in range(begin, size):
        first = count = starts[row]
        if first + size > room:
            return row
        width = 0
        for k in range(r_starts[row], r_starts[row + 1]):
            i, weight = r_columns[k], r[k]
            sums[i] += 0.5 * weight * diagonal[i]
            reached[width] = i
            width += seen[i] != row
            seen[i] = row
            for m in range(a_starts[i], a_starts[i + 1]):
                j = a_columns[m]
                sums[j] += weight * a[m]
                reached[width] = j
                width += seen[j] != row
                seen[j] = row
        for k in range(width):
            j = reached[k]
            total, sums[j] = sums[j], 0.0
            for m in range(p_starts[j], p_starts[j + 1]):
                column = p_columns[m]
                if places[column] < first:
                    places[column], columns[count], entries[count] = count, column, 0.0
                    count += 1
                entries[places[column]] += total * p[m]
        starts[row + 1] = count
    return size
