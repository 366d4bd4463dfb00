"""The two errors that the package raises on purpose."""

from typing import Any


class InputError(ValueError):
    """Something is wrong with the input. The message names the cause and what to try."""


class ConvergenceError(RuntimeError):
    """A solve failed. `result` holds its last iterate."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
