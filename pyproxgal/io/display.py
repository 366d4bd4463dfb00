"""MFEM grid functions that stand for fields in GLVis.

An interpolant of exp ψ or expit ψ overshoots. A polynomial in Bernstein's basis lies between its
least and its greatest coefficient, so clipping those keeps it within bounds at every point.
"""

from functools import cache
from typing import Any

import numpy as np

from .._typing import Array
from ..constraints.bounds.fields import Bounded, ClippedLatent
from ..engines.arrays import nodal_view, view
from ..engines.runtime import mfem
from ..fem.data import bounds_at
from ..fem.functions import Function, Polynomial
from ..mesh.basis import apply_table, nodal_basis
from ..mesh.reference import Shape, mfem_rule

_HIGHEST_DEGREE = 8  # beyond it, the change of basis amplifies round-off too much
_CHEAP = 200_000  # coefficients in all that may be spent on a higher degree
_SWEEPS = 40


def displayed(field: Function) -> Any:
    """The field itself if it is a polynomial, and else an approximation within its bounds."""
    if isinstance(field, Polynomial) and not isinstance(field, ClippedLatent):
        return field.grid_function
    domain, engine = field.domain, field.domain.engine
    degree = max(field.degree, 1)
    if field.degree and domain.cells * (degree + 3) ** domain.dim <= _CHEAP:
        degree += 2
    degree = min(degree, _HIGHEST_DEGREE)
    nodes = domain.at_nodes([nodal_basis(g.shape, degree, "L2_T1") for g in domain.groups])
    samples = nodes.cut(field.at(nodes))
    bounds: tuple[Any, Any] = field.bounds if isinstance(field, Bounded) else (None, None)
    limits = [
        b if b is None else nodes.cut(b)
        for b in bounds_at(bounds[0], bounds[1], nodes, *field.leading)
    ]

    elements = _bernstein(degree, domain.dim)
    function = engine.grid_function(engine.space(domain.mesh, elements, *field.leading))
    function._mesh = domain.mesh
    for g, (group, values) in enumerate(zip(domain.groups, samples, strict=True)):
        table = _bernstein_values(group.shape, degree)
        if all(bound is None for bound in bounds):
            low, high = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        else:
            low, high = (
                far if limit is None else _interpolate(table, limit[g])
                for limit, far in zip(limits, (-np.inf, np.inf), strict=True)
            )
        nodal_view(function)[:, group.dofs(function.FESpace())] = _fit(table, values, low, high)
    return function


def _interpolate(table: Array, values: Array) -> Array:
    first = values[..., :1]  # relative to it, a constant stays exact
    return first + apply_table(np.linalg.inv(table), values - first)


def _fit(table: Array, values: Array, low: Array, high: Array) -> Array:
    """Coefficients within limits whose polynomial is near the values, (cells, nodes).

    Where clipping spoils the interpolant, as at a steep front, projected gradient steps on the
    squared misfit start from local averages instead.
    """
    fit = np.clip(_interpolate(table, values), low, high)
    misfit = np.square(fit @ table.T - values).sum(axis=-1)
    rough = misfit > np.square(1e-4 * np.ptp(values, axis=-1) + 1e-12 * np.abs(values[..., 0]))
    values, low, high = (np.broadcast_to(a, fit.shape)[rough] for a in (values, low, high))
    average = table / table.sum(axis=0)
    other = np.zeros_like(values)
    for _ in range(_SWEEPS):
        other = np.clip(other + (values - other @ table.T) @ average, low, high)
    better = np.square(other @ table.T - values).sum(axis=-1) < misfit[rough]
    fit[rough] = np.where(better[:, None], other, fit[rough])
    return fit


def _bernstein(degree: int, dim: int) -> Any:
    return mfem.L2_FECollection(degree, dim, mfem.BasisType.Positive)


@cache
def _bernstein_values(shape: Shape, degree: int) -> Array:
    """The table (Lobatto nodes, functions)."""
    elements = _bernstein(degree, shape.dim)
    element = elements.FiniteElementForGeometry(shape.geometry)
    rule = mfem_rule(nodal_basis(shape, degree, "L2_T1").nodes)
    row, rows = mfem.Vector(element.GetDof()), []
    for index in range(rule.GetNPoints()):
        element.CalcShape(rule.IntPoint(index), row)
        rows.append(view(row).copy())
    return np.array(rows)
