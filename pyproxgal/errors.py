"""The errors and the warning that the package raises on purpose."""

import io
import sys
import warnings
from contextlib import nullcontext, redirect_stderr
from typing import Any


class InputError(ValueError):
    """Something is wrong with the input. The message names the cause and what to try."""


class ConvergenceError(RuntimeError):
    """A solve failed. `result` holds its last iterate.

    From `evolve`, `time` is the one that was not reached, and `result` is the last good one.
    """

    def __init__(self, message: str, result: Any = None, time: float | None = None) -> None:
        super().__init__(message)
        self.result, self.time = result, time


class AccuracyWarning(UserWarning):
    """The solve converged, but this mesh and pair do not resolve the problem.

    The message names the place and the cure.
    """


def warn(message: str, rank: int) -> None:
    """An `AccuracyWarning` at the user's own line. All ranks raise it, and the first prints it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    with redirect_stderr(io.StringIO()) if rank else nullcontext():
        warnings.warn(message, AccuracyWarning, stacklevel=level)
