"""MFEM's nodal bases, evaluated at many points at once."""

from collections.abc import Iterator
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from .._typing import Array
from ..engines.runtime import mfem
from .reference import SEGMENT, Shape, points_of

_COMPLEX_STEP = 1e-30


def _jacobi(degree: int, a: int, t: Array, s: Array) -> Iterator[Array]:
    """sⁿ·Pₙ^(a,0)(t/s) for n up to the degree, without dividing by s."""
    older, old = np.ones_like(t), ((a + 2) * t + a * s) / 2
    yield older
    for n in range(2, degree + 2):
        yield old
        if n <= degree:
            m = 2 * n + a
            new = (m - 1) * (m * (m - 2) * t + a * a * s) * old
            new -= 2 * (n + a - 1) * (n - 1) * m * s * s * older
            older, old = old, new / (2 * n * (n + a) * (m - 2))


def _simplex_modes(degree: int, points: Array) -> Array:
    """Dubiner's orthogonal polynomials on a simplex, as (modes, points)."""
    modes = [(0, np.ones(len(points), dtype=points.dtype))]
    for axis in range(points.shape[1]):
        s = 1 - points[:, axis + 1 :].sum(axis=1)
        t = 2 * points[:, axis] - s
        modes = [
            (used + n, mode * factor)
            for used, mode in modes
            for n, factor in enumerate(_jacobi(degree - used, 2 * used + axis, t, s))
        ]
    return np.array([mode for _, mode in modes])


def _modes(shape: Shape, degree: int, points: Array) -> Array:
    """Orthogonal polynomials on any shape, as (points, modes)."""
    first, *others = (_simplex_modes(degree, factor) for factor in shape.split(points))
    for other in others:
        first = (first[:, None] * other).reshape(len(first) * len(other), len(points))
    return first.T


class Basis:
    """Polynomials on a reference cell, each 1 at its own node and 0 at the others.

    Reference points come as (count, dim), the same in every cell, or as (cells, count, dim).
    """

    def __init__(self, shape: Shape, degree: int, nodes: Array, modal: Array) -> None:
        self.shape = shape
        self.degree = degree
        self.nodes = nodes
        self.modal = modal  # modes × functions
        self.size = len(nodes)

    @cached_property
    def shared(self) -> int:
        """How many nodes lie on the cell's boundary. In an H1 basis they come first."""
        faces = range(len(self.shape.faces))
        return int(np.any([self.shape.on_face(f, self.nodes) for f in faces], axis=0).sum())

    @cached_property
    def lattice(self) -> tuple[Array, Array] | None:
        """For a tensor product in 2D or 3D: the nodes on an axis, and each function's on each."""
        count = self.degree + 1
        if self.shape.factors not in ((1, 1), (1, 1, 1)) or self.size != count**self.shape.dim:
            return None
        line = np.sort(self.nodes[:, 0])[:: self.size // count]
        return line, np.abs(self.nodes[..., None] - line).argmin(axis=2)

    def values(self, points: Array) -> Array:
        """The table (points, functions)."""
        return _table(self, points.tobytes(), None)

    def derivatives(self, points: Array) -> Array:
        """The table (dim, points, functions)."""
        return np.array([_table(self, points.tobytes(), k) for k in range(self.shape.dim)])

    def _tabulate(self, points: Array, axis: int | None) -> Array:
        if axis is None:
            return _modes(self.shape, self.degree, points) @ self.modal
        shifted = points + 1j * _COMPLEX_STEP * np.eye(self.shape.dim)[axis]
        return (_modes(self.shape, self.degree, shifted).imag / _COMPLEX_STEP) @ self.modal

    @cached_property
    def differentiation(self) -> Array:
        """(dim, nodes, functions): a full basis's coefficients to those of its derivatives."""
        return self.derivatives(self.nodes)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        """(..., cells, functions) to (..., cells, points)."""
        if points.ndim == 2:
            return apply_table(self.values(points), coefficients)
        result = np.empty((*coefficients.shape[:-1], points.shape[1]))
        step = max(1, 2**18 // (self.size * points.shape[1]))
        for start in range(0, len(points), step):
            span = slice(start, start + step)
            table = self._tabulate(points[span].reshape(-1, self.shape.dim), None)
            table = table.reshape(-1, points.shape[1], self.size)
            result[..., span, :] = np.einsum("...ej,eqj->...eq", coefficients[..., span, :], table)
        return result

    def gradient(self, coefficients: Array, points: Array) -> Array:
        """(..., cells, functions) to (dim, ..., cells, points), on the reference cell.

        Points that differ from cell to cell need a full basis, not one with bubbles.
        """
        if points.ndim == 2:
            return np.array([apply_table(t, coefficients) for t in self.derivatives(points)])
        slopes = np.array([apply_table(t, coefficients) for t in self.differentiation])
        return self.evaluate(slopes, points)


def lagrange(nodes: Array, points: Array) -> tuple[Array, Array]:
    """The values and the derivatives of the nodal basis on a segment, as (points, functions)."""
    degree = len(nodes) - 1
    basis = Basis(
        SEGMENT, degree, nodes[:, None], np.linalg.inv(_modes(SEGMENT, degree, nodes[:, None]))
    )
    return basis._tabulate(points[:, None], None), basis._tabulate(points[:, None], 0)


def apply_table(table: Array, coefficients: Array) -> Array:
    """coefficients @ table.T as one matrix product, whatever the leading axes."""
    product = coefficients.reshape(-1, table.shape[1]) @ table.T
    return product.reshape(*coefficients.shape[:-1], len(table))


@lru_cache(maxsize=256)
def _table(basis: Basis, points: bytes, axis: int | None) -> Array:
    return basis._tabulate(np.frombuffer(points).reshape(-1, basis.shape.dim), axis)


def collection(family: str, degree: int, dim: int) -> Any:
    """MFEM's collection: "H1", "L2" (Gauss nodes) or "L2_T1" (discontinuous, Lobatto nodes)."""
    if family == "H1":
        return mfem.H1_FECollection(degree, dim)
    nodes = mfem.BasisType.GaussLegendre if family == "L2" else mfem.BasisType.GaussLobatto
    return mfem.L2_FECollection(degree, dim, nodes)


def nodal_basis(shape: Shape, degree: int, family: str = "H1") -> Basis:
    """The basis of `collection(family, ...)`, in MFEM's order. Always the same object."""
    return _nodal_basis(shape, degree, family)


@cache
def _nodal_basis(shape: Shape, degree: int, family: str) -> Basis:
    elements = collection(family, degree, shape.dim)
    nodes = points_of(elements.FiniteElementForGeometry(shape.geometry).GetNodes(), shape.dim)
    return Basis(shape, degree, nodes, np.linalg.inv(_modes(shape, degree, nodes)))


@cache
def enriched_basis(shape: Shape, trace_degree: int, degree: int) -> Basis:
    """The H1 polynomials of a degree whose trace on the cell's boundary has a lower one."""
    full = nodal_basis(shape, degree)
    if trace_degree == degree:
        return full
    trace = nodal_basis(shape, trace_degree)
    on_boundary = trace.values(full.nodes[: full.shared])[:, : trace.shared]
    modal = np.hstack([full.modal[:, : full.shared] @ on_boundary, full.modal[:, full.shared :]])
    nodes = np.vstack([trace.nodes[: trace.shared], full.nodes[full.shared :]])
    return Basis(shape, degree, nodes, modal)
