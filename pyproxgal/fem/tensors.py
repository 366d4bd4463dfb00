"""Data that may be scalars, as (points,), or matrices, as (dim, dim, points)."""

from typing import Any

import numpy as np

from .._typing import Array, Datum
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.domain import Points
from ..mesh.reference import mfem_rule
from .data import distinct, evaluate, is_constant, is_plain_callable, refuse
from .regions import by_region, merged


def evaluate_tensor(datum: Datum, points: Points, name: str) -> Array:
    """Finite values. In 1D, a matrix becomes a scalar. Collective."""
    dim = points.domain.dim
    if isinstance(datum, dict):
        parts = by_region(datum, points, name, lambda d, p: evaluate_tensor(d, p, name), None)
        full = any(values.ndim > 1 for _, values in parts)
        return merged([(mask, as_matrix(v, dim) if full else v) for mask, v in parts])
    if isinstance(datum, mfem.MatrixCoefficient):
        with points.engine.together():
            rows = _from_coefficient(datum, points, name)
        refuse(points, ~np.isfinite(distinct(rows)), f"{name} is NaN or infinite at {{where}}.")
    elif isinstance(datum, tuple | list) or (isinstance(datum, np.ndarray) and datum.ndim):
        if (entries := _entries(datum, dim)) is None:
            raise InputError(
                f"{name} must be a scalar datum or a {dim} × {dim} matrix of them, not {datum!r}."
            )
        rows = evaluate(entries, points, name, dim * dim)
    elif is_plain_callable(datum):
        rows = _from_callable(datum, points, name)
    else:
        rows = evaluate(datum, points, name)
    if rows.ndim == 1 or dim == 1:
        return rows if rows.ndim == 1 else rows[0]
    matrices = distinct(rows).reshape(dim, dim, distinct(rows).shape[-1])
    return np.broadcast_to(matrices, (dim, dim, points.size))


def as_matrix(values: Array, dim: int) -> Array:
    return values if values.ndim > 1 else np.eye(dim)[..., None] * values


def applied(values: Array, vectors: Array) -> Array:
    """The product with vectors (dim, ...), at points that may have any shape."""
    if values.ndim < vectors.ndim:
        return values * vectors
    return np.einsum("ij...,j...->i...", values, vectors)


def extremes(values: Array) -> tuple[Array, Array]:
    """The least and the greatest eigenvalue of the symmetric part, at each point."""
    if values.ndim == 1:
        return values, values
    own = distinct(values)
    if len(own) == 2:
        mean = (own[0, 0] + own[1, 1]) / 2
        radius = np.hypot(own[0, 0] - own[1, 1], own[0, 1] + own[1, 0]) / 2
        least, greatest = mean - radius, mean + radius
    else:
        least, _, greatest = np.linalg.eigvalsh((own.T + own.transpose(2, 0, 1)) / 2).T
    least = np.where(np.abs(least) <= 1e-14 * greatest, 0, least)
    if is_constant(values):
        return np.broadcast_to(least, values.shape[2:]), np.broadcast_to(greatest, values.shape[2:])
    return least, greatest


def is_symmetric(values: Array) -> bool:
    """Up to round-off. Local."""
    if values.ndim == 1:
        return True
    own = distinct(values)
    return bool((np.abs(own - own.transpose(1, 0, 2)) <= 1e-13 * np.abs(np.trace(own))).all())


def row_by_row(datum: Datum, rows: int, dim: int) -> Datum:
    """A datum that gives matrices, as one that gives their entries."""
    if is_plain_callable(datum):
        return lambda x: row_by_row(datum(x), rows, dim)
    return _entries(datum, dim, rows) or datum


def _entries(value: Any, dim: int, rows: int | None = None) -> list[Any] | None:
    """Row by row, if the value is a matrix."""

    def listed(part: Any, count: int) -> bool:
        sequence = isinstance(part, tuple | list) or (isinstance(part, np.ndarray) and part.ndim)
        return bool(sequence) and len(part) == count

    if listed(value, rows or dim) and all(listed(row, dim) for row in value):
        return [entry for row in value for entry in row]
    return None


def _from_callable(function: Any, points: Points, name: str) -> Array:
    """Only a call shows whether it gives scalars or matrices."""
    dim, gave_matrix = points.domain.dim, False

    def scalar(x: Array) -> Any:
        nonlocal gave_matrix
        value = function(x)
        if (entries := _entries(value, dim)) is None:
            return value
        gave_matrix = dim > 1
        return 0.0 if gave_matrix else entries[0]

    def matrix(x: Array) -> Any:
        value = function(x)
        return _entries(value, dim) or [value * entry for entry in np.eye(dim).flat]

    values = evaluate(scalar, points, name)
    return evaluate(matrix, points, name, dim * dim) if points.engine.any(gave_matrix) else values


def _from_coefficient(coefficient: Any, points: Points, name: str) -> Array:
    """(dim², points), row by row."""
    domain, dim = points.domain, points.domain.dim
    if (size := (coefficient.GetHeight(), coefficient.GetWidth())) != (dim, dim):
        raise InputError(f"{name} must be {dim} × {dim}, but is {size[0]} × {size[1]}.")
    if type(coefficient) is mfem.MatrixConstantCoefficient:
        constant = np.array(coefficient.GetMatrix().GetDataArray()).reshape(-1, 1)
        return np.broadcast_to(constant, (dim * dim, points.size))
    parts, matrix = [], mfem.DenseMatrix(dim, dim)
    for (g, cells, reference), shape in zip(points.blocks, points.shapes, strict=True):
        mesh, ids = domain.source_cells(domain.groups[g].ids[cells])
        values = np.empty((dim, dim, *shape))
        shared = mfem_rule(reference) if reference.ndim == 2 else None
        for e, cell in enumerate(ids.tolist()):
            rule = mfem_rule(reference[e]) if shared is None else shared
            transformation = mesh.GetElementTransformation(cell)
            for q in range(shape[1]):
                transformation.SetIntPoint(rule.IntPoint(q))
                coefficient.Eval(matrix, transformation, rule.IntPoint(q))
                values[:, :, e, q] = matrix.GetDataArray()
        parts.append(values.reshape(dim * dim, *shape))
    return join(parts, (dim * dim,))
