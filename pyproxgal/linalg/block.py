"""The uncondensed Newton system, solved by GMRES with a block preconditioner."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._typing import Array
from ..engines.base import SolverError
from .assembly import Assembler, Matrix
from .dense import cut, inverse, join, product, times, transposed
from .direct import Factorization
from .krylov import Operator, gmres
from .lumped import AssembledOperator, NodalElimination
from .solver import LinearSolver
from .system import CellMatrices, Chunks

_MOST_ITERATIONS = 600
_ROUND_OFF = 1e-6
# A block solve: from the two residuals and an approximate inverse, to the two corrections.
BlockSolve = Callable[[Array, Array, Operator], tuple[Array, Array]]


class _BlockSystem(AssembledOperator):
    """GMRES on [A −Bᵀ; B D]. Subclasses supply the products and the preconditioner."""

    def constraint(self, x: Array, multiplier: Array) -> Array:
        raise NotImplementedError

    def _forces(self, multiplier: Array) -> Array:
        """Bᵀλ"""
        raise NotImplementedError

    def _linearize(self, d: Sequence[Array]) -> tuple[Operator, Array, Matrix, BlockSolve]:
        """The product with D, the Schur complement's diagonal, multigrid's matrix, the solve."""
        raise NotImplementedError

    def _last_resort(self, d: Sequence[Array]) -> Operator | None:
        return None

    def solve(
        self, x: Array, multiplier: Array, d: Sequence[Array], moments: Array, tolerance: float
    ) -> tuple[Array, Array]:
        engine, size = self.assembler.engine, len(x)
        times_d, compliance, matrix, block_solve = self._linearize(d)
        scale = np.sqrt(np.concatenate([self.stiffness, compliance]))

        def apply(both: Array) -> Array:
            u, force = both[:size], both[size:]
            rows = [
                self.operator @ u - self._forces(force),
                self.constraint(u, force) + times_d(force),
            ]
            return np.concatenate(rows) / scale

        def preconditioners() -> Iterator[Operator]:
            if self.solver.method == "multigrid" or not (exact := self._last_resort(d)):
                cycle = self.solver.preconditioner(matrix)
                inverse = lambda residual: cycle(residual, matrix.local)
                yield lambda r: np.concatenate(block_solve(r[:size], r[size:], inverse))
                if self.solver.fall_back():
                    yield from preconditioners()
            else:
                yield exact

        first = self.load - self.operator @ x + self._forces(multiplier)
        rhs = np.concatenate([first, moments - self.constraint(x, multiplier)]) / scale
        largest = engine.max(np.abs(rhs).max(initial=0))
        if largest == 0:
            return np.zeros_like(x), np.zeros_like(multiplier)
        for preconditioner in preconditioners():
            with np.errstate(all="ignore"):  # a breakdown is reported below
                outcome = gmres(
                    engine,
                    apply,
                    lambda r, solve=preconditioner: solve(r * scale),  # type: ignore[misc]
                    rhs / largest,
                    max(tolerance / 30, 1e-13),
                    _MOST_ITERATIONS,
                )
            if not isinstance(preconditioner, Factorization):
                self.solver.iterations += outcome.iterations
            if outcome.converged or outcome.reduction <= _ROUND_OFF:
                return largest * outcome.x[:size], largest * outcome.x[size:]
        raise SolverError(
            f"GMRES stalled at a relative residual of {outcome.reduction:.1e} after "
            f"{outcome.iterations} iterations"
        )


class ContinuousBlockSystem(_BlockSystem):
    """ψ in the space of u, so B is its mass matrix. The lumped system preconditions."""

    def __init__(
        self,
        assembler: Assembler,
        matrices: Chunks,
        solver: LinearSolver,
        mass: Matrix,
        boost: float,
    ) -> None:
        """`boost` times the mass matrix's diagonal stands in for the mass matrix."""
        super().__init__(assembler, matrices, solver)
        self._mass, self._boost = mass, boost
        self._lumped = boost * mass.diagonal()

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return self._mass @ x

    def _forces(self, multiplier: Array) -> Array:
        return self._mass @ multiplier

    def _linearize(self, d: Sequence[Array]) -> tuple[Operator, Array, Matrix, BlockSolve]:
        weighted = self.assembler.assemble(d)
        lumped = self._boost * weighted.diagonal()
        nodal = NodalElimination(self, self._lumped, lumped)
        compliance = lumped + self._lumped / self.stiffness * self._lumped
        return weighted.__matmul__, compliance, nodal.matrix, nodal.solve

    def _last_resort(self, d: Sequence[Array]) -> Operator | None:
        if self.assembler.engine.size > 1:
            return None
        mass, weighted = self._mass.local, self.assembler.assemble(d).local
        # A tiny diagonal keeps the pivots apart from zero; GMRES makes up for it.
        shift = 1e-7 * self._lumped / self.stiffness * self._lumped + 1e-13 * weighted.diagonal()
        whole = sp.bmat([[self.operator.local, -mass], [mass, weighted + sp.diags(shift)]], "csr")
        hints = self.solver.hints
        return Factorization(whole, replace(hints, symmetric=not hints.advective))


class DiscontinuousBlockSystem(_BlockSystem):
    """A discontinuous ψ without condensation.

    The preconditioner is the block-triangular factorization of [A −Bᵀ; B D + G], where
    G = B diag(A)⁻¹Bᵀ in each cell, with multigrid on A + Bᵀ(D + G)⁻¹B.
    """

    def __init__(self, assembler: Assembler, matrices: Chunks, solver: LinearSolver) -> None:
        pieces: list[list[tuple[Array, Array]]] = [[] for _ in assembler.cell_dofs]

        def record(chunk: CellMatrices) -> CellMatrices:
            diagonal = np.abs(chunk.operator).max(axis=2)
            g = product(chunk.coupling / diagonal[:, None, :], transposed(chunk.coupling))
            pieces[chunk.group].append((chunk.coupling, g))
            return chunk

        super().__init__(assembler, map(record, matrices), solver)
        self._b = [np.concatenate([b for b, _ in group]) for group in pieces]
        self._g = [np.concatenate([g for _, g in group]) / 4 for group in pieces]
        self._shapes = [b.shape[:2] for b in self._b]

    def _each(self, blocks: Sequence[Array], latent: Array) -> list[Array]:
        return [times(b, part) for b, part in zip(blocks, cut(latent, self._shapes), strict=True)]

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return join([times(b, u) for b, u in zip(self._b, self.assembler.gather(x), strict=True)])

    def _forces(self, multiplier: Array) -> Array:
        return self.assembler.scatter(self._each([transposed(b) for b in self._b], multiplier))

    def _linearize(self, d: Sequence[Array]) -> tuple[Operator, Array, Matrix, BlockSolve]:
        sums = [g + part for g, part in zip(self._g, d, strict=True)]
        with self.assembler.engine.together():
            inverses = [inverse(local) for local in sums]
        entries = self.entries.copy()
        for g, (b, w) in enumerate(zip(self._b, inverses, strict=True)):
            self.assembler.add(entries, g, slice(None), product(transposed(b), product(w, b)))

        def solve(r1: Array, r2: Array, cycle: Operator) -> tuple[Array, Array]:
            step = cycle(r1 + self._forces(join(self._each(inverses, r2))))
            return step, join(self._each(inverses, r2 - self.constraint(step, r2)))

        compliance = join([np.einsum("eii->ei", local) for local in sums])
        times_d = lambda latent: join(self._each(d, latent))
        return times_d, compliance, self.assembler.matrix(entries), solve
