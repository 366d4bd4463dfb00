"""Assembly against a loop over the cells."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyproxgal.linalg.half_pattern import HalfPattern
from pyproxgal.linalg.pattern import Pattern
from pyproxgal.linalg.rows import survey

pytestmark = pytest.mark.usefixtures("path")


@pytest.mark.parametrize(
    ("width", "shapes"), [(30, [(20, 3), (9, 4)]), (400, [(3, 300)]), (0, [(2, 2)])]
)
def test_cell_matrices_add_up_whatever_dofs_are_dropped_repeated_or_unused(width, shapes):
    rng = np.random.default_rng(0)
    indices = [rng.integers(width + 1, size=shape) for shape in shapes]
    pattern, expected = Pattern(indices, width), np.zeros((width + 1, width + 1))
    entries = pattern.blank_entries()
    for group, (count, dofs) in enumerate(shapes):
        some = rng.permutation(count)[:2]
        own = rng.normal(size=(count, dofs, dofs)).transpose(0, 2, 1)
        shared = np.broadcast_to(rng.normal(size=(dofs, dofs)), (2, dofs, dofs))
        for cells, blocks in (slice(None), own), (some, shared), (some[:0], own[:0]):
            pattern.add(entries, group, cells, blocks)
            for numbers, block in zip(indices[group][cells], blocks, strict=True):
                np.add.at(expected, np.ix_(numbers, numbers), block)
    matrix, expected = pattern.matrix(entries), sp.csr_matrix(expected[:-1, :-1])
    assert np.array_equal(matrix.indptr, expected.indptr)
    assert np.array_equal(matrix.indices, expected.indices)
    assert np.allclose(matrix.data, expected.data, rtol=0, atol=1e-13)


@pytest.mark.parametrize("shapes", [[(20, 3), (9, 4)], [(40, 25)]])
def test_half_of_a_sum_is_right_even_if_only_the_sum_is_symmetric(shapes):
    rng = np.random.default_rng(0)
    indices = [np.tile(rng.integers(31, size=shape), (2, 1)) for shape in shapes]
    whole, half = Pattern(indices, 30), HalfPattern(indices, 30)
    sums = whole.blank_entries(), half.blank_entries()
    for group, (count, dofs) in enumerate(shapes):
        blocks = rng.normal(size=(count, dofs, dofs))
        for pattern, entries in zip((whole, half), sums, strict=True):
            pattern.add(entries, group, slice(None), np.vstack([blocks, blocks.transpose(0, 2, 1)]))
    assert half.matrix(sums[1]).tocsr().toarray() == pytest.approx(whole.matrix(sums[0]).toarray())


def test_a_survey_finds_the_diagonal_and_the_rows_sizes():
    places, totals = survey(sp.csr_matrix([[2.0, -1, 0], [0, 0, 0], [-4, 1, -3]]))
    assert places.tolist() == [0, -1, 4]
    assert totals.tolist() == [3, 0, 8]
