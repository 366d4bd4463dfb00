"""Refine marked cells with MFEM, balance the ranks, and carry fields along."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array, Mesh
from ..engines import SERIAL
from ..engines.arrays import dofs_of_cells, int_array, nodal_view
from ..engines.notes import annotate, copy_mesh, follow, notes
from ..errors import InputError
from .basis import collection
from .cells import geometry_degree, is_nurbs
from .distribute import split
from .domain import Domain
from .rational import leave_nurbs, snap

# A degree, and for each cell group the values at the nodes of its "L2" basis.
Broken = tuple[int, Sequence[Array]]

_NEEDS_WHOLE = (
    "Adaptive refinement under MPI starts from the whole mesh, and this one is known only in "
    "parts: it is very large, was changed after it was distributed, or is a conforming ParMesh. "
    "Pass a whole mesh of at most 100,000 cells, or call EnsureNCMesh(True) before making the "
    "ParMesh."
)


class Refiner:
    """A mesh that is refined in place. Each `domain` is a copy of its present state.

    The mpi engine has only serial MFEM, so there every rank refines the whole mesh and then takes
    a new, balanced part of it. The parmfem engine refines and rebalances a `ParMesh`.
    """

    def __init__(self, start: Domain, degree: int) -> None:
        self._engine, self.degree = start.engine, degree
        self._owner = start.engine if start.engine.name == "parmfem" else SERIAL
        self._mesh = self._refinable(start)
        self.domain = Domain(self._engine, self._mesh, degree)
        size = np.ptp(start.box, axis=0).max()
        if self.domain.cells != start.cells or abs(self.domain.box - start.box).max() > 1e-6 * size:
            raise InputError(_NEEDS_WHOLE)
        simplices = all(len(shape.factors) == 1 for shape in start.shapes)
        bisects = simplices and not self._mesh.Nonconforming()
        self._least_growth = (1, 2, 5)[start.dim - 1] if bisects else 2**start.dim - 1
        # About how many cells a marked one adds, with the neighbours that must follow.
        self.growth: float = self._least_growth

    def _refinable(self, start: Domain) -> Mesh:
        origin = notes(start.mesh).origin
        in_parallel = self._owner is not SERIAL
        if in_parallel and start.mesh.Nonconforming():
            return copy_mesh(self._owner, start.mesh)
        if origin is None and self._engine is not SERIAL:
            raise InputError(_NEEDS_WHOLE)
        mesh = copy_mesh(SERIAL, start.mesh if origin is None else origin[0])
        for _ in range(0 if origin is None else origin[1]):
            mesh.UniformRefinement()
        if is_nurbs(mesh):
            leave_nurbs(SERIAL, mesh, max(self.degree, geometry_degree(mesh)))
        if not mesh.Nonconforming():
            if mesh.MeshGenerator() == 1:
                mesh.Finalize(True, False)  # choose the edges that bisection cuts first
            mesh.EnsureNCMesh(in_parallel)  # MFEM rebalances only nonconforming meshes
        return split(self._owner, mesh)[0] if in_parallel else mesh

    def refine(self, marked: Array, functions: Sequence[Broken]) -> list[Broken]:
        """Refine the cells of `domain` with these numbers. Returns the functions on the new one."""
        mesh, owner, old = self._mesh, self._owner, self.domain
        numbers = self._numbers(np.arange(old.mesh.GetNE()))
        replicated = owner is not self._engine
        carried = {}
        for index, (degree, parts) in enumerate(functions):
            space = owner.space(mesh, collection("L2", degree, old.dim))
            carried[str(index)] = function = owner.grid_function(space)
            for group, part in zip(old.groups, parts, strict=True):
                nodal_view(function)[0, dofs_of_cells(space, numbers[group.ids])] = part.ravel()
            if replicated:
                nodal_view(function)[:] = self._engine.sum(nodal_view(function))
        marked, count = numbers[marked], self._engine.sum(len(marked))
        if replicated:
            marked = np.sort(np.concatenate(self._engine.allgather(marked)))
        kept = notes(mesh).carried
        annotate(mesh, carried=kept | carried, origin=None)
        mesh.GeneralRefinement(int_array(marked), -1, 1)
        follow(mesh)
        if owner is not SERIAL:
            mesh.Rebalance()
            follow(mesh)
        annotate(mesh, carried=kept)
        snap(mesh)
        self.domain = Domain(self._engine, mesh, self.degree)
        self.growth = max(self._least_growth, (self.domain.cells - old.cells) / count)
        return [
            (f[0], self._in_cells(new)) for f, new in zip(functions, carried.values(), strict=True)
        ]

    def _numbers(self, cells: Array) -> Array:
        """The numbers that cells of `domain` have in the refined mesh."""
        return self.domain.source_cells(cells)[1]

    def _in_cells(self, function: Any) -> list[Array]:
        space, values = function.FESpace(), nodal_view(function)[0]
        return [
            values[dofs_of_cells(space, self._numbers(group.ids))].reshape(len(group), -1)
            for group in self.domain.groups
        ]
