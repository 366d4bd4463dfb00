"""The `mpi` engine: the serial PyMFEM wheel on every rank, mpi4py between them, and hypre.

A rank's part is an ordinary serial mesh. To find the dofs that two parts share, each vertex of
the undistributed mesh gets a random key in R⁴. Refinement interpolates the keys, so a shared dof
has the same key on both sides, also on slits and periodic meshes, where coordinates mislead.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Mesh, Sparse
from . import hypre
from .air import AdvectiveCycle
from .arrays import (
    dofs_of_cells,
    element_dofs,
    exterior_faces,
    int_array,
    integers,
    nodal_view,
    selection,
    view,
)
from .base import Engine
from .distributed import DistributedEngine
from .hints import Hints, Preconditioner
from .notes import Refinable, annotate, notes, restrict, vertex_coordinates
from .numbering import Numbering, TrueDofs, true_dofs
from .runtime import mfem

_SERIAL = Engine()
_KEY_SIZE = 4
_KEY_TOLERANCE = 1e-11


class _Part(Refinable, mfem.Mesh):
    pass


class MpiEngine(DistributedEngine):
    name = "mpi"

    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        with self.together():
            hypre.library()

    def versions(self) -> list[str]:
        return [*super().versions(), f"hypre {hypre.library().version}"]

    def split(self, whole: Mesh, owners: Array) -> Mesh:
        cells = np.flatnonzero(owners == self.rank)
        linear = _SERIAL.space(whole, mfem.H1_FECollection(1, whole.Dimension()))
        vertices = np.unique(dofs_of_cells(linear, cells))
        part = _extract(whole, cells, vertices, owners == self.rank)
        if whole.GetNodes() is not None:
            part._nodes = restrict(self, whole.GetNodes(), cells, part)
            vars(part._nodes._space).pop("mesh", None)  # no cycle, as for carried functions
            part.NewNodes(part._nodes, False)
        part.Finalize(False, False)
        # Users size their markers by these lists, which on a ParMesh are those of the whole mesh.
        whole.attributes.Copy(part.attributes)
        labels = self.allgather(integers(part.bdr_attributes))
        int_array(np.unique(np.concatenate(labels))).Copy(part.bdr_attributes)
        keys = self.grid_function(self.space(part, linear._collection, _KEY_SIZE))
        random = np.random.default_rng(0).random((_KEY_SIZE, whole.GetNV()))
        nodal_view(keys)[:] = random[:, vertices]
        corners, offsets = element_dofs(linear)
        touching = np.repeat(owners, np.diff(offsets))[np.isin(corners, vertices)]
        annotate(
            part,
            carried={"keys": keys},
            neighbours=[rank for rank in np.unique(touching).tolist() if rank != self.rank],
            whole=(_SERIAL.clone(whole), owners) if whole.Nonconforming() else None,
        )
        return part

    def true_dofs(self, mesh: Mesh, space: Any) -> TrueDofs:
        if whole := notes(mesh).whole:
            return self._from_whole(space, *whole)
        candidates, keys = self._surface_keys(mesh, space)
        higher = [rank for rank in notes(mesh).neighbours if rank > self.rank]
        owned = np.ones(space.GetNDofs(), dtype=bool)
        matches = {}
        # The lowest rank that has a dof owns it.
        for rank, theirs in self.exchange(dict.fromkeys(higher, keys)).items():
            index = _matches(keys, theirs)
            found = (index >= 0) & owned[candidates]
            matches[rank] = (candidates[found], index[found])
            owned[candidates[found]] = False
        sizes = self.allgather(int(owned.sum()))
        ids = sum(sizes[: self.rank]) + np.cumsum(owned) - 1
        for rank, theirs in self.exchange(dict.fromkeys(higher, ids[candidates])).items():
            ids[matches[rank][0]] = theirs[matches[rank][1]]
        return true_dofs(self, selection(ids, sum(sizes)), np.flatnonzero(owned))

    def _surface_keys(self, mesh: Mesh, space: Any) -> tuple[Array, Array]:
        """The dofs on the surface of this part, and their keys."""
        if not notes(mesh).neighbours:
            return np.zeros(0, dtype=int), np.zeros((0, _KEY_SIZE))
        vertex_keys = nodal_view(notes(mesh).carried["keys"]).T
        linear = mfem.H1_FECollection(1, mesh.Dimension())
        tables: dict[int, Array] = {}
        dofs, keys = [], []
        for face in exterior_faces(mesh):
            shape = mesh.GetFaceGeometry(face)
            if shape not in tables:
                table = mfem.DenseMatrix()
                reference = mfem.IsoparametricTransformation()
                element = space.FEColl().FiniteElementForGeometry(shape)
                element.Project(linear.FiniteElementForGeometry(shape), reference, table)
                tables[shape] = table.GetDataArray().copy()
            dofs.append(space.GetFaceDofs(face))
            keys.append(tables[shape] @ vertex_keys[list(mesh.GetFaceVertices(face))])
        unique, first = np.unique(np.concatenate(dofs), return_index=True)
        return unique, np.concatenate(keys)[first]

    def _from_whole(self, space: Any, whole: Mesh, owners: Array) -> TrueDofs:
        """Hanging nodes may depend on other ranks' dofs, which only the whole mesh can tell."""
        whole_space = _SERIAL.space(whole, space.FEColl())
        _, prolongation, representatives = _SERIAL.true_dofs(whole, whole_space)
        dofs, offsets = element_dofs(whole_space)
        dof_owners = np.full(whole_space.GetNDofs(), self.size)
        np.minimum.at(dof_owners, dofs, np.repeat(owners, np.diff(offsets)))
        to_whole = np.zeros(space.GetNDofs(), dtype=int)
        to_whole[element_dofs(space)[0]] = dofs[np.repeat(owners == self.rank, np.diff(offsets))]
        to_local = np.zeros(whole_space.GetNDofs(), dtype=int)
        to_local[to_whole] = np.arange(len(to_whole))
        true_owners = dof_owners[representatives]
        ids = np.argsort(np.argsort(true_owners, kind="stable"))
        rows = prolongation[to_whole]
        rows = sp.csr_matrix((rows.data, ids[rows.indices], rows.indptr), shape=rows.shape)
        return true_dofs(self, rows, to_local[representatives[true_owners == self.rank]])

    def multigrid(self, numbering: Numbering, local: Sparse, hints: Hints) -> Preconditioner:
        options = hypre.amg_options(hints) | {"PMaxElmts": 4, "NumFunctions": hints.components}
        rows = numbering.owned_rows(local)
        return hypre.Cycle(hypre.library(), "BoomerAMG", options, numbering, rows)

    def advective_cycle(self, numbering: Numbering, local: Sparse) -> Preconditioner:
        return AdvectiveCycle(hypre.library(), numbering, local)

    def mfem_matrix(self, numbering: Numbering, local: Sparse) -> Any:
        return super().mfem_matrix(numbering, local) if self.size == 1 else _Sum(numbering, local)


