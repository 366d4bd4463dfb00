"""Evaluate a datum, whatever its kind, at many points at once."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Datum
from ..engines.arrays import view
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.callables import call, shaped
from ..mesh.cells import describe_point
from ..mesh.domain import Points, Quadrature
from ..mesh.reference import mfem_rule
from .functions import Function, Holder, function_of
from .regions import by_region, merged

NO_BOUND = 1e19
_KINDS = "a number, a callable, a Field, {region: datum}, or an MFEM coefficient or grid function"


@dataclass(frozen=True)
class Shifted:
    """A datum less an offset."""

    datum: Datum
    offset: float


def is_plain_callable(datum: Datum) -> bool:
    """A function of the points alone. Fields and some of MFEM's objects can be called too."""
    theirs = mfem.Coefficient | mfem.VectorCoefficient | mfem.MatrixCoefficient | mfem.Vector
    return callable(datum) and not isinstance(datum, Holder | theirs)


def is_constant(values: Array) -> bool:
    """Whether `evaluate` returned one value for all points. Local."""
    return values.strides[-1] == 0


def distinct(values: Array) -> Array:
    """One point's values for a constant, and else all."""
    return values[..., :1] if is_constant(values) else values


def evaluate(
    datum: Datum,
    points: Points,
    name: str,
    components: int | None = None,
    elsewhere: float | None = None,
) -> Array:
    """Finite values as (points,), or (components, points). A constant takes no memory.

    `elsewhere` is the value in the cells that {region: datum} leaves out; None refuses those.
    Collective, because a datum may be, or may call, a distributed field.
    """
    with points.engine.together():
        values = _evaluate(datum, points, name, components, elsewhere)
    bad = ~np.isfinite(distinct(values))
    refuse(points, bad, f"{name} is NaN or infinite at {{where}}. It must be finite.")
    return values


def bound_at(datum: Datum, points: Points, name: str, components: int | None = None) -> Array:
    """The values of "lower" or "upper". Where there is no bound, they are infinite."""
    sign = -1 if "lower" in name else 1
    if isinstance(datum, dict):
        datum = {region: sign * np.inf if own is None else own for region, own in datum.items()}
    with points.engine.together():
        values = _evaluate(datum, points, name, components, sign * np.inf)
    outwards = sign * distinct(values)
    message = f"{name} is NaN or infinite at {{where}}. For no bound there, use {sign * np.inf}."
    refuse(points, ~(outwards > -np.inf), message)
    if (outwards >= NO_BOUND).any():
        unbounded = np.where(outwards >= NO_BOUND, sign * np.inf, distinct(values))
        return np.broadcast_to(unbounded, values.shape)
    return values


def bounds_at(
    lower: Datum, upper: Datum, points: Points, components: int | None = None
) -> tuple[Array | None, Array | None]:
    return (
        None if lower is None else bound_at(lower, points, "lower", components),
        None if upper is None else bound_at(upper, points, "upper", components),
    )


def refuse(points: Points, bad: Array, message: str, *values: Array) -> None:
    """Raise on all ranks at the first bad point. The message takes {where} and the values."""
    with points.engine.together():
        if bad.any():
            index = np.unravel_index(np.argmax(bad), bad.shape)
            where = describe_point(points.coordinates()[:, index[-1]])
            raise InputError(message.format(*(f"{v[index]:.6g}" for v in values), where=where))


def snapshot(datum: Datum) -> Datum:
    """A field or a grid function as a `Function`, which later changes do not reach."""
    if isinstance(datum, Holder):
        return datum._function
    if isinstance(datum, dict):
        return {region: snapshot(entry) for region, entry in datum.items()}
    if isinstance(datum, tuple | list):
        return [snapshot(entry) for entry in datum]
    if isinstance(datum, mfem.GridFunctionCoefficient | mfem.VectorGridFunctionCoefficient):
        datum = datum._function if hasattr(datum, "_function") else datum.GetGridFunction()
    return function_of(datum) if isinstance(datum, mfem.GridFunction) else datum


