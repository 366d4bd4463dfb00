"""What all problems share: they pick an operator and constraints, and `solve` does the rest."""

from collections.abc import Callable
from typing import Any, Generic

from ..methods.history import Record
from ..methods.iterate import Iterate
from ..methods.options import Options
from ..methods.saddle import Saddle
from ..methods.steps import Rule
from ..results.base import Outcome
from .run import R, run


class Problem(Generic[R]):
    _saddle: Saddle

    def _current(self, initial: Any = None) -> Saddle:
        """The discrete problem for a solve that is about to start."""
        return self._saddle

    def _result(self, problem: Saddle, iterate: Iterate, outcome: Outcome) -> R:
        raise NotImplementedError

    def _check_accuracy(self, problem: Saddle, result: R) -> None:
        """Warn if a converged result shows that the mesh does not resolve the problem."""

    def solve(
        self,
        rtol: float = Options.rtol,
        atol: float = Options.atol,
        steps: float | Rule | None = None,
        max_iterations: int = Options.max_iterations,
        newton_steps: int | Callable[[int], int | None] | None = None,
        initial: Any = None,
        callback: Callable[[Record], Any] | None = None,
        progress: bool | None = None,
        *,
        condense: bool = Options.condense,
        preconditioner: Callable[[Any], Any] | None = None,
    ) -> R:
        """Run the proximal Galerkin method, or raise `ConvergenceError` with the last iterate.

        It stops when the L2 norms of u's increment and of the constraint's residual are at most
        max(atol, rtol·‖u − a typical value‖), and no bound holds u with a force of the wrong sign.

        steps: None (automatic), a constant, or a function of k = 1, 2, …; see `pg.steps`.
        newton_steps: None (automatic), or a limit on Newton's steps, or a function of k.
        initial: a datum or an earlier result, from any mesh and order.
        callback: called with the record of each outer iteration.
        progress: print the iterations; by default, only if the solve takes a while.
        condense: False keeps a discontinuous ψ in the linear systems, which is slower.
        preconditioner: makes an `mfem.Solver` from each matrix that would go to multigrid.
        """
        positional = rtol, atol, steps, max_iterations, newton_steps, initial, callback, progress
        options = Options(*positional, condense, preconditioner)
        problem = self._current(initial)
        result = run(problem, options, self._result)
        self._check_accuracy(problem, result)
        return result
