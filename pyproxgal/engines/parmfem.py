"""The `parmfem` engine: a PyMFEM built with MPI, and hypre through it."""

import ctypes
import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Mesh, Sparse
from .air import AdvectiveCycle
from .arrays import int_array, to_scipy, view
from .distributed import DistributedEngine
from .hints import Hints, Preconditioner
from .hypre import Library, amg_options
from .joining import shared_entities
from .linking import check_same_mpi
from .notes import Refinable
from .numbering import Numbering, TrueDofs, true_dofs
from .runtime import mfem

_BIG_INTEGER = np.int64 if mfem.sizeof_HYPRE_Int() == 8 else np.int32
_SETTERS = {
    "CoarsenType": "SetCoarsening",
    "AggNumLevels": "SetAggressiveCoarsening",
    "InterpType": "SetInterpolation",
    "RelaxType": "SetRelaxType",
    "StrongThreshold": "SetStrengthThresh",
    "PrintLevel": "SetPrintLevel",
}


@cache
def _wrapper() -> ctypes.CDLL:
    """A library of PyMFEM's, through which those that it links are found."""
    return ctypes.CDLL(sys.modules["mfem._par._pmesh"].__file__)


@cache
def _hypre() -> Library:
    return Library(_wrapper(), shared=True)


class _Part(Refinable, mfem.ParMesh):
    pass


class ParMfemEngine(DistributedEngine):
    name = "parmfem"

    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        with self.together():
            check_same_mpi("PyMFEM", _wrapper(), "Build both with the same mpicc.")

    def _space_class(self) -> Any:
        return mfem.ParFiniteElementSpace

    def _grid_function_class(self) -> Any:
        return mfem.ParGridFunction

    def clone(self, mesh: Mesh) -> Mesh:
        return mfem.ParMesh(mesh, True)

    def split(self, whole: Mesh, owners: Array) -> Mesh:
        self.agree()
        partitioning = int_array(owners)
        return _Part(self.comm, whole, partitioning.GetData())

    def join(self, piece: Mesh, vertices: Array) -> Mesh:
        """Link serial meshes without nodes, given the rising global numbers of their vertices."""
        ending = "\nmfem_serial_mesh_end\n" + shared_entities(self, piece, vertices)
        with tempfile.TemporaryDirectory(prefix="pyproxgal-") as folder:
            path = Path(folder, "part")
            with self.together():
                piece.Print(str(path), 17)
                with open(path, "r+b") as file:
                    file.write(b"MFEM mesh v1.2")  # the first version with a line that ends it
                    file.seek(0, os.SEEK_END)
                    file.write(ending.encode())
            part = _Part(self.comm, str(path), False, 1, False)
        part.SetAttributes()
        return part

    def true_dofs(self, mesh: Mesh, space: Any) -> TrueDofs:
        self.agree()
        merged = mfem.SparseMatrix()
        space.Dof_TrueDof_Matrix().MergeDiagAndOffd(merged)
        representatives = to_scipy(space.GetRestrictionMatrix()).indices
        return true_dofs(self, sp.csr_matrix(to_scipy(merged)), representatives)

    def multigrid(self, numbering: Numbering, local: Sparse, hints: Hints) -> Preconditioner:
        return _BoomerAMG(self.mfem_matrix(numbering, local), hints)

    def advective_cycle(self, numbering: Numbering, local: Sparse) -> Preconditioner:
        """MFEM has no setters for it, so call its hypre, if that is shared and on the host."""
        if mfem.Device.IsEnabled() or not hasattr(_wrapper(), "HYPRE_IJMatrixCreate"):
            return super().advective_cycle(numbering, local)
        return AdvectiveCycle(_hypre(), numbering, local)

    def mfem_matrix(self, numbering: Numbering, local: Sparse) -> Any:
        rows = numbering.owned_rows(local)
        span = np.array([numbering.first, numbering.first + numbering.size], dtype=_BIG_INTEGER)
        # One array for both spans tells MFEM that the matrix is square, diagonal first.
        arrays = [rows.indptr.astype(np.int32), rows.indices.astype(_BIG_INTEGER), rows.data, span]
        matrix = mfem.HypreParMatrix(
            self.comm, numbering.size, numbering.total, numbering.total, arrays
        )
        matrix.CopyRowStarts()
        matrix.CopyColStarts()
        return matrix


class _BoomerAMG:
    """One V-cycle. MFEM checks hypre's error codes and frees its objects."""

    def __init__(self, matrix: Any, hints: Hints) -> None:
        self._solver = mfem.HypreBoomerAMG(matrix)
        self._matrix = matrix  # assigned second, so that it is released after the solver
        if hints.components > 1:
            self._solver.SetSystemsOptions(hints.components, False)
        for name, value in amg_options(hints).items():
            getattr(self._solver, _SETTERS[name])(value)
        self._rhs, self._x = mfem.Vector(matrix.Height()), mfem.Vector(matrix.Height())

    def __call__(self, residual: Array, local: Sparse) -> Array:
        view(self._rhs)[:] = residual
        self._solver.Mult(self._rhs, self._x)
        return view(self._x).copy()
