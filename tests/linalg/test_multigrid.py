"""The parts of a cycle against dense algebra, and its rate on hard matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

import pyproxgal as pg
from pyproxgal.engines import SERIAL
from pyproxgal.engines.hints import Hints
from pyproxgal.engines.numbering import Numbering
from pyproxgal.linalg.coarsening import classical_interpolation, galerkin_product
from pyproxgal.linalg.krylov import conjugate_gradients
from pyproxgal.linalg.matrix import Matrix
from pyproxgal.linalg.multigrid import multigrid
from pyproxgal.linalg.smoother import Smoother
from pyproxgal.linalg.symmetric import Symmetric

pytestmark = pytest.mark.usefixtures("path")


def shuffled(matrix):
    """The same matrix with each row stored backwards."""
    order = np.lexsort((-matrix.indices, matrix.tocoo().row))
    return sp.csr_matrix((matrix.data[order], matrix.indices[order], matrix.indptr), matrix.shape)


@pytest.mark.parametrize("store", [sp.csr_matrix, shuffled])
def test_the_sweeps_solve_with_the_triangles(store):
    rng = np.random.default_rng(0)
    half = sp.random(60, 60, 0.1, random_state=rng) + sp.diags(1 + rng.random(60))
    matrix = store((half + half.T).tocsr())
    dense, rhs = matrix.toarray(), rng.normal(size=60)
    numbering = Numbering(SERIAL, 60)
    smoother = Smoother(numbering, Matrix(numbering, matrix).halved().stored)
    x, residual = smoother.down(rhs)
    assert x == pytest.approx(np.linalg.solve(np.tril(dense), rhs))
    assert residual == pytest.approx(rhs - dense @ x)
    expected = x + np.linalg.solve(np.triu(dense), residual)
    assert smoother.up(rhs, x, residual) == pytest.approx(expected)


@pytest.mark.parametrize("density", [0, 0.002, 0.3])
def test_the_galerkin_product_is_the_triple_product_however_much_it_fills(density):
    rng = np.random.default_rng(1)
    matrix = sp.random(90, 90, 0.02, "csr", random_state=rng)
    interpolation = sp.random(90, 70, density, "csr", random_state=rng)
    dense = interpolation.toarray()
    product = galerkin_product(matrix, interpolation)
    assert product.toarray() == pytest.approx(dense.T @ matrix.toarray() @ dense)
    both = matrix + matrix.T
    product = galerkin_product(Symmetric.of(both), interpolation)
    assert product.toarray() == pytest.approx(dense.T @ both.toarray() @ dense)


@pytest.mark.parametrize("first", [0, 45, 60])
def test_half_of_a_matrix_acts_as_the_whole(first):
    half = sp.random(60, 60, 0.1, random_state=0)
    whole = (half - 2 * half.multiply(half > 0.5)).toarray()
    whole += whole.T
    matrix, x = Symmetric.of(shuffled(sp.csr_matrix(whole))), np.sin(np.arange(60))
    assert matrix @ x == pytest.approx(whole @ x)
    assert np.array_equal(matrix.last_rows(first).toarray(), whole[first:])
    some = np.arange(59, first - 1, -2)
    assert np.array_equal(matrix.block(some).toarray(), whole[np.ix_(some, some)])
    assert np.array_equal(matrix.tocsr().toarray(), whole)
    assert (np.diff(matrix.tocsr().tocoo().row * 60 + matrix.tocsr().indices) > 0).all()
    assert matrix.lower.totals + abs(matrix.diagonal()) == pytest.approx(abs(whole).sum(axis=1))


def quadratic_line(cells):
    """Stiffness and mass of quadratic elements, and the interpolation from their vertices."""
    stiffness, mass = np.zeros((2, 2 * cells + 1, 2 * cells + 1))
    linear = np.zeros((2 * cells + 1, cells + 1))
    for cell in range(cells):
        span = slice(2 * cell, 2 * cell + 3)
        stiffness[span, span] += np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3
        mass[span, span] += np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
        linear[span, cell : cell + 2] = [[1, 0], [0.5, 0.5], [0, 1]]
    return [sp.csr_matrix(m[1:-1, 1:-1]) for m in (stiffness, mass, linear)]


def test_classical_interpolation_keeps_constants_away_from_the_boundary():
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (30, 30))
    mass = sp.diags([1.0, 4, 1], [-1, 0, 1], (30, 30))
    matrix = (sp.kron(line, mass) + sp.kron(mass, line)).tocsr()
    interpolation = classical_interpolation(matrix)
    assert interpolation.shape == (900, 225)
    sums = (interpolation @ np.ones(225)).reshape(30, 30)
    assert sums[1:-1, 1:-1] == pytest.approx(1)


def test_the_stretched_cells_of_the_disk_take_few_cycles():
    result = pg.ObstacleProblem(pg.disk(5), load=1).solve(rtol=1e-5)
    assert 0 < result.history[0].krylov_iterations <= 8


@pytest.mark.parametrize("springs", ["none", "disk", "scattered", "all"])
def test_a_cycle_gains_most_of_a_digit_whatever_springs_hold_the_nodes(springs):
    stiffness, mass, linear = quadratic_line(40)
    x = np.linspace(-1, 1, stiffness.shape[0])
    rng = np.random.default_rng(2)
    radius = np.hypot(x, x[:, None]).ravel()
    held = {"none": 0 * radius, "disk": radius < 0.43, "all": 1 + 0 * radius}.get(
        springs, rng.random(len(radius)) < 0.01
    )
    local = sp.kron(stiffness, mass) + sp.kron(mass, stiffness) + sp.diags(1e9 * held)
    matrix = Matrix(Numbering(SERIAL, len(radius)), local.tocsr())
    cycle = multigrid(matrix, Hints(2, vertices=lambda: sp.kron(linear, linear, "csr")))
    exact = rng.normal(size=len(radius)) * (held == 0) + 1e-5
    outcome = conjugate_gradients(
        SERIAL, matrix.__matmul__, lambda r: cycle(r, matrix.local), matrix @ exact, 1e-9, 12
    )
    assert outcome.converged
    assert outcome.x == pytest.approx(exact, abs=1e-6)
