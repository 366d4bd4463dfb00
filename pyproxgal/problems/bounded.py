"""What the problems with pointwise bounds share: checking the request, and running the method."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .. import checks
from .._typing import Mesh
from ..constraints.bounds.fields import unclipped
from ..errors import InputError
from ..fem.data import snapshot
from ..fem.spaces import PAIRS
from ..mesh.domain import Domain, engine_for
from ..methods.saddle import Discretization
from ..methods.steps import Rule
from ..operators.diffusion.equation import Equation
from ..results.bounded import Result
from .limits import check_discretization
from .run import Callback, solve
from .subproblem import Subproblem


class BoundedProblem:
    def __init__(
        self, mesh: Mesh, order: int, equation: Equation, pair: str | None, comm: Any
    ) -> None:
        engine = engine_for(mesh, comm)
        order = checks.integer("order", order, 1)
        if pair is not None:
            checks.choice("pair", pair, PAIRS)
        check_discretization(engine, mesh, order, pair or "lumped")
        with engine.working():
            domain = Domain(engine, mesh, order + 1)
            lumps = order == 1 or all(max(shape.factors) == 1 for shape in domain.shapes)
            pair = pair or ("lumped" if lumps else "continuous")
            if pair == "lumped" and not lumps and equation.bounded:
                raise InputError(
                    f'pair="lumped" needs a positive nodal quadrature rule, and MFEM\'s nodes of '
                    f"order {order} on triangles, tetrahedra and wedges give none that is accurate "
                    'enough. Use order=1, quads or hexes, or pair="continuous".'
                )
            with engine.together():  # the result's `u_tilde` goes on using the bounds
                lower, upper = snapshot(equation.lower), snapshot(equation.upper)
            equation = replace(equation, lower=lower, upper=upper)
            self._discretization = Discretization(domain, equation, order, pair)

    def solve(
        self,
        rtol: float = 1e-7,
        atol: float = 0.0,
        steps: float | Rule | None = None,
        max_iterations: int = 200,
        newton_steps: int | Callable[[int], int | None] | None = None,
        initial: Any = None,
        callback: Callback | None = None,
        progress: bool | None = None,
        *,
        condense: bool = True,
    ) -> Result:
        """Run the proximal Galerkin method, or raise `ConvergenceError` with the last iterate.

        It stops when the L2 norms of u's increment and of the constraint's residual are at most
        max(atol, rtol·‖u‖), and no bound holds u back with a force of the wrong sign.

        steps: None (automatic), a constant, or a function of k = 1, 2, …; see `pg.steps`.
        newton_steps: None (automatic), or a limit on Newton's steps, or a function of k.
        initial: a datum or an earlier result, from any mesh and order.
        callback: called with the record of each outer iteration.
        progress: print the iterations; by default, only if the solve takes a while.
        condense: False keeps a discontinuous ψ in the linear systems, which is slower.
        """
        return solve(
            self._discretization,
            rtol=rtol,
            atol=atol,
            steps=steps,
            max_iterations=max_iterations,
            newton_steps=newton_steps,
            initial=initial,
            callback=callback,
            progress=progress,
            condense=condense,
        )

    def solve_adaptive(
        self,
        tol: float | None = None,
        max_dofs: int | None = None,
        *,
        on_level: Callable[[Result], Any] | None = None,
        **solve_options: Any,
    ) -> Result:
        """Refine until the estimated H1 error is below `tol`, or a level would pass `max_dofs`.

        The result adds `estimate` and `levels`, and its `mesh` is the adapted one. `on_level` is
        called with the result of each level.
        """
        from .adaptive import solve_adaptive

        with self._discretization.engine.working():
            return solve_adaptive(self._discretization, tol, max_dofs, on_level, solve_options)

    def operator(self, alpha: float, previous: Any) -> Subproblem:
        """One proximal subproblem as an MFEM operator, with `Mult` and `GetGradient`.

        `previous` is the ψ that it is centred on: a datum, a result, or a vector of the operator.
        """
        if not self._discretization.equation.bounded:
            raise InputError("A problem without bounds has no proximal subproblem.")
        if isinstance(previous, Result):
            if previous._solution.psi is None:
                raise InputError("previous is the result of a problem without bounds: it has no ψ.")
            previous = unclipped(previous._solution.psi)
        return Subproblem(self._discretization, checks.positive("alpha", alpha), previous)
