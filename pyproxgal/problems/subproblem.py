"""One proximal subproblem as an MFEM operator, for users who bring their own solvers."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..constraints.bounds.constraint import Bounds
from ..constraints.bounds.latent import DiscontinuousLatent
from ..engines.arrays import int_array, view
from ..engines.runtime import mfem
from ..errors import InputError
from ..fem.data import evaluate
from ..linalg.assembly import unshared
from ..linalg.dense import WeightedProducts, join, transposed
from ..linalg.matrix import Matrix
from ..mesh.basis import collection
from ..methods.saddle import Saddle
from ..results.field import Field


class Subproblem(mfem.PyOperatorBase):
    """The residual  [α(A u − b) + Bᵀ(ψ − ψ_old);  B u − (R(ψ), w)]  of the vector [u; ψ].

    The blocks are this rank's true dofs in MFEM's order, and begin at `offsets`. A Dirichlet dof
    has the residual "value − datum" and enters no other row, so the Jacobian is symmetric if A is.
    """

    def __init__(self, saddle: Saddle, alpha: float, previous: Any) -> None:
        problem = next(iter(saddle.constraints), None)
        if not isinstance(problem, Bounds):
            raise InputError("A problem without bounds has no proximal subproblem.")
        if len(saddle.constraints) > 1 or saddle.space.leading or not saddle.operator.linear:
            raise InputError("operator needs a linear, scalar problem with only lower and upper.")
        self._problem, self._operator = problem, saddle.operator
        space, domain, latent = problem.space, problem.space.domain, problem.latent
        self._primal = self._latent = space.whole
        self._latent_free = ~problem.dirichlet.fixed_whole
        if latent.coupled is None:  # where the latent space's unknowns lie among MFEM's
            rows = np.zeros(space.whole.prolongation.shape[0], dtype=int)
            rows[space.whole.representatives] = np.arange(space.whole.size)
            self._latent_rows = rows[problem.dirichlet.free_whole.representatives]
        else:
            elements = collection("L2", problem.order - 1, domain.dim)
            mfem_space = domain.engine.space(domain.mesh, elements)
            self._latent = unshared(domain.engine, [g.dofs(mfem_space) for g in domain.groups])
            self._latent_free = np.ones(self._latent.size, dtype=bool)
        self._both = self._primal.joined(self._latent)
        self._split = self._primal.size
        super().__init__(self._both.size)
        self.offsets = int_array([0, self._split, self._both.size])
        self._free = np.concatenate([~problem.dirichlet.fixed_whole, self._latent_free])
        nodes = space.nodes(self._primal)
        self._data = np.zeros(self._both.size)
        self._data[: self._split] = nodes.pick(space.cells(problem.dirichlet.lift))
        if problem.latent_lift is not None:
            self._data[self._split :] = nodes.pick(problem.latent_lift)
        self._data[self._free] = 0
        self._start = self._data.copy()
        self._start[self._split :][self._latent_free] = self._centre(previous)[self._latent_free]
        self._linear, loads = self._assemble(alpha)
        # Bᵀψ_old, taken from the matrix, whose Bᵀ block carries the factor 1 + αθ.
        centre = np.concatenate([np.zeros(self._split), self._start[self._split :]])
        self._rhs = loads + self._linear @ centre / (1 + alpha * problem.temperature)
        self._jacobian: Any = None

    def _centre(self, previous: Any) -> Array:
        problem = self._problem
        if isinstance(previous, mfem.Vector) and not isinstance(previous, mfem.GridFunction):
            return self._checked(previous)[self._split :]
        if problem.latent.coupled is None:
            return problem.space.nodes(self._latent).sample(previous, "previous")
        nodes = problem.space.domain.at_nodes(problem.latent.coupled)
        return self._latent.scatter(nodes.cut(np.array(evaluate(previous, nodes, "previous"))))

    def _assemble(self, alpha: float) -> tuple[Matrix, Array]:
        problem, both = self._problem, self._both
        weight = 1 + alpha * problem.temperature
        tables = problem.rule.tables(problem.space.bases)
        entries, loads = both.blank_entries(), [np.zeros(dofs.shape) for dofs in both.cell_dofs]
        jacobian, load = self._operator.linearize(problem.dirichlet.lift)
        for g, cells, a in jacobian.chunks():
            if isinstance(problem.latent, DiscontinuousLatent):
                b = problem.latent.coupling(g, cells)
            else:
                weights = problem.rule.cell_weights[g][cells] * (problem.pair != "lumped")
                b = WeightedProducts(tables[g], tables[g])(weights)
            corner = np.zeros((len(b), b.shape[1], b.shape[1]))
            both.add(
                entries, g, cells, np.block([[alpha * a, weight * transposed(b)], [b, corner]])
            )
            loads[g][cells, : a.shape[1]] = alpha * load[g][cells]
        local = both.matrix(entries).local
        if problem.pair == "lumped":
            coupling = self._on_latent_rows(problem.latent.weights, column_shift=0)
            local = local + coupling + weight * coupling.T
        return Matrix(both.numbering, local), both.scatter(loads)

    def _on_latent_rows(self, diagonal: Array, column_shift: int) -> Sparse:
        dofs, size = self._latent_rows, self._both.numbering.extended
        return sp.csr_matrix((diagonal, (self._split + dofs, column_shift + dofs)), (size, size))

    def _checked(self, x: Any) -> Array:
        if x.Size() != self._both.size:
            raise InputError(f"The vector has {x.Size()} entries, not {self._both.size}.")
        values = view(x).copy()
        values[: self._split] -= self._operator.offset
        return values

    def _own_order(self, x: Array) -> Array:
        """ψ as the latent space numbers it."""
        latent = x[self._split :]
        return (
            latent[self._latent_rows]
            if self._problem.latent.coupled is None
            else join(self._latent.gather(latent))
        )

    def _linearize(self, x: Array) -> tuple[Array, Array]:
        return self._problem.entropy.linearize(self._problem.values(self._own_order(x)))

    def Mult(self, x: Any, y: Any) -> None:
        problem, values = self._problem, self._checked(x)
        residual = self._linear @ np.where(self._free, values, self._data) - self._rhs
        moments = problem.latent.moments(self._linearize(values)[0])
        rows = self._latent_rows if problem.latent.coupled is None else join(self._latent.cell_dofs)
        residual[self._split + rows.astype(int)] -= moments
        y.SetSize(len(values))
        view(y)[:] = np.where(self._free, residual, values - self._data)

    def GetGradient(self, x: Any) -> Any:
        """The Jacobian, valid until the next call: a `SparseMatrix`, or a `HypreParMatrix`."""
        problem, numbering = self._problem, self._both.numbering
        d = problem.latent.mass(self._linearize(self._checked(x))[1])
        if problem.pair == "lumped":
            hessian = self._on_latent_rows(d[0], column_shift=self._split)
        else:
            pairs = zip(d, problem.space.shapes, strict=True)
            blocks = [np.pad(part, [(0, 0), (dofs, 0), (dofs, 0)]) for part, (_, dofs) in pairs]
            hessian = self._both.assemble(blocks).local
        free = sp.diags(numbering.expand(self._free.astype(float)))
        fixed = sp.diags(np.pad(1.0 - self._free, (0, len(numbering.ghosts))))
        local = sp.csr_matrix(free @ (self._linear.local - hessian) @ free + fixed)
        # MFEM's smoothers and hypre expect every diagonal entry to be stored.
        local = sp.csr_matrix(local - 1e-300 * sp.diags((local.diagonal() == 0).astype(float)))
        local.sort_indices()
        self._jacobian = problem.engine.mfem_matrix(numbering, local)
        return self._jacobian

    def initial_guess(self) -> Any:
        """A new vector with the Dirichlet data, u = 0 elsewhere, and the previous ψ."""
        vector = mfem.Vector(len(self._start))
        view(vector)[:] = self._start
        view(vector)[: self._split] += self._operator.offset * ~self._free[: self._split]
        return vector

    def fields(self, x: Any) -> tuple[Field, Field]:
        """u and ψ of a vector."""
        problem, values = self._problem, self._checked(x)
        u = problem.space.field("u", self._primal.gather(view(x)[: self._split]))
        psi = problem.latent.field("psi", self._own_order(values), problem.latent_lift)
        return Field(u), Field(psi)
