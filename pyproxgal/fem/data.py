"""Evaluate a datum, whatever its kind, at many points at once."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array, Datum
from ..engines.arrays import view
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import join
from .cells import describe_point
from .domain import Points, Quadrature
from .reference import mfem_rule

_KINDS = "a number, a callable, a Field, or an MFEM coefficient or grid function"


def is_constant(values: Array) -> bool:
    """Whether `evaluate` returned one value for all points. Local."""
    return values.strides[-1] == 0


def evaluate(datum: Datum, points: Points, name: str, components: int | None = None) -> Array:
    """Finite values as (points,), or (components, points). A constant takes no memory.

    Collective, because a datum may be, or may call, a distributed field.
    """
    with points.engine.together():
        values = _evaluate(datum, points, name, components)
        distinct = values[..., :1] if is_constant(values) else values
        if not np.isfinite(distinct).all():
            index = np.nonzero(~np.isfinite(distinct))[-1][0]
            where = describe_point(points.coordinates()[:, index])
            hint = " For no bound, pass None." if name in ("lower", "upper") else ""
            raise InputError(f"{name} is NaN or infinite at {where}. It must be finite.{hint}")
    return values


def _evaluate(datum: Datum, points: Points, name: str, components: int | None) -> Array:
    from .field import Field, field_of

    shape = (points.size,) if components is None else (components, points.size)
    if isinstance(datum, mfem.GridFunctionCoefficient | mfem.VectorGridFunctionCoefficient):
        datum = datum.GetGridFunction()
    if isinstance(datum, mfem.GridFunction):
        datum = field_of(datum)
    if isinstance(datum, Field):
        return _shaped(datum._sample(points), shape, name)
    if isinstance(datum, mfem.Coefficient | mfem.VectorCoefficient):
        return _shaped(_from_coefficient(datum, points, name), shape, name)
    if callable(datum):
        x = points.coordinates()
        if points.size == 0:  # call it all the same: it may hold a collective
            x = points.domain.box.mean(axis=0)[:, None]
            return _call_and_discard(datum, x, shape, name)
        return call(datum, x, name, components)
    if isinstance(datum, np.ndarray) and datum.ndim == 0:
        datum = datum.item()
    if isinstance(datum, numbers.Real) and (components in (None, 1) or datum == 0):
        return np.broadcast_to(float(datum), shape)
    if components is not None and isinstance(datum, tuple | list | np.ndarray):
        if len(datum) != components:
            raise InputError(f"{name} needs {components} components, but has {len(datum)}.")
        rows = [_evaluate(entry, points, name, None) for entry in datum]
        if all(isinstance(entry, numbers.Real) for entry in datum):
            return np.broadcast_to(np.array(datum, dtype=float)[:, None], shape)
        return np.array(rows)
    kind = _KINDS if components is None else f"a vector of {components} components"
    raise InputError(f"{name} must be {kind}, not {datum!r}.")


def _call_and_discard(function: Datum, x: Array, shape: tuple[int, ...], name: str) -> Array:
    try:
        call(function, x, name, shape[0] if len(shape) == 2 else None)
    except InputError as error:
        # The stand-in point may lie outside the domain, where the function need not work.
        if getattr(error.__cause__, "_shared", False):
            raise
    return np.zeros(shape)


def _shaped(values: Any, shape: tuple[int, ...], name: str) -> Array:
    """Broadcast what a datum returned, or say why its shape is wrong."""
    vector = len(shape) == 2
    try:
        if vector and isinstance(values, tuple | list) and len(values) == shape[0]:
            values = np.broadcast_arrays(*values)
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name} must give real numbers, but gave {_brief(values)}.")
        if vector and array.shape == shape[:1]:
            array = array[:, None]
        elif not vector and array.ndim == 2 and len(array) == 1:
            array = array[0]
        return np.broadcast_to(array.astype(float, copy=False), shape)
    except InputError:
        raise
    except ValueError:
        got = getattr(values, "shape", None)
        raise InputError(
            f"{name} has the wrong shape: for {shape[-1]} points it gave "
            f"{_brief(values) if got is None else f'shape {got}'}, and shape {shape} is needed."
        ) from None


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 60 else f"a {type(value).__name__}"


def call(function: Callable[..., Any], x: Array, name: str, components: int | None = None) -> Array:
    """Call a user's function on all points x, (dim, n), or point by point if it needs that."""
    leading = () if components is None else (components,)
    shape = (*leading, x.shape[1])
    x = x.view()
    x.flags.writeable = False
    # Branches that np.where discards may divide by zero; the values are checked afterwards.
    with np.errstate(all="ignore"):
        try:
            returned = function(x.copy())
        except Exception as error:
            if getattr(error, "_shared", False):
                raise InputError(f"{name} failed: {error}") from error
            return _point_by_point(function, x, name, leading, error)
        try:
            values = _shaped(returned, shape, name)
        except InputError as error:
            return _point_by_point(function, x, name, leading, error)
        if _mixes_points(function, x, values):
            try:
                return _point_by_point(function, x, name, leading, None)
            except InputError:
                pass  # it cannot take a single point, so it was meant for all of them
        return values


def _mixes_points(function: Callable[..., Any], x: Array, values: Array) -> bool:
    """Catch a function for one point that runs on many, wrongly, as `np.linalg.norm(x)` does."""
    mixes = False
    for index in (x.shape[1] // 3, x.shape[1] - 1):
        expected = values[..., index, None]
        try:
            alone = _shaped(function(x[:, [index]]), expected.shape, "")
        except Exception:
            continue
        mixes |= not np.allclose(alone, expected, rtol=1e-9, atol=1e-300, equal_nan=True)
    return mixes


def _point_by_point(
    function: Callable[..., Any],
    x: Array,
    name: str,
    leading: tuple[int, ...],
    first_error: Exception | None,
) -> Array:
    values = np.empty((x.shape[1], *leading))
    for index, point in enumerate(x.T.copy()):
        try:
            value = function(point)
            if leading or not isinstance(value, float):
                value = _shaped(value, (*leading, 1), name)[..., 0]
        except Exception as error:
            if isinstance(first_error, InputError):
                raise first_error from None
            if isinstance(error, InputError):
                raise
            cause = first_error if index == 0 and first_error else error
            also = "" if repr(cause) == repr(error) else f", and with {error!r} on that point alone"
            raise InputError(
                f"{name} failed at {describe_point(point)} with {cause!r}{also}. It is called "
                f"with x of shape ({len(x)}, n)."
            ) from cause
        values[index] = value
    return values.T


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
