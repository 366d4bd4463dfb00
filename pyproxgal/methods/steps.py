"""Step-size rules: functions from the iteration k = 1, 2, … to the step α(k)."""

import math
from collections.abc import Callable

from .. import checks
from ..errors import InputError

__all__ = ["arithmetic", "double_exponential", "factorial", "geometric"]

Rule = Callable[[int], float]
_LARGEST = 1e10


def _limit(scale: float, maximum: float | None) -> float:
    """The largest step: by default, 1e10 times the scale."""
    scale = checks.positive("scale", scale)
    return _LARGEST * scale if maximum is None else checks.positive("maximum", maximum)


def _above_one(name: str, value: float) -> float:
    if checks.real(name, value) < 1:
        raise InputError(f"{name} must be at least 1, or the steps would shrink; it is {value!r}.")
    return float(value)


def arithmetic(scale: float = 1.0, degree: int = 0, *, maximum: float | None = None) -> Rule:
    """α(k) = scale·k(k + 1)⋯(k + degree). Convergence is sublinear."""
    degree = checks.integer("degree", degree, 0)
    limit = _limit(scale, maximum)
    return lambda k: min(scale * math.prod(map(float, range(k, k + degree + 1))), limit)


def geometric(ratio: float = 2.0, scale: float = 1.0, *, maximum: float | None = None) -> Rule:
    """α(k) = scale·ratio^(k − 1). Convergence is linear."""
    ratio = _above_one("ratio", ratio)
    limit = _limit(scale, maximum)
    return lambda k: (
        limit if (k - 1) * math.log(ratio) > 700 else min(scale * ratio ** (k - 1), limit)
    )


def factorial(scale: float = 1.0, *, maximum: float | None = None) -> Rule:
    """α(1) = scale and α(k + 1) = scale·k·k!. Convergence is superlinear."""
    limit = _limit(scale, maximum)
    return lambda k: (
        limit if k > 160 else min(scale * max((k - 1) * math.factorial(k - 1), 1), limit)
    )


def double_exponential(
    r: float = 1.5, q: float = 1.5, scale: float = 1.0, *, maximum: float | None = None
) -> Rule:
    """α(k) = scale·a(k), where a(1) = 1 and a(k) = max(1, r^(q^(k − 1)) − a(k − 1)).

    Convergence is superlinear, of order q.
    """
    r, q = _above_one("r", r), _above_one("q", q)
    limit = _limit(scale, maximum)

    def rule(k: int) -> float:
        step, power = 1.0, 1.0
        for _ in range(k - 1):
            power = min(power * q, 1e300)
            if power * math.log(r) > 700:
                return limit
            step = max(1.0, r**power - step)
        return min(scale * step, limit)

    return rule


def as_rule(steps: float | Rule) -> Rule:
    """A user's constant or rule, with each of its steps checked."""
    if callable(steps):
        return lambda k: checks.positive(f"steps({k})", steps(k))
    step = checks.positive("steps", steps)
    return lambda k: step
