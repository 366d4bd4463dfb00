"""Functions that live on parts of the boundary.

They are made of polynomials on the cells, so they are located, drawn and stored like any other.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..linalg.dense import join
from ..mesh.boundary import Boundary, FaceQuadrature
from ..mesh.domain import Domain, Points
from .functions import Polynomial

_ON = 1e-9
# A point counts as lying on a patch as long as the marks exceed this, and takes the value that the
# patch has next to it. So points of a curved boundary that the mesh only approximates are served.
_NEAR = 0.6


class Sides(Boundary):
    """Faces that are given by one bit for each side of each cell."""

    def __init__(self, domain: Domain, bits: Sequence[Array]) -> None:
        found = [np.zeros((3, 0), dtype=int)]
        for g, part in enumerate(bits):
            cells, sides = np.nonzero(part[:, None] >> np.arange(6) & 1)
            found.append(np.array([np.full(len(cells), g), cells, sides]))
        self.domain = domain
        self.groups, self.cells, self.sides = np.hstack(found)
        self.all = np.ones(len(self.cells), dtype=bool)


class SurfaceRule(FaceQuadrature):
    def __init__(self, sides: Sides, degree: int) -> None:
        super().__init__(sides, sides.all, degree)

    def integrate(self, values: Array) -> Any:
        return self.engine.sum(values @ self.weights)


class Patch(NamedTuple):
    """A set of faces."""

    marks: Polynomial  # continuous: 1 at the nodes on the faces, and 0 at all others
    sides: Polynomial  # constant in each cell: the sum of 2^side over its faces

    @property
    def bits(self) -> list[Array]:
        return [np.rint(part[:, 0]).astype(int) for part in self.sides.coefficients]

    def rule(self, degree: int) -> SurfaceRule:
        return SurfaceRule(Sides(self.marks.domain, self.bits), degree)

    def holds(self, points: Points) -> Array:
        """The mask of the points on the faces, from whichever cell they are seen. Local."""
        on = np.abs(self.marks.at(points) - 1) < _ON
        if self.marks.degree > 1:
            return on
        # Linear marks are 1 all over a corner's cell, if all its vertices are on the faces.
        bits, parts = self.bits, []
        for (g, cells, reference), shape in zip(points.blocks, points.shapes, strict=True):
            own, cell = bits[g][cells, None], points.domain.groups[g].shape
            parts.append(np.broadcast_to(own == 0, shape))
            for side in range(len(cell.faces)):
                height = (reference - cell.face_frame(side)[0]) @ cell.normal(side)
                parts[-1] = parts[-1] | ((own >> side & 1 > 0) & (np.abs(height) < _ON))
        return on & (join(parts) > 0)

    def stored(self, name: str) -> dict[str, Polynomial]:
        return {f"{name}.marks": self.marks, f"{name}.sides": self.sides}

    @classmethod
    def restored(cls, name: str, functions: dict[str, Polynomial]) -> "Patch":
        return cls(functions[f"{name}.marks"], functions[f"{name}.sides"])


class Layer(NamedTuple):
    """A function on a patch: `values`, or factor·max(values, 0). Both vanish at other nodes."""

    patch: Patch
    values: Polynomial
    factor: Polynomial | None = None

    def at(self, points: Points) -> tuple[Array, Array]:
        """The values, and how far each point is from the patch, in shares of a cell."""
        marks = self.patch.marks.at(points)
        fade = np.where(marks > _NEAR, 1 / np.maximum(marks, _NEAR), 0)
        values = fade * self.values.at(points)
        if self.factor is not None:
            values = np.maximum(values, 0) * np.maximum(fade * self.factor.at(points), 0)
        return values, np.where(marks > _NEAR, np.abs(marks - 1), np.inf)


class SurfaceFunction(Polynomial):
    """The nearest layer's value, and zero away from all. As a polynomial, it is the interpolant."""

    def __init__(self, name: str, layers: Sequence[Layer]) -> None:
        self.layers, f = layers, layers[0].values
        super().__init__(f.domain, name, f.family, f.degree, f.bases, [], *f.leading)
        nodes = f.domain.at_nodes(f.bases)
        self.coefficients = nodes.cut(self.at(nodes))

    def at(self, points: Points) -> Array:
        values, nearest = self.layers[0].at(points)
        for layer in self.layers[1:]:
            other, distance = layer.at(points)
            tied = (distance <= nearest + _ON) & (other > values)
            values = np.where(tied | (distance < nearest - _ON), other, values)
            nearest = np.minimum(nearest, distance)
        return values

    @property
    def sides(self) -> Sides:
        groups = zip(*(layer.patch.bits for layer in self.layers), strict=True)
        return Sides(self.domain, [np.bitwise_or.reduce(bits) for bits in groups])

    def quadrature(self) -> Any:
        return SurfaceRule(self.sides, clipped_degree(self.degree))

    def stored(self) -> dict[str, Polynomial]:
        functions: dict[str, Polynomial] = {}
        for number, (patch, values, factor) in enumerate(self.layers):
            name = f"{self.name}.{number}"
            functions |= patch.stored(name) | {name: values}
            if factor is not None:
                functions[f"{name}.factor"] = factor
        return functions

    @classmethod
    def restored(cls, name: str, functions: dict[str, Polynomial]) -> "SurfaceFunction":
        layers: list[Layer] = []
        while (key := f"{name}.{len(layers)}") in functions or not layers:
            patch = Patch.restored(key, functions)
            layers.append(Layer(patch, functions[key], functions.get(f"{key}.factor")))
        return cls(name, layers)


def clipped_degree(degree: int) -> int:
    """Of a rule for a polynomial's positive part, which has kinks unless it is linear."""
    return 7 if degree == 1 else 4 * degree + 9


def largest(values: Array, points: Points) -> tuple[float, Array]:
    """The largest positive value on any rank, or zero, and its place."""
    found = 0.0, np.zeros(0)
    if values.max(initial=0) > 0:
        found = float(values.max()), points.coordinates()[:, values.argmax()]
    return max(points.engine.allgather(found), key=lambda pair: pair[0])
