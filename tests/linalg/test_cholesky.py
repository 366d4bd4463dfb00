"""The multifrontal factorization, against LAPACK on matrices that no mesh made."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyproxgal.linalg.cholesky import Cholesky
from pyproxgal.linalg.dissection import Dissection


def definite(size, seed):
    root = sp.random(size, size, min(2 / size, 1), random_state=seed)
    return (root @ root.T + 0.1 * sp.identity(size)).tocsr()


@pytest.mark.parametrize(("nodes", "components"), [(1, 1), (2, 3), (37, 1), (100, 2), (111, 3)])
@pytest.mark.parametrize("spread", [1, 0], ids=["anywhere", "at one point"])
def test_any_positions_and_any_sequence_of_patterns_give_the_solution(nodes, components, spread):
    random, size = np.random.default_rng(nodes), nodes * components
    cholesky, x = Cholesky(spread * random.random((2, nodes))), random.normal(size=size)
    for matrix in definite(size, 0), 3 * definite(size, 0), definite(size, 1), definite(size, 0):
        cholesky.factorize(matrix)
        assert cholesky.solve(matrix @ x) == pytest.approx(x, abs=1e-11)


@pytest.mark.parametrize("entry", [-1, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_refused(entry):
    matrix = definite(100, 0)
    matrix[50, 50] = entry
    with pytest.raises(ArithmeticError, match="positive definite"):
        Cholesky(np.arange(100.0)[None]).factorize(matrix)


def test_kept_unknowns_get_the_schur_complement():
    matrix, kept = definite(150, 2), np.arange(150) % 7 == 0
    cholesky = Cholesky(np.random.default_rng(0).random((3, 150)), kept)
    cholesky.factorize(matrix)
    unknowns, update = cholesky.update()
    dense = matrix.toarray()
    dense[np.ix_(unknowns, unknowns)] += update
    inverse = np.linalg.inv(matrix.toarray())[kept][:, kept]
    assert dense[kept][:, kept] @ inverse == pytest.approx(np.eye(kept.sum()), abs=1e-11)


def test_a_grid_of_quadratic_cells_is_cut_along_single_lines():
    line = sp.lil_matrix((33, 33))
    for first in range(0, 32, 2):
        line[first : first + 3, first : first + 3] = 1
    tree = Dissection(sp.kron(line, line, format="csr"), np.mgrid[:33, :33].reshape(2, -1) / 3)
    assert tree.pivots[-1] == 33 and tree.pivots[-2] == 16
