"""The state of the method."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._typing import Array


@dataclass(frozen=True)
class Iterate:
    unknowns: Array  # of u, as the linear system has them; its next solve starts there
    u: Array  # u's coefficients, cell by cell
    latent: Array  # ψ's unknowns, of one constraint after the other
    multiplier: Array  # λ's unknowns, likewise
    anchors: tuple[Any, ...]  # of each constraint
    defect: float = 0.0  # how far u has yet to move because the operator is not linear

    def part_way(self, start: "Iterate", share: float) -> "Iterate":
        """This iterate, with u, ψ and λ only a share of the way from another."""
        if share == 1:
            return self
        names = "u", "latent", "multiplier"
        moved = {n: (1 - share) * getattr(start, n) + share * getattr(self, n) for n in names}
        return replace(self, **moved)


class FirstStep(NamedTuple):
    natural: float  # suits the problem's units
    leap: float  # how many times longer it may be, because the start is near the solution


class Progress(NamedTuple):
    """An outer iteration, or an attempt at one."""

    iterate: Iterate
    alpha: float
    increment: float
    residual: float
    tolerance: float
    solved: bool = True  # the subproblem, as far as was asked
    doubt: float = math.inf  # how far u may yet move, by the increment or by a proof
    newton_steps: int = 0
    converged: bool = False


class NewtonError(ArithmeticError):
    """Newton's method does not converge."""
