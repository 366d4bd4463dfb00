"""Call a user's function, which may be written for all points or for one."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._typing import Array
from ..engines import Engine
from ..errors import InputError
from .cells import describe_point
from .domain import Points

Function = Callable[..., Any]
_PIECE = 2**15  # points


def shaped(values: Any, shape: tuple[int, ...], name: str) -> Array:
    """Broadcast what a datum returned, or say why its shape is wrong."""
    vector = len(shape) == 2
    try:
        if vector and isinstance(values, tuple | list) and len(values) == shape[0]:
            values = np.broadcast_arrays(*values)
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            if vector and array.shape == shape[:1]:
                array = array[:, None]
            elif not vector and array.ndim == 2 and len(array) == 1:
                array = array[0]
            return np.broadcast_to(array.astype(float, copy=False), shape)
    except ValueError:
        got = f"shape {values.shape}" if hasattr(values, "shape") else _brief(values)
        raise InputError(
            f"{name} has the wrong shape: for {shape[-1]} points it gave {got}, and shape "
            f"{shape} is needed."
        ) from None
    raise InputError(f"{name} must give real numbers, but gave {_brief(values)}.")


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 60 else f"a {type(value).__name__}"


def call(function: Function, points: Points, name: str, leading: tuple[int, ...]) -> Array:
    """The function's values, (*leading, points).

    It may itself call a distributed field, so all ranks call it equally often and fail together.
    """
    engine, x = points.engine, points.coordinates()
    with np.errstate(all="ignore"), suppress(Exception):  # one call on all then tells the cause
        if (pieced := _in_pieces(engine, function, x, leading)) is not None:
            return pieced
    if engine.any(points.size == 0):  # such a rank borrows a point, and drops the value
        borrowed = np.hstack(engine.allgather(x[:, :1]))[:, :1]
        if borrowed.size == 0:
            return np.zeros((*leading, 0))
        x = x if points.size else borrowed
    count = x.shape[1]
    probes = {index: x[:, [index]] for index in (count // 3, -1)}
    values = failure = None
    # Branches that np.where discards may divide by zero; the values are checked afterwards.
    with np.errstate(all="ignore"):
        try:
            with engine.together():
                values = shaped(function(x), (*leading, count), name)
        except Exception as error:
            failure = error
        if failure is None and values is not None:
            if _mixes_points(engine, function, probes, values):
                # If it cannot take a single point after all, it was meant for all of them.
                with suppress(InputError):
                    values = _point_by_point(function, points, name, leading, None)
        elif values is None:
            values = _point_by_point(function, points, name, leading, failure)
    return values[..., : points.size]


def _in_pieces(engine: Engine, function: Function, x: Array, leading: tuple[int, ...]) -> Any:
    """The values from calls on a few points each, whose work arrays stay small and in the cache."""
    count = x.shape[1]
    most, least = engine.max(np.array([count, -count])) * [1, -1]
    pieces = int(min(most // _PIECE, least))
    if pieces < 4:
        return None
    values = np.empty((*leading, count))
    for start, end in itertools.pairwise(np.arange(pieces + 1) * count // pieces):
        with engine.together():
            values[..., start:end] = shaped(
                function(x[:, start:end].copy()), (*leading, end - start), ""
            )
    probes = {index: x[:, [index]] for index in (count // 3, -1)}
    return None if engine.any(_mixes_points(engine, function, probes, values)) else values


def _mixes_points(
    engine: Engine, function: Function, probes: dict[int, Array], values: Array
) -> bool:
    """Catch a function for one point that runs on many, wrongly, as `np.linalg.norm(x)` does."""
    mixes = False
    for index, x in probes.items():
        expected = values[..., index, None]
        with suppress(Exception), engine.together():
            alone = shaped(function(x), expected.shape, "")
            mixes |= not np.allclose(alone, expected, rtol=1e-9, atol=1e-300, equal_nan=True)
    return mixes


def _point_by_point(
    function: Function,
    points: Points,
    name: str,
    leading: tuple[int, ...],
    failure: Exception | None,
) -> Array:
    """`failure` is what calling it on all points raised."""
    values = np.empty((points.size, *leading))
    with points.engine.alone():
        for index, point in enumerate(points.coordinates().T.copy()):
            try:
                value = function(point)
                if leading or not isinstance(value, float):
                    value = shaped(value, (*leading, 1), name)[..., 0]
            except Exception as error:
                known = next((e for e in (failure, error) if isinstance(e, InputError)), None)
                if known is not None:
                    raise InputError(str(known)) from None
                first = "" if failure is None or index else f" on all points with {failure!r}, and"
                raise InputError(
                    f"{name} failed{first} at {describe_point(point)} with {error!r}. It is "
                    f"called with x of shape ({len(point)}, n)."
                ) from error
            values[index] = value
    return values.T
