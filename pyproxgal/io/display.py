"""What GLVis gets for a field that is no polynomial: a mesh of subcells, and coefficients on it.

A field of the values −1, 0 and 1 is constant in each subcell. Any other is a quadratic in
Bernstein's basis. That lies between its least and its greatest coefficient, so limiting those keeps
it within the range of its samples, and within bounds, at every point.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Datum
from ..engines.arrays import view
from ..engines.runtime import mfem
from ..fem.data import bound_at
from ..fem.functions import Function
from ..mesh.basis import apply_table, nodal_basis
from ..mesh.domain import Domain
from ..mesh.reference import Shape, mfem_rule
from .subcells import on_lattice, steps, subcells

_BUDGET = 10_000  # quadratic subcells
_PROBE = np.array([[0.22, 0.17, 0.24]])  # where no quadratic basis function is near zero
_GRAIN = 300  # nodes, centres and the probe lie on a lattice of so many steps in a subcell


class Drawing(NamedTuple):
    steps: int
    degree: int
    coefficients: list[Array]  # (..., cells, subcells, functions) for each group


def drawing(field: Function) -> Drawing:
    domain = field.domain
    degree = max(field.degree, domain.degree)
    n = steps(domain, (degree + 1) // 2, _BUDGET, 2 * degree + 2)
    samples = at_nodes(domain, n, field.at)
    if not domain.engine.any(any(not np.isin(part, (-1, 0, 1)).all() for part in samples)):
        n = max(n, steps(domain, 1, 4 * _BUDGET, 8 * n))
        return Drawing(n, 0, _at(domain, n, lambda shape: shape.centre, field.at))
    coefficients = [
        np.clip(_bernstein(g.shape, part), part.min(-1, keepdims=True), part.max(-1, keepdims=True))
        for g, part in zip(domain.groups, samples, strict=True)
    ]
    bounds = zip(("lower", "upper"), getattr(field, "bounds", ()), strict=False)
    for name, bound in bounds:
        if bound is not None:
            limits = _limits(field, n, name, bound)
            limit = np.fmax if name == "lower" else np.fmin
            coefficients = [limit(*pair) for pair in zip(coefficients, limits, strict=True)]
    return Drawing(n, 2, coefficients)


def at_nodes(domain: Domain, n: int, function: Any) -> list[Array]:
    """Values at the quadratic nodes of the subcells, in the order of the family "L2_T1"."""
    return _at(domain, n, lambda shape: nodal_basis(shape, 2, "L2_T1").nodes, function)


def _at(domain: Domain, n: int, places: Any, function: Any) -> list[Array]:
    """Values at `places(shape)` in each subcell, as (..., cells, subcells, places)."""
    samples = []
    for group in domain.groups:
        lattice, corners = subcells(group.shape, n)
        inside = nodal_basis(group.shape, 1).values(places(group.shape)) @ lattice[corners]
        samples.append(on_lattice(np.rint(inside * n * _GRAIN).astype(int), n * _GRAIN))
    points = domain.in_every_cell([each.points for each in samples])
    parts = zip(points.cut(function(points)), samples, strict=True)
    return [part[..., each.corners] for part, each in parts]


def _limits(field: Function, n: int, name: str, bound: Datum) -> list[Array]:
    """The coefficients of a bound; NaN where no quadratic describes it, as at a jump."""
    domain, limits = field.domain, []
    values = lambda points: bound_at(bound, points, name, *field.leading)
    probes = _at(domain, n, lambda shape: _PROBE[:, : shape.dim], values)
    for group, samples, probe in zip(
        domain.groups, at_nodes(domain, n, values), probes, strict=True
    ):
        table = nodal_basis(group.shape, 2, "L2_T1").values(_PROBE[:, : domain.dim].copy())
        with np.errstate(invalid="ignore"):
            misfit = np.abs(apply_table(table, samples - probe))
            smooth = misfit <= 1e-3 * np.ptp(samples, axis=-1, keepdims=True)
            limits.append(np.where(smooth, _bernstein(group.shape, samples), np.nan))
    return limits


def _bernstein(shape: Shape, values: Array) -> Array:
    first = values[..., :1]  # relative to it, a constant stays exact
    return first + apply_table(_to_bernstein(shape), values - first)


@cache
def _to_bernstein(shape: Shape) -> Array:
    elements = mfem.L2_FECollection(2, shape.dim, mfem.BasisType.Positive)
    element = elements.FiniteElementForGeometry(shape.geometry)
    rule = mfem_rule(nodal_basis(shape, 2, "L2_T1").nodes)
    row, rows = mfem.Vector(element.GetDof()), []
    for index in range(rule.GetNPoints()):
        element.CalcShape(rule.IntPoint(index), row)
        rows.append(view(row).copy())
    return np.linalg.inv(rows)
