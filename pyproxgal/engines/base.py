"""The engine interface, in the form it takes on one process."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._typing import Array, Mesh, Sparse
from .arrays import selection, to_mfem, to_scipy
from .hints import Hints, Preconditioner
from .hints import SolverError as SolverError
from .numbering import Numbering, TrueDofs
from .ranks import Ranks
from .runtime import mfem


@cache
def _thread_pools(with_scipy: bool) -> ThreadpoolController:
    """The BLAS libraries loaded so far. SciPy brings its own, so look again once it is there."""
    return ThreadpoolController()


class Engine(Ranks):
    """The serial engine. Every method is collective unless it says otherwise."""

    name = "serial"

    def versions(self) -> list[str]:
        """The libraries that this engine adds. Not collective."""
        return []

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold BLAS to one thread: the products here are small, and ranks fill the cores."""
        with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
            yield

    def space(
        self, mesh: Mesh, collection: Any, components: int = 1, ordering: int = mfem.Ordering.byVDIM
    ) -> Any:
        """An MFEM space that keeps its collection alive. The caller keeps the mesh alive."""
        space = self._space_class()(mesh, collection, components, ordering)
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

    def multigrid(self, numbering: Numbering, local: Sparse, hints: Hints) -> Preconditioner | None:
        """hypre's cycle for the sum of the ranks' extended matrices, if the engine has hypre."""
        return None

    def advective_cycle(self, numbering: Numbering, local: Sparse) -> Preconditioner:
        """The like of `multigrid` where advection dominates."""
        raise SolverError("this engine has no multigrid for advection")

    def mfem_matrix(self, numbering: Numbering, local: Sparse) -> Any:
        """The sum of the ranks' extended matrices as an MFEM operator."""
        return to_mfem(local)
