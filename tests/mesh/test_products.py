"""The shortcuts for cell matrices against the plain sums."""

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.mesh.basis import enriched_basis, nodal_basis
from pyproxgal.mesh.cells import cell_groups
from pyproxgal.mesh.products import products, slopes
from pyproxgal.mesh.reference import HEX, QUAD, SEGMENT, TET, TRIANGLE, WEDGE, quadrature


@pytest.mark.parametrize(
    ("shape", "trace", "degree"),
    [
        (SEGMENT, 30, 30),
        (TRIANGLE, 3, 3),
        (QUAD, 2, 2),
        (QUAD, 7, 7),
        (QUAD, 6, 7),
        (TET, 5, 5),
        (WEDGE, 3, 3),
        (HEX, 3, 3),
    ],
)
def test_products_are_the_sums_over_the_points(shape, trace, degree):
    basis, other = enriched_basis(shape, trace, degree), nodal_basis(shape, degree - 1, "L2")
    points, dim = quadrature(shape, 2 * degree + 2).points, shape.dim
    weights = np.random.default_rng(0).normal(size=(3, dim, dim, len(points)))
    table = basis.derivatives(points)
    expected = np.einsum("eklq,kqi,lqj->eij", weights, table, table, optimize=True)
    found = products(basis, basis, 2 * degree + 2, slopes(dim))(weights.reshape(3, -1))
    assert np.allclose(found, expected, rtol=0, atol=1e-11 * np.abs(expected).max())
    expected = (other.values(points).T * weights[:, 0, 0, None]) @ basis.values(points)
    found = products(other, basis, 2 * degree + 2)(weights[:, 0, 0])
    assert np.allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("bend", [0, 1e-9])
def test_sheared_cells_are_affine_and_slightly_bent_ones_are_not(degree, bend):
    mesh = pg.rectangle(3, 2)
    mesh.SetCurvature(degree)
    nodes = mesh.GetNodes().GetDataArray().reshape(-1, 2)
    nodes[:, 0] += 0.7 * nodes[:, 1]
    nodes[-1, 1] += bend
    assert cell_groups(mesh)[0].affine == (bend == 0)
