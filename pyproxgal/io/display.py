"""MFEM grid functions that stand for fields in GLVis.

An interpolant of exp ψ or expit ψ overshoots. A polynomial in Bernstein's basis lies between its
least and its greatest coefficient, so clipping those keeps it within bounds at every point.
"""

import inspect
from functools import cache
from typing import Any

import numpy as np

from .._typing import Array
from ..engines.arrays import nodal_view, view
from ..engines.runtime import mfem
from ..fem.basis import apply_table, nodal_basis
from ..fem.equation import bounds_at
from ..fem.field import Field, PolynomialField
from ..fem.reference import Shape, mfem_rule
from ..fem.solution import ClippedField

_HIGHEST_DEGREE = 8  # beyond it, the change of basis amplifies round-off too much


def displayed(field: Field) -> Any:
    """The field itself if it is a polynomial, and else an approximation within its bounds."""
    if isinstance(field, PolynomialField) and not isinstance(field, ClippedField):
        return field.grid_function
    domain, engine = field._domain, field._domain.engine
    degree = min(max(field._degree, 2), _HIGHEST_DEGREE) if field._degree else 1
    nodes = domain.at_nodes([nodal_basis(g.shape, degree, "L2_T1") for g in domain.groups])
    samples = nodes.cut(field._at(nodes))
    bounds = _bounds(field)
    limits = [b if b is None else nodes.cut(b) for b in bounds_at(*bounds, nodes)]

    elements = _bernstein(degree, domain.dim)
    function = engine.grid_function(engine.space(domain.mesh, elements, *field._leading))
    function._mesh = domain.mesh
    for g, (group, values) in enumerate(zip(domain.groups, samples, strict=True)):
        table = _to_bernstein(group.shape, degree)
        if all(bound is None for bound in bounds):
            low, high = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        else:
            low, high = (
                far if limit is None else _convert(table, limit[g])
                for limit, far in zip(limits, (-np.inf, np.inf), strict=True)
            )
        coefficients = np.clip(_convert(table, values), low, high)
        nodal_view(function)[:, group.dofs(function.FESpace())] = coefficients
    return function


def _bounds(field: Field) -> tuple[Any, Any]:
    """The lower and upper bounds that `bounded_field` was given; None for other fields."""
    if not inspect.isfunction(field._values):
        return None, None
    given = inspect.getclosurevars(field._values).nonlocals
    return given.get("lower"), given.get("upper")


def _convert(table: Array, values: Array) -> Array:
    first = values[..., :1]  # relative to it, a constant stays exact
    return first + apply_table(table, values - first)


def _bernstein(degree: int, dim: int) -> Any:
    return mfem.L2_FECollection(degree, dim, mfem.BasisType.Positive)


@cache
def _to_bernstein(shape: Shape, degree: int) -> Array:
    """From values at the Lobatto nodes to Bernstein coefficients."""
    elements = _bernstein(degree, shape.dim)
    element = elements.FiniteElementForGeometry(shape.geometry)
    rule = mfem_rule(nodal_basis(shape, degree, "L2_T1").nodes)
    row, rows = mfem.Vector(element.GetDof()), []
    for index in range(rule.GetNPoints()):
        element.CalcShape(rule.IntPoint(index), row)
        rows.append(view(row).copy())
    return np.linalg.inv(rows)
