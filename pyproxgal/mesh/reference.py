"""MFEM's reference cells and quadrature rules on them."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..engines.runtime import mfem

_LAST_TABULATED_DEGREE = 20  # beyond it, MFEM's simplex rules have negative weights


class Rule(NamedTuple):
    points: Array  # (count, dim)
    weights: Array


@dataclass(frozen=True)
class Shape:
    """A reference cell: a product of simplices, whose dimensions are the `factors`."""

    name: str
    geometry: int
    factors: tuple[int, ...]
    faces: tuple[tuple[int, ...], ...]  # the vertices of each face, in MFEM's order

    @property
    def dim(self) -> int:
        return sum(self.factors)

    @cached_property
    def vertices(self) -> Array:
        return points_of(mfem.Geometries.GetVertices(self.geometry), self.dim)

    @cached_property
    def centre(self) -> Array:
        return self.vertices.mean(axis=0, keepdims=True)

    def split(self, points: Array) -> list[Array]:
        """Views of the coordinates that belong to each factor."""
        return np.split(points, np.cumsum(self.factors)[:-1], axis=-1)

    def clamp(self, points: Array, margin: float = 0.0) -> Array:
        """Pull points into the cell, or to within a margin of it."""
        points = np.maximum(points, -margin)
        for factor in self.split(points):
            factor /= np.maximum(factor.sum(axis=-1, keepdims=True) / (1 + margin), 1)
        return points

    def face_frame(self, face: int) -> tuple[Array, Array]:
        """A face's origin, and the dim − 1 edges along which it is parametrized."""
        corners = self.vertices[list(self.faces[face])]
        return corners[0], (corners - corners[0])[[1, -1][: self.dim - 1]]

    def normal(self, face: int) -> Array:
        """The outward normal of a face, as long as its parametrization stretches area."""
        origin, edges = self.face_frame(face)
        normal = np.array([np.linalg.det(np.vstack([axis, edges])) for axis in np.eye(self.dim)])
        return normal * np.sign(normal @ (origin - self.centre[0]))

    def on_face(self, face: int, points: Array) -> Array:
        return np.abs((points - self.face_frame(face)[0]) @ self.normal(face)) < 1e-12

    def face_rule(self, face: int, degree: int) -> Rule:
        """A rule on a face, in the cell's coordinates. Its weights leave out `normal`'s length."""
        origin, edges = self.face_frame(face)
        if self.dim == 1:
            return Rule(origin[None], np.ones(1))
        points, weights = quadrature(shape_of(self.dim - 1, len(self.faces[face])), degree)
        return Rule(origin + points @ edges, weights)


_Geometry = mfem.Geometry
SEGMENT = Shape("segment", _Geometry.SEGMENT, (1,), ((0,), (1,)))
TRIANGLE = Shape("triangle", _Geometry.TRIANGLE, (2,), ((0, 1), (1, 2), (2, 0)))
QUAD = Shape("quad", _Geometry.SQUARE, (1, 1), ((0, 1), (1, 2), (2, 3), (3, 0)))
TET = Shape("tet", _Geometry.TETRAHEDRON, (3,), ((1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)))
WEDGE = Shape(
    "wedge",
    _Geometry.PRISM,
    (2, 1),
    ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
)
HEX = Shape(
    "hex",
    _Geometry.CUBE,
    (1, 1, 1),
    ((3, 2, 1, 0), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7), (4, 5, 6, 7)),
)
SHAPES = (SEGMENT, TRIANGLE, QUAD, TET, WEDGE, HEX)


def shape_of(dim: int, vertices: int) -> Shape:
    return next(s for s in SHAPES if s.dim == dim and len(s.vertices) == vertices)


def points_of(rule: Any, dim: int) -> Array:
    """The points of an MFEM integration rule, as (count, dim)."""
    points = (rule.IntPoint(i) for i in range(rule.GetNPoints()))
    return np.array([(p.x, p.y, p.z)[:dim] for p in points])


def mfem_rule(points: Array, weights: Array | None = None) -> Any:
    rule = mfem.IntegrationRule(len(points))
    for i, point in enumerate(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).tolist()):
        rule.IntPoint(i).Set(*point, 1.0 if weights is None else float(weights[i]))
    return rule


def _product(first: Rule, second: Rule) -> Rule:
    """The tensor product, with the first rule's index running fastest."""
    m, n = len(first.weights), len(second.weights)
    points = np.hstack([np.tile(first.points, (n, 1)), np.repeat(second.points, m, axis=0)])
    return Rule(points, np.outer(second.weights, first.weights).ravel())


def _simplex_rule(dim: int, degree: int) -> Rule:
    if dim == 1:
        points, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        return Rule((points[:, None] + 1) / 2, weights / 2)
    if degree <= _LAST_TABULATED_DEGREE:
        rule = mfem.IntRules.Get((TRIANGLE if dim == 2 else TET).geometry, degree)
        weights = np.array(rule.GetWeights().ToList())
        if weights.min() > 0:  # MFEM 4.8 has negative ones at low degrees too
            return Rule(points_of(rule, dim), weights)
    # Collapse a prism over the simplex one dimension down.
    points, weights = _product(_simplex_rule(dim - 1, degree), _simplex_rule(1, degree + dim - 1))
    shrink = 1 - points[:, -1]
    points[:, :-1] *= shrink[:, None]
    return Rule(points, weights * shrink ** (dim - 1))


@cache
def quadrature(shape: Shape, degree: int) -> Rule:
    """A rule with positive weights, exact to this degree on each factor of the shape."""
    rule = _simplex_rule(shape.factors[0], degree)
    for dim in shape.factors[1:]:
        rule = _product(rule, _simplex_rule(dim, degree))
    return rule
