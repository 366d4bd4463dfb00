"""The engine interface, in the form it takes on one process."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from .._typing import Array, Mesh, Sparse
from .arrays import selection, to_mfem, to_scipy
from .numbering import Numbering, TrueDofs
from .runtime import mfem


class SolverError(ArithmeticError):
    """A linear solver failed. Every rank raises it."""


class Preconditioner(Protocol):
    def __call__(self, residual: Array, local: Sparse) -> Array:
        """Apply it. `local` is today's matrix, which may be newer than the preconditioner."""


@dataclass
class Hints:
    """What multigrid may know beyond the matrix. The callables run only if they are needed."""

    dim: int
    symmetric: bool = True
    advective: bool = False  # advection dominates on the scale of a cell
    vertices: Callable[[], Sparse | None] = lambda: None  # interpolation from the vertices
    split_vertices: Callable[[], tuple[Sparse, Numbering] | None] = lambda: None  # under MPI
    components: int = 1  # more than one means elasticity, with a node's components adjacent
    rigid_motions: Callable[[], Array] | None = None  # owned unknowns × motions


@cache
def _thread_pools(with_scipy: bool) -> ThreadpoolController:
    """The BLAS libraries loaded so far. SciPy brings its own, so look again once it is there."""
    return ThreadpoolController()


class Engine:
    """The serial engine. Every method is collective unless it says otherwise."""

    name = "serial"
    rank = 0
    size = 1
    comm: Any = None
    ranks_on_node = 1
    _alone = False

    def versions(self) -> list[str]:
        """The libraries that this engine adds. Not collective."""
        return []

    def sum(self, value: Any) -> Any:
        return value

    def max(self, value: Any) -> Any:
        return value

    def min(self, value: Any) -> Any:
        return -self.max(-value)

    def any(self, flag: Any) -> bool:
        return bool(self.max(float(flag)))

    def dot(self, left: Array, right: Array) -> float:
        return float(self.sum(left @ right))

    def allgather(self, item: Any) -> list[Any]:
        return [item]

    def exchange(self, outgoing: dict[int, Any]) -> dict[int, Any]:
        """Send objects to some ranks, and receive what any rank sent here, in order of rank."""
        return outgoing

    def swap(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        """Send arrays to neighbours, and fill the buffers with theirs."""

    def agree(self, error: BaseException | None = None) -> None:
        """Raise on every rank if any rank brings an error."""
        if error is not None:
            raise error

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block of local work: if it raises on one rank, it raises on all.

        A collective inside the block must begin with `agree()`.
        """
        try:
            yield
        except Exception as error:
            self.agree(error)
        else:
            self.agree()

    @contextmanager
    def alone(self) -> Iterator[None]:
        """A block that only some ranks may run. `agree()` raises in it, in place of a hang."""
        before, self._alone = self._alone, True
        try:
            yield
        finally:
            self._alone = before

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold BLAS to one thread: the products here are small, and ranks fill the cores."""
        with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
            yield

    def space(self, mesh: Mesh, collection: Any, components: int = 1) -> Any:
        """An MFEM space that keeps its collection alive. The caller keeps the mesh alive."""
        space = self._space_class()(mesh, collection, components, mfem.Ordering.byVDIM)
        space._collection = collection
        return space

    def grid_function(self, space: Any) -> Any:
        """A zero grid function that keeps its space alive."""
        function = self._grid_function_class()(space)
        function.Assign(0.0)
        function._space = space
        return function

    def _space_class(self) -> Any:
        return mfem.FiniteElementSpace

    def _grid_function_class(self) -> Any:
        return mfem.GridFunction

    def clone(self, mesh: Mesh) -> Mesh:
        return mfem.Mesh(mesh, True)

    def split(self, whole: Mesh, owners: Array) -> Mesh:
        """This rank's part of a mesh, given the rank that owns each cell."""
        return self.clone(whole)

    def true_dofs(self, mesh: Mesh, space: Any) -> TrueDofs:
        """Number the independent dofs of a scalar H1 space across the ranks."""
        constraints = space.GetConformingProlongation()
        if constraints is None:
            representatives = np.arange(space.GetNDofs())
            prolongation = selection(representatives, len(representatives))
        else:
            representatives = to_scipy(space.GetConformingRestriction()).indices
            prolongation = to_scipy(constraints)
        return TrueDofs(Numbering(self, len(representatives)), prolongation, representatives)

    def multigrid(self, numbering: Numbering, local: Sparse, hints: Hints) -> Preconditioner:
        """One multigrid cycle for the sum of the ranks' extended matrices."""
        from .multigrid import Multigrid

        return Multigrid(local, hints)

    def mfem_matrix(self, numbering: Numbering, local: Sparse) -> Any:
        """The sum of the ranks' extended matrices as an MFEM operator."""
        return to_mfem(local)
