"""NumPy's view of MFEM's arrays."""

import ctypes
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .runtime import mfem


def _copy(pointer: Any, size: int, kind: Any = ctypes.c_int) -> Array:
    if size == 0:
        return np.zeros(0, dtype=kind)
    return np.frombuffer((kind * size).from_address(int(pointer)), dtype=kind).copy()


def integers(array: Any) -> Array:
    """A copy of an MFEM `intArray`."""
    return _copy(array.GetData(), array.Size())


def int_array(values: Any) -> Any:
    """An MFEM `intArray` that owns a copy of the values."""
    array = mfem.intArray(len(values))
    if len(values):
        array.GetDataArray()[:] = values
    return array


def view(vector: Any) -> Array:
    """The entries of an MFEM vector. Valid only while the vector lives."""
    return vector.GetDataArray() if vector.Size() else np.zeros(0)


def nodal_view(grid_function: Any) -> Array:
    """A writable view of a grid function as (components, dofs), in either of MFEM's orderings."""
    space = grid_function.FESpace()
    shape = (space.GetVDim(), space.GetNDofs())
    if space.GetOrdering() == mfem.Ordering.byNODES:
        return view(grid_function).reshape(shape)
    return view(grid_function).reshape(shape[::-1]).T


def element_dofs(space: Any) -> tuple[Array, Array]:
    """A space's dofs cell after cell, and the offset at which each cell's begin."""
    cells = space.GetMesh().GetNE()
    if cells == 0:
        return np.zeros(0, dtype=np.int32), np.zeros(1, dtype=np.int32)
    table = space.GetElementToDofTable()
    offsets = _copy(table.GetI(), cells + 1)
    return _copy(table.GetJ(), int(offsets[-1])), offsets


def dofs_of_cells(space: Any, cells: Array) -> Array:
    """The dofs of some cells, one cell after the other."""
    dofs, offsets = element_dofs(space)
    counts = np.diff(offsets)[cells]
    shift = offsets[cells] - (np.cumsum(counts) - counts)
    return dofs[np.repeat(shift, counts) + np.arange(counts.sum())]


def exterior_faces(mesh: Any) -> list[int]:
    """The faces with a cell on one side only."""
    marker = mfem.intArray()
    mesh.GetExteriorFaceMarker(marker)
    faces = np.flatnonzero(integers(marker)).tolist()
    if mesh.Conforming():
        return faces
    # MFEM also marks the large side of a hanging face. Asking is slow, so try the labelled first.
    labelled = {mesh.GetBdrElementFaceIndex(index) for index in range(mesh.GetNBE())}
    outer = [f for f in faces if f in labelled and mesh.GetFaceInfos(f)[2] < 0]
    if len(outer) == mfem.Mesh.GetNFbyType(mesh, mfem.FaceType_Boundary):
        return outer
    return [f for f in faces if mesh.GetFaceInfos(f)[2] < 0]


def to_scipy(matrix: Any) -> Sparse:
    """A copy of an MFEM `SparseMatrix`."""
    rows, columns = matrix.Height(), matrix.Width()
    if rows == 0:
        return sp.csr_matrix((0, columns))
    offsets = _copy(matrix.GetI(), rows + 1)
    size = int(offsets[-1])
    entries = _copy(matrix.GetData(), size, ctypes.c_double)
    return sp.csr_matrix((entries, _copy(matrix.GetJ(), size), offsets), shape=(rows, columns))


def to_mfem(matrix: Sparse) -> Any:
    """A copy of a SciPy matrix as an MFEM `SparseMatrix`."""
    matrix = matrix.tocsr()
    return mfem.SparseMatrix(mfem.SparseMatrix(matrix), True)


def selection(columns: Array, width: int) -> Sparse:
    """The matrix whose row i picks entry columns[i]."""
    rows = len(columns)
    return sp.csr_matrix((np.ones(rows), columns, np.arange(rows + 1)), shape=(rows, width))
