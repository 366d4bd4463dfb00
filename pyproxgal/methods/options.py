"""The options of `solve`, with their defaults and their checks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import InputError
from .history import Record
from .steps import Rule, as_rule


@dataclass
class Options:
    rtol: float = 1e-7
    atol: float = 0.0
    steps: float | Rule | None = None
    max_iterations: int = 200
    newton_steps: int | Callable[[int], int | None] | None = None
    initial: Any = None
    callback: Callable[[Record], Any] | None = None
    progress: bool | None = None
    condense: bool = True
    preconditioner: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        self.rtol = checks.non_negative("rtol", self.rtol)
        self.atol = checks.non_negative("atol", self.atol)
        self.max_iterations = checks.integer("max_iterations", self.max_iterations, 1)
        self.rule = None if self.steps is None else as_rule(self.steps)
        if not (self.newton_steps is None or callable(self.newton_steps)):
            checks.integer("newton_steps", self.newton_steps, 1)
        for name, argument in ("callback", "record"), ("preconditioner", "matrix"):
            if (value := getattr(self, name)) is not None and not callable(value):
                raise InputError(f"{name} must be a function of one {argument}, not {value!r}.")

    @property
    def counted(self) -> bool:
        """Whether the user limits Newton's steps."""
        return self.newton_steps is not None

    @property
    def automatic(self) -> bool:
        """Whether the method may choose all its steps."""
        return self.rule is None and not self.counted

    def newton_limit(self, k: int) -> int | None:
        limit = self.newton_steps(k) if callable(self.newton_steps) else self.newton_steps
        return None if limit is None else checks.integer(f"newton_steps({k})", limit, 1)