def _evaluate(
    datum: Datum, points: Points, name: str, components: int | None, elsewhere: float | None
) -> Array:
    shape = (points.size,) if components is None else (components, points.size)
    if isinstance(datum, Shifted):
        return _evaluate(datum.datum, points, name, components, elsewhere) - datum.offset
    if isinstance(datum, mfem.DeltaCoefficient | mfem.VectorDeltaCoefficient):
        raise InputError(
            f"{name} cannot take a DeltaCoefficient here. Only a scalar problem's whole load "
            "can be one; otherwise use point_sources, or force."
        )
    if isinstance(datum, dict):
        own = lambda entry, where: _evaluate(entry, where, name, components, elsewhere)
        return merged(by_region(datum, points, name, own, elsewhere))
    datum = datum if isinstance(datum, tuple | list) else snapshot(datum)
    if isinstance(datum, Function):
        return shaped(datum.sample(points), shape, name)
    if isinstance(datum, mfem.Coefficient | mfem.VectorCoefficient):
        return shaped(_from_coefficient(datum, points, name), shape, name)
    if callable(datum):
        return call(datum, points, name, shape[:-1])
    if isinstance(datum, np.ndarray) and datum.ndim == 0:
        datum = datum.item()
    if isinstance(datum, numbers.Real) and (components in (None, 1) or datum in (0, elsewhere)):
        return np.broadcast_to(float(datum), shape)
    if components is not None and isinstance(datum, tuple | list | np.ndarray):
        if len(datum) != components:
            raise InputError(f"{name} needs {components} components, but has {len(datum)}.")
        rows = [_evaluate(entry, points, name, None, elsewhere) for entry in datum]
        if all(isinstance(entry, numbers.Real) for entry in datum):
            return np.broadcast_to(np.array(datum, dtype=float)[:, None], shape)
        return np.array(rows)
    kind = _KINDS if components is None else f"a vector of {components} components"
    raise InputError(f"{name} must be {kind}, not {datum!r}.")


def _from_coefficient(coefficient: Any, points: Points, name: str) -> Array:
    vector = isinstance(coefficient, mfem.VectorCoefficient)
    width = coefficient.GetVDim() if vector else 1
    parts = []
    for (g, cells, reference), shape in zip(points.blocks, points.shapes, strict=True):
        groups = points.domain.groups
        mesh, ids = points.domain.source_cells(groups[g].ids[cells])
        if isinstance(coefficient, mfem.PWConstCoefficient) and (
            coefficient.GetNConst() < mesh.attributes.Max()
        ):
            raise InputError(f"{name} has fewer constants than the mesh has attributes.")
        # MFEM's own loop may assume a tensor-product rule, and recurses on Python subclasses.
        compiled = type(coefficient).__module__.startswith("mfem.")
        compiled |= getattr(coefficient, "_runs_compiled", False)
        whole = len(ids) == mesh.GetNE() and mesh.NURBSext is None
        if compiled and whole and isinstance(points, Quadrature):
            rule = mfem_rule(reference)
            space = mfem.QuadratureSpace(mesh, rule)
            function = mfem.QuadratureFunction(space, width)
            coefficient.Project(function)
            values = view(function).reshape(*shape, width).copy()
        else:
            values = _cell_by_cell(coefficient, mesh, ids, reference, width)
        parts.append(np.moveaxis(values, -1, 0))
    joined = join(parts, (width,))
    return joined if vector else joined[0]


def _cell_by_cell(coefficient: Any, mesh: Any, ids: Array, reference: Array, width: int) -> Array:
    values = np.empty((len(ids), reference.shape[-2], width))
    shared = mfem_rule(reference) if reference.ndim == 2 else None
    vector = mfem.Vector(width) if isinstance(coefficient, mfem.VectorCoefficient) else None
    for e, cell in enumerate(ids.tolist()):
        rule = mfem_rule(reference[e]) if shared is None else shared
        transformation = mesh.GetElementTransformation(cell)
        for q in range(values.shape[1]):
            point = rule.IntPoint(q)
            transformation.SetIntPoint(point)
            if vector is None:
                values[e, q] = coefficient.Eval(transformation, point)
            else:
                coefficient.Eval(vector, transformation, point)
                values[e, q] = view(vector)
    return values
