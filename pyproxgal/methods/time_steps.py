"""The time scheme: every stage is an implicit equation  rate·(u − past) + F(u, time) = 0.

Steps are the two-step backward differences, BDF2, which cost one stage. They lose their L-stability
if a step is much longer than the last, so such a step takes Alexander's two L-stable stages.

Both extrapolate, which would carry on a jump from a start that is rough or out of bounds. So the
first step is two halves of implicit Euler. Their error is of second order, and comes once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._typing import Array

_LONGEST = 2.2  # step, in units of the last; BDF2 is unstable from 1 + √2 on
_GAMMA = 1 - math.sqrt(0.5)


class Stage(NamedTuple):
    time: float
    rate: float
    past: Array
    guess: Array


class State(NamedTuple):
    time: float
    u: Array
    before: tuple[float, Array] | None = None  # an earlier time, and u then


def advance(now: State, time: float, solve: Callable[[Stage], Array], guess: Array) -> State:
    """One step. `guess` is u now, or something like it that is continuous."""
    step = time - now.time
    if now.before is None:
        middle = now.time + step / 2
        half = solve(Stage(middle, 2 / step, now.u, guess))
        return State(time, solve(Stage(time, 2 / step, half, half)), (middle, half))
    ratio, change = step / (now.time - now.before[0]), now.u - now.before[1]
    if ratio <= _LONGEST:
        rate, lead = (1 + 2 * ratio) / ((1 + ratio) * step), ratio**2 / (1 + 2 * ratio)
        u = solve(Stage(time, rate, now.u + lead * change, guess + ratio * change))
    else:
        rate = 1 / (_GAMMA * step)
        early = solve(Stage(now.time + _GAMMA * step, rate, now.u, guess))
        u = solve(Stage(time, rate, now.u + (1 / _GAMMA - 1) * (early - now.u), early))
    return State(time, u, (now.time, now.u))
