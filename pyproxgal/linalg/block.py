"""The uncondensed Newton system, solved by GMRES with a block preconditioner."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.base import SolverError
from .assembly import Assembler
from .condensed import Coupling
from .dense import cut, inverse, join, product, times, transposed
from .direct import Factorization
from .jacobian import Jacobian
from .krylov import Operator, gmres
from .matrix import Matrix
from .nodal import NodalElimination
from .skeleton import Skeleton
from .solver import ROUND_OFF, LinearSolver
from .system import AssembledSystem, Springs, Tangent

_MOST_ITERATIONS = 600
_SHIFT = 1e-7  # a tiny diagonal keeps the pivots apart from zero; GMRES makes up for it


class _Linearization(NamedTuple):
    times_d: Operator
    compliance: Array  # the size of the diagonal of the multiplier's Schur complement
    # Builds the preconditioner, given the product with the whole matrix.
    preconditioner: Callable[[Operator], Operator]


class _BlockSystem(AssembledSystem):
    """GMRES on [A −Bᵀ; B D]. Subclasses supply the products and the preconditioner."""

    def constraint(self, x: Array, multiplier: Array) -> Array:
        raise NotImplementedError

    def _forces(self, multiplier: Array) -> Array:
        """Bᵀλ"""
        raise NotImplementedError

    def _linearize(self, operator: Matrix, d: Sequence[Array]) -> _Linearization:
        raise NotImplementedError

    def _cycle(self, matrix: Matrix) -> Operator:
        cycle = self.solver.preconditioner(matrix)
        return lambda residual: cycle(residual, matrix.stored)

    def residual(self, x: Array, multiplier: Array) -> Array:
        return super().residual(x, multiplier) + self._forces(multiplier)

    def solve(
        self,
        x: Array,
        multiplier: Array,
        tangents: Sequence[Tangent],
        tolerance: float,
        springs: Springs,
    ) -> tuple[Array, Array]:
        engine, size = self.unknowns.engine, len(x)
        ((d, moments),) = tangents
        operator = springs.stiffen(self.operator) if springs.terms else self.operator
        linear = self._linearize(operator, d)
        scale = np.sqrt(
            np.concatenate([np.maximum(self.stiffness, operator.diagonal()), linear.compliance])
        )

        def apply(both: Array) -> Array:
            u, force = both[:size], both[size:]
            first = operator @ u - self._forces(force)
            return np.concatenate([first, self.constraint(u, force) + linear.times_d(force)])

        first = self.residual(x, multiplier) + springs.force
        rhs = np.concatenate([first, moments - self.constraint(x, multiplier)]) / scale
        largest = engine.max(np.abs(rhs).max(initial=0))
        if largest == 0:
            return np.zeros_like(x), np.zeros_like(multiplier)
        while True:
            preconditioner = linear.preconditioner(apply)
            with np.errstate(all="ignore"):  # a breakdown is reported below
                outcome = gmres(
                    engine,
                    lambda both: apply(both) / scale,
                    lambda residual, solve=preconditioner: solve(residual * scale),  # type: ignore[misc]
                    rhs / largest,
                    max(tolerance / 30, 1e-13),
                    _MOST_ITERATIONS,
                )
            if engine.size > 1 or not isinstance(preconditioner, Factorization):
                self.solver.iterations += outcome.iterations
            if outcome.converged or outcome.reduction <= ROUND_OFF:
                return largest * outcome.x[:size], largest * outcome.x[size:]
            if not self.solver.fall_back():
                raise SolverError(outcome.describe())


class ContinuousBlockSystem(_BlockSystem):
    """ψ in the space of u, so that B is its mass matrix. `d` is R′ at the quadrature points.

    The lumped system preconditions. In cells where R′ jumps, along the free boundary, D is nearly
    singular and nothing like its diagonal, so those few unknowns are also solved for exactly.
    At high order, a `Skeleton` solves for all of them.
    """

    def __init__(
        self,
        assembler: Assembler,
        jacobian: Jacobian,
        solver: LinearSolver,
        mass: Callable[[Array], Sequence[Array]],
        jumps: Callable[[Array], Array],
        shared: Sequence[int],
    ) -> None:
        """From values at the points: `mass` gives cell matrices, `jumps` a mask of unknowns.

        `shared` counts the dofs on a cell's boundary, by groups.
        """
        super().__init__(assembler, jacobian, solver)
        self._mass_blocks, self._jumps = mass, jumps
        self._mass, self._skeleton = assembler.assemble(blocks := mass(np.ones(1))), None
        if solver.method != "chosen" and Skeleton.pays(assembler, shared, solver.hints.dim):
            self._skeleton = Skeleton(assembler, jacobian, blocks, shared)
        diagonal, ones = self._mass.diagonal(), np.ones(assembler.size)
        total, trace = assembler.engine.sum(np.array([(self._mass @ ones).sum(), diagonal.sum()]))
        self._boost = total / trace if trace else 1.0  # row sums may vanish, so scale the diagonal
        self._lumped = self._boost * diagonal
        self._compliance = self._lumped / self.stiffness * self._lumped

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return self._mass @ x

    def _forces(self, multiplier: Array) -> Array:
        return self._mass @ multiplier

    def _linearize(self, operator: Matrix, d: Sequence[Array]) -> _Linearization:
        blocks = self._mass_blocks(d[0])
        weighted, size = self.unknowns.assemble(blocks), self.unknowns.size
        lumped = self._boost * weighted.diagonal()

        def preconditioner(apply: Operator) -> Operator:
            if self._skeleton and operator is self.operator:
                shift = 1e-13 * (self._compliance + weighted.diagonal())
                return self._skeleton.factorize(blocks, shift, self.solver.hints)
            if self.solver.method == "factorization":
                return self._factorize(operator, weighted, np.arange(size))
            nodal = NodalElimination(self.stiffness, self._lumped, lumped)
            cycle = self._cycle(operator.plus_diagonal(nodal.springs))
            band = np.flatnonzero(self._jumps(d[0]))
            exact, both = (
                self._factorize(operator, weighted, band),
                np.concatenate([band, size + band]),
            )

            def solve(residual: Array) -> Array:
                r1, r2 = residual[:size], residual[size:]
                u, force = nodal.guess(r2)
                u += cycle(r1 - operator @ u + force)
                step = np.append(u, nodal.multiplier(r1 - operator @ u, r2 - self._lumped * u))
                step[both] += exact((residual - apply(step))[both])
                return step

            return solve

        return _Linearization(weighted.__matmul__, lumped + self._compliance, preconditioner)

    @cached_property
    def _own_mass(self) -> Sparse:
        return self._mass.own_block()

    def _factorize(self, operator: Matrix, weighted: Matrix, unknowns: Array) -> Factorization:
        """Of the system on some of this rank's unknowns."""
        blocks = (operator.own_block(), self._own_mass, weighted.own_block())
        a, mass, d = (block[unknowns][:, unknowns] for block in blocks)
        shift = sp.diags(_SHIFT * self._compliance[unknowns] + 1e-13 * d.diagonal(), shape=d.shape)
        whole = sp.bmat([[a, -mass], [mass, d + shift]], "csr")
        hints = self.solver.hints
        dim = hints.dim if len(unknowns) == self.unknowns.size else min(hints.dim, 2)
        with self.unknowns.engine.together():
            return Factorization(whole, replace(hints, dim=dim, symmetric=not hints.advective))


