import math

import numpy as np
import pytest

from pyproxgal import mfem
from pyproxgal.mesh.basis import collection, enriched_basis, nodal_basis
from pyproxgal.mesh.reference import SHAPES, mfem_rule, quadrature

shapes = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)


@shapes
@pytest.mark.parametrize(
    ("family", "degree"), [("H1", 1), ("H1", 7), ("L2", 0), ("L2", 3), ("L2_T1", 2)]
)
def test_bases_equal_mfems(shape, family, degree):
    elements = collection(family, degree, shape.dim)
    element = elements.FiniteElementForGeometry(shape.geometry)
    points = shape.clamp(np.random.default_rng(0).random((5, shape.dim)))
    basis, rule = nodal_basis(shape, degree, family), mfem_rule(points)
    values, slopes = mfem.Vector(basis.size), mfem.DenseMatrix(basis.size, shape.dim)
    for q in range(len(points)):
        element.CalcShape(rule.IntPoint(q), values)
        element.CalcDShape(rule.IntPoint(q), slopes)
        assert basis.values(points)[q] == pytest.approx(values.GetDataArray(), abs=1e-10)
        assert pytest.approx(slopes.GetDataArray(), abs=1e-8) == basis.derivatives(points)[:, q].T


@shapes
@pytest.mark.parametrize("degree", [0, 5, 20, 23])
def test_rules_are_positive_and_exact(shape, degree):
    points, weights = quadrature(shape, degree)
    assert weights.min() > 0
    values, exact = np.ones(len(weights)), 1.0
    for factor in shape.split(points):
        dim = factor.shape[1]
        powers = np.random.default_rng(degree).multinomial(degree, [1 / dim] * dim)
        values *= (factor**powers).prod(axis=1)
        exact *= math.prod(map(math.factorial, powers)) / math.factorial(degree + dim)
    assert weights @ values == pytest.approx(exact, rel=1e-11)


@shapes
def test_face_rules_obey_the_divergence_theorem(shape):
    flux = 0.0
    for face in range(len(shape.faces)):
        points, weights = shape.face_rule(face, 3)
        flux += weights @ (points**2 @ shape.normal(face))
    points, weights = quadrature(shape, 3)
    assert flux == pytest.approx(weights @ (2 * points.sum(axis=1)))


@shapes
def test_bubble_bases_have_the_lower_degree_on_the_boundary(shape):
    low, basis = nodal_basis(shape, 2), enriched_basis(shape, 2, 5)
    assert basis.values(basis.nodes) == pytest.approx(np.eye(basis.size), abs=1e-11)
    for face in range(len(shape.faces)):
        points = shape.face_rule(face, 8).points
        expected = np.pad(
            low.values(points)[:, : low.shared], ((0, 0), (0, basis.size - low.shared))
        )
        assert basis.values(points) == pytest.approx(expected, abs=1e-11)
