"""Data that depend on time: callables with a parameter named `t`."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, Datum
from ..engines import Engine
from .functions import Holder


def parameters(function: Any) -> dict[str, inspect.Parameter]:
    """Empty for what is no Python callable. A `partial` has lost the keywords that it fixes."""
    if isinstance(function, Moment):
        return function.others
    try:
        found = inspect.signature(function).parameters if callable(function) else {}
    except (TypeError, ValueError):
        return {}
    fixed = function.keywords if isinstance(function, partial) else ()
    return {name: parameter for name, parameter in found.items() if name not in fixed}


def _takes_time(function: Any) -> bool:
    names = list(parameters(function))
    if names == ["t"]:  # either the time alone, or the points under that name, as in t[0]
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            try:
                Moment(function, 1.0)(None)
            except (TypeError, IndexError, AttributeError):
                return False
    return "t" in names


class Moment:
    """A callable with its `t` fixed, wherever that stands among its parameters."""

    def __init__(self, function: Callable[..., Any], time: float) -> None:
        self._function, self._time = function, time
        self.others = others = dict(parameters(function))
        self._place = list(others).index("t")
        self._by_name = others.pop("t").kind is inspect.Parameter.KEYWORD_ONLY

    def at(self, time: float) -> "Moment":
        moment = object.__new__(Moment)
        vars(moment).update(vars(self), _time=time)
        return moment

    def __call__(self, *arguments: Any) -> Any:
        given = list(arguments if self.others else ())
        if self._by_name or self._place > len(given):
            return self._function(*given, t=self._time)
        given.insert(self._place, self._time)
        return self._function(*given)


def at_time(data: Any, time: float) -> Any:
    """Data, also in dicts, sequences and dataclasses, with every `t` fixed at a time.

    What does not depend on time comes back as the same object.
    """
    return _mapped(data, lambda d: Moment(d, time) if _takes_time(d) else d, time)


def moved_to(data: Any, time: float) -> Any:
    """The same for what `at_time` has returned, without looking at any signature again."""
    return _mapped(data, lambda datum: datum, time)


def remembered(data: Any, engine: Engine) -> Any:
    """Data whose callables without a `t` are called once for each set of points.

    That is for data that are evaluated along with others that move, at the same few sets.
    """
    plain = lambda datum: not (isinstance(datum, Holder | _Memory) or hasattr(datum, "this"))
    return _mapped(data, lambda datum: _Memory(datum, engine) if plain(datum) else datum, None)


class _Memory:
    def __init__(self, function: Callable[[Array], Any], engine: Engine) -> None:
        self._function, self._engine, self._known = function, engine, dict[Any, Any]()

    def __call__(self, x: Array) -> Any:
        if x.ndim == 1:  # point by point, and so on this rank alone
            return self._function(x)
        key = x.shape, hash(x.tobytes())
        self._engine.agree()
        if self._engine.any(key not in self._known):  # it may call a distributed field
            self._known[key] = copy.deepcopy(self._function(x))
        return self._known[key]


def _mapped(data: Any, convert: Callable[[Any], Any], time: float | None) -> Any:
    if isinstance(data, Moment):
        return data if time is None else data.at(time)
    if callable(data):
        return convert(data)
    if data is None or isinstance(data, float | int | np.ndarray):
        return data
    old = dict(_entries(data))
    new = {key: _mapped(entry, convert, time) for key, entry in old.items()}
    if all(new[key] is entry for key, entry in old.items()):
        return data
    if isinstance(data, dict):
        return new
    if isinstance(data, tuple | list):
        return getattr(data, "_make", type(data))(new.values())
    return dataclasses.replace(data, **new)


def _entries(data: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(data, dict):
        yield from data.items()
    elif isinstance(data, tuple | list):
        yield from enumerate(data)
    elif dataclasses.is_dataclass(data):
        yield from ((field.name, getattr(data, field.name)) for field in dataclasses.fields(data))


def _needs_time(data: Any, lone: bool) -> bool:
    """Whether a datum has a `t` with no default, as its only parameter or among others."""
    if not callable(data):
        return any(_needs_time(entry, lone) for _, entry in _entries(data))
    found = parameters(data)
    needed = "t" in found and found["t"].default is inspect.Parameter.empty
    return needed and (len(found) == 1) == lone


def unsteady(named: dict[str, Datum], lone: bool = False) -> str | None:
    """Why these data allow no steady solve.

    To a steady solve, a `lone` t is a name for the points. It may still be why that solve fails.
    """
    for name, datum in named.items():
        if _needs_time(datum, lone):
            return (
                f"If the parameter t of {name} is the time, use evolve(initial, times)."
                if lone
                else f"{name} has a parameter t, so it depends on time. Use evolve(initial, "
                "times), or give t a default for a steady solve."
            )
    return None
