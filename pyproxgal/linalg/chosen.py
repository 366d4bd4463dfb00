"""Linear solves with a preconditioner that the user makes out of MFEM's solvers."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._typing import Array, Sparse
from ..engines import Engine
from ..engines.arrays import to_mfem, view
from ..engines.base import Hints, Preconditioner, SolverError
from ..engines.runtime import mfem
from ..errors import InputError
from .krylov import conjugate_gradients, gmres
from .matrix import Matrix
from .solver import ROUND_OFF, LinearSolver

_MOST_ITERATIONS = 5000
# A weak preconditioner understates smooth errors, so ask for this much more than multigrid must.
_MARGIN = 1e-3


class _Applied:
    """Under the mpi engine MFEM is serial, so each rank's solver gets its own diagonal block."""

    def __init__(self, factory: Callable[[Any], Any], matrix: Matrix) -> None:
        engine, size = matrix.numbering.engine, matrix.numbering.size
        if engine.name == "parmfem":
            operator = engine.mfem_matrix(matrix.numbering, matrix.local)
        else:
            block = matrix.own_block()
            operator = to_mfem(block.sorted_indices()) if size else None
        self._solver: Any = None
        with engine.together():
            if operator is not None:
                self._solver = _checked(factory(operator), operator, engine.size > 1)
        self._operator = operator  # assigned second, so that it is released after the solver
        self._rhs, self._x = mfem.Vector(size), mfem.Vector(size)

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        view(self._rhs)[:], view(self._x)[:] = residual, 0
        if self._solver is not None:
            self._solver.Mult(self._rhs, self._x)
        return view(self._x).copy()


def _checked(solver: Any, operator: Any, distributed: bool) -> Any:
    if not isinstance(solver, mfem.Solver):
        raise InputError(
            f"preconditioner must return an mfem.Solver, such as mfem.GSSmoother(matrix), "
            f"not {type(solver).__name__}."
        )
    serial_krylov = isinstance(solver, mfem.IterativeSolver) and not (
        hasattr(solver, "GetComm") and solver.GetComm()
    )
    if distributed and serial_krylov and not isinstance(operator, mfem.SparseMatrix):
        raise InputError(
            "preconditioner returned an iterative solver without a communicator, which would "
            "hang. Make it as in mfem.CGSolver(matrix.GetComm())."
        )
    if solver.Height() == 0:
        solver.SetOperator(operator)
    if solver.Height() not in (0, operator.Height()):
        raise InputError(
            f"preconditioner returned a solver of size {solver.Height()} for a matrix of size "
            f"{operator.Height()}. Make it from the matrix that it is given."
        )
    solver.iterative_mode = False
    return solver


class ChosenSolver(LinearSolver):
    """`factory` is called for each matrix. Nothing replaces a preconditioner that fails."""

    def __init__(
        self, engine: Engine, unknowns: int, hints: Hints, factory: Callable[[Any], Any]
    ) -> None:
        super().__init__(engine, unknowns, hints)
        self._factory = factory

    def reset(self) -> None:
        super().reset()
        self.method = "chosen"

    def preconditioner(self, matrix: Matrix) -> Preconditioner:
        return _Applied(self._factory, matrix)

    def fall_back(self) -> bool:
        return False

    def _solve(self, matrix: Matrix, rhs: Array, tolerance: float, constant: bool) -> Array:
        """GMRES takes over from CG if the preconditioner turns out not to be symmetric."""
        if not (self._kept and self._kept[0] is matrix):
            self._kept = matrix, self.preconditioner(matrix)
        cycle = partial(self._kept[1], local=None)
        tolerance = max(_MARGIN * tolerance, 1e-13)
        for method in (conjugate_gradients, gmres)[not self.hints.symmetric :]:
            outcome = method(
                self.engine, matrix.__matmul__, cycle, rhs, tolerance, _MOST_ITERATIONS
            )
            self.iterations += outcome.iterations
            if outcome.converged or (method is gmres and outcome.reduction <= ROUND_OFF):
                return outcome.x
        raise SolverError(f"with your preconditioner, {outcome.describe()}")