class DiscontinuousBlockSystem(_BlockSystem):
    """A discontinuous ψ without condensation.

    The preconditioner is the block-triangular factorization of [A −Bᵀ; B D + G], where
    G ≈ B diag(A)⁻¹Bᵀ in each cell, with multigrid on A + Bᵀ(D + G)⁻¹B.
    """

    def __init__(
        self, assembler: Assembler, jacobian: Jacobian, solver: LinearSolver, coupling: Coupling
    ) -> None:
        super().__init__(assembler, jacobian, solver)
        self._b = [coupling(g, slice(None)) for g in range(len(jacobian.shapes))]
        self._g = [np.empty((*b.shape[:2], b.shape[1])) for b in self._b]
        for g, span, a in jacobian.chunks():
            b, diagonal = self._b[g][span], 4 * np.abs(a).max(axis=2)  # with the neighbours' shares
            self._g[g][span] = product(b / diagonal[:, None, :], transposed(b))
        self._shapes = [b.shape[:2] for b in self._b]

    def _each(self, blocks: Sequence[Array], latent: Array) -> list[Array]:
        return [times(b, part) for b, part in zip(blocks, cut(latent, self._shapes), strict=True)]

    def constraint(self, x: Array, multiplier: Array) -> Array:
        return join([times(b, u) for b, u in zip(self._b, self.unknowns.gather(x), strict=True)])

    def _forces(self, multiplier: Array) -> Array:
        return self.unknowns.scatter(self._each([transposed(b) for b in self._b], multiplier))

    def _linearize(self, operator: Matrix, d: Sequence[Array]) -> _Linearization:
        sums = [g + part for g, part in zip(self._g, d, strict=True)]
        with self.unknowns.engine.together():
            inverses = [inverse(local) for local in sums]
        entries, size = self.unknowns.blank_entries(), self.unknowns.size
        for g, (b, w) in enumerate(zip(self._b, inverses, strict=True)):
            self.unknowns.add(entries, g, slice(None), product(transposed(b), product(w, b)))

        def preconditioner(apply: Operator) -> Operator:
            cycle = self._cycle(operator.plus(self.unknowns.matrix(entries)))

            def solve(residual: Array) -> Array:
                r1, r2 = residual[:size], residual[size:]
                step = cycle(r1 + self._forces(join(self._each(inverses, r2))))
                force = join(self._each(inverses, r2 - self.constraint(step, r2)))
                return np.concatenate([step, force])

            return solve

        compliance = join([np.einsum("eii->ei", local) for local in sums])
        return _Linearization(lambda force: join(self._each(d, force)), compliance, preconditioner)