def _matches(keys: Array, theirs: Array) -> Array:
    """For each key, the index of the same one among theirs, or −1."""
    order, index = np.argsort(theirs[:, 0]), np.full(len(keys), -1)
    first, end = np.searchsorted(
        theirs[order, 0], keys[:, 0] + [[-_KEY_TOLERANCE], [_KEY_TOLERANCE]]
    )
    while len(waiting := np.flatnonzero((first < end) & (index < 0))):
        tried = order[first[waiting]]
        same = np.abs(theirs[tried] - keys[waiting]).max(axis=1) < _KEY_TOLERANCE
        index[waiting[same]] = tried[same]
        first += 1
    return index


class _Sum(mfem.PyOperatorBase):
    """A distributed matrix for serial MFEM: `Mult` is collective."""

    def __init__(self, numbering: Numbering, local: Sparse) -> None:
        super().__init__(numbering.size)
        self._numbering, self._local = numbering, local

    def Mult(self, x: Any, y: Any) -> None:
        view(y)[:] = self._numbering.reduce(self._local @ self._numbering.expand(view(x)))


def _extract(whole: Mesh, cells: Array, vertices: Array, mine: Array) -> Mesh:
    """The mesh of some cells, with boundary elements only where the whole mesh ends."""
    dim = whole.Dimension()
    part = _Part(dim, len(vertices), len(cells), 0, dim)
    renumber = np.zeros(whole.GetNV(), dtype=int)
    renumber[vertices] = np.arange(len(vertices))
    for point in vertex_coordinates(whole)[:, vertices].T.tolist():
        part.AddVertex(*point)

    def element(shape: int, corners: Any, attribute: int) -> Any:
        new = part.NewElement(shape)
        new.SetVertices(mfem.intArray(renumber[list(corners)].tolist()))
        new.SetAttribute(attribute)
        new.thisown = False
        return new

    for cell in cells.tolist():
        shape, corners = whole.GetElementGeometry(cell), whole.GetElementVertices(cell)
        part.AddElement(element(shape, corners, whole.GetAttribute(cell)))
    faces = {
        whole.GetBdrElementFaceIndex(index): whole.GetBdrAttribute(index)
        for index in range(whole.GetNBE())
    }
    spare = max(faces.values(), default=0) + 1  # for boundary that the mesh leaves unlabelled
    exterior = exterior_faces(whole)
    for face, attribute in (dict.fromkeys(exterior, spare) | faces).items():
        if mine[whole.GetFaceElements(face)[0]]:
            corners = whole.GetFaceVertices(face)
            part.AddBdrElement(element(whole.GetFaceGeometry(face), corners, attribute))
    outside = {faces.get(face) for face in exterior}
    annotate(part, interfaces=sorted(set(faces.values()) - outside))
    part.FinalizeTopology(False)
    whole.attribute_sets.Copy(part.attribute_sets)
    whole.bdr_attribute_sets.Copy(part.bdr_attribute_sets)
    return part
