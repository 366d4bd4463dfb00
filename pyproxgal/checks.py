"""Checks of plain arguments, and of whether a request can fit in memory."""

import math
import numbers
import os
from collections.abc import Collection
from typing import Any

from .errors import InputError


def integer(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < minimum:
        raise InputError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if real(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    if not any(
        value is option or (isinstance(value, str) and value == option) for option in options
    ):
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def _memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (ValueError, OSError):
        return math.inf


def fits(request: str, size: float, advice: str) -> None:
    """Refuse a request whose least possible size on one node, in bytes, exceeds its memory."""
    if size > _memory():
        raise InputError(
            f"{request} would need at least {min(size, 10**300) / 1e9:.3g} GB of memory, and this "
            f"machine has {_memory() / 1e9:.3g} GB. {advice}"
        )
