"""The Newton system when B and D are diagonal: the multiplier is eliminated node by node."""

from collections.abc import Callable, Sequence

import numpy as np

from .._typing import Array
from .assembly import Assembler, Matrix
from .solver import LinearSolver
from .system import Chunks

# Where D underflows, a node is held by a spring this many times stiffer than the operator. That
# changes Newton's matrix and not its residual, so the solution stays the same.
_STIFFEST = 1e9


class AssembledOperator:
    """A and b on all of u's unknowns."""

    def __init__(self, assembler: Assembler, matrices: Chunks, solver: LinearSolver) -> None:
        self.assembler, self.solver = assembler, solver
        entries = assembler.blank_entries()
        loads = [np.empty(dofs.shape) for dofs in assembler.cell_dofs]
        for chunk in matrices:
            assembler.add(entries, chunk.group, chunk.cells, chunk.operator)
            loads[chunk.group][chunk.cells] = chunk.load
        self.entries = entries
        self.operator = assembler.matrix(entries)
        self.load = self._original_load = assembler.scatter(loads)
        # The size of the diagonal; advection alone adds nothing to it, so use the whole row.
        absolute = Matrix(assembler.numbering, abs(self.operator.local))
        self.stiffness = np.maximum(
            self.operator.diagonal(), absolute @ np.ones(assembler.size) / 8
        )

    def add_load(self, extra: Sequence[Array]) -> None:
        self.load = self._original_load + self.assembler.scatter(extra)

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        return self.assembler.gather(x)


class NodalElimination:
    """Solves [A −m; m d] for diagonal m and d, through the matrix A + m²/d."""

    def __init__(self, system: AssembledOperator, mass: Array, d: Array) -> None:
        self._operator, self._stiffness = system.operator, system.stiffness
        self._mass, self._d = mass, d
        self._g = mass / self._stiffness * mass
        self._springs = mass / (d + self._g / _STIFFEST) * mass
        self.matrix = self._operator.plus_diagonal(self._springs)

    def solve(self, r1: Array, r2: Array, inverse: Callable[[Array], Array]) -> tuple[Array, Array]:
        # Move the stiffly held nodes first. What is left has no huge terms to cancel.
        guess = r2 / self._mass * (self._springs / (self._springs + self._stiffness))
        step = guess + inverse(r1 - self._operator @ guess + self._stiffness * guess)
        # The first equation gives the multiplier where d is small, the second where it is large.
        from_first = (self._operator @ step - r1) / self._mass
        return step, (self._g * from_first + r2 - self._mass * step) / (self._g + self._d)


class LumpedSystem(AssembledOperator):
    def __init__(
        self, assembler: Assembler, matrices: Chunks, solver: LinearSolver, mass: Array
    ) -> None:
        super().__init__(assembler, matrices, solver)
        self._mass = mass

    def solve(
        self, x: Array, multiplier: Array, d: Sequence[Array], moments: Array, tolerance: float
    ) -> tuple[Array, Array]:
        nodal = NodalElimination(self, self._mass, d[0])
        return nodal.solve(
            self.load - self.operator @ x + self._mass * multiplier,
            moments - self._mass * x,
            lambda rhs: self.solver.solve(nodal.matrix, rhs, tolerance),
        )

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return self._mass * x
