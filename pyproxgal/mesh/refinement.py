"""Refine marked cells with MFEM, balance the ranks, and carry fields along."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array, Mesh
from ..engines import SERIAL
from ..engines.arrays import dofs_of_cells, int_array, nodal_view
from ..engines.notes import annotate, copy_mesh, follow, notes, refine_uniformly
from ..errors import InputError
from .basis import collection
from .boundary import Boundary
from .cells import geometry_degree, is_nurbs
from .distribute import split
from .domain import Domain
from .migration import Broken, rebalanced
from .names import copy_names
from .partition import cell_centres, repartition
from .rational import leave_nurbs, snap
from .reference import TET
from .tables import cell_attributes, gather, geometry_of

_NEEDS_WHOLE = (
    "The mpi engine refines a whole mesh, and this nonconforming one is known only in parts: it is "
    "very large, or was changed after it was distributed. Pass a whole mesh (pg.mfem.Mesh) of at "
    "most 100,000 cells, or use the parmfem engine."
)


class Refiner:
    """A mesh that is refined in place. Each `domain` is a copy of its present state.

    The mpi engine has only serial MFEM, so there every rank refines the whole mesh and then takes
    a new, balanced part of it. The parmfem engine refines and rebalances a `ParMesh`, of which
    no rank holds more than its part and, if it is nonconforming, the coarsest cells.
    """

    def __init__(self, start: Domain, degree: int) -> None:
        self._engine, self.degree = start.engine, degree
        self._owner = start.engine if start.engine.name == "parmfem" else SERIAL
        self._hangs = self._engine.any(start.mesh.Nonconforming() or bool(notes(start.mesh).whole))
        self._bisects = not self._hangs and all(len(shape.factors) == 1 for shape in start.shapes)
        if self._owner is not SERIAL and (geometry_of(start) or ["H1"])[0] != "H1":
            self._bisects = False  # on a periodic mesh, ranks would disagree on an edge's length
        self._mesh = self._refinable(start)
        self.domain = Domain(self._engine, self._mesh, degree)
        self._least_growth = (1, 2, 5)[start.dim - 1] if self._bisects else 2**start.dim - 1
        # About how many cells a marked one adds, with the neighbours that must follow.
        self.growth: float = self._least_growth

    def _refinable(self, start: Domain) -> Mesh:
        """From the coarse and exact origin, unless the user has since changed the mesh."""
        origin = notes(start.mesh).origin
        if self._owner is not SERIAL:
            if self._hangs:
                return copy_mesh(self._owner, start.mesh)
            if self._bisects and start.cells >= self._engine.size:
                return rebalanced(start)[0]
        if origin is not None:
            mesh = self._grown(start, copy_mesh(SERIAL, origin[0]), origin[1])
            if self._engine is SERIAL or _is_like(Domain(self._engine, mesh), start):
                return mesh
        if self._engine is SERIAL:
            return self._grown(start, copy_mesh(SERIAL, start.mesh), 0)
        if self._hangs:
            raise InputError(_NEEDS_WHOLE)
        return self._grown(start, gather(start), 0)

    def _grown(self, start: Domain, whole: Mesh, refinements: int) -> Mesh:
        in_parallel = self._owner is not SERIAL
        for _ in range(0 if in_parallel else refinements):
            whole.UniformRefinement()
        if is_nurbs(whole):
            leave_nurbs(SERIAL, whole, max(self.degree, geometry_degree(whole)))
        if not whole.Nonconforming():
            if whole.MeshGenerator() == 1:
                whole.Finalize(True, False)  # choose the edges that bisection cuts first
            whole.EnsureNCMesh(not self._bisects and in_parallel)
        copy_names(start.mesh, whole)
        if not in_parallel:
            return whole
        part = split(self._owner, whole)[0]
        for _ in range(refinements):
            refine_uniformly(part)
        snap(part)
        return part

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
        if owner is not SERIAL and not self._bisects:
            if TET in old.shapes:  # MFEM's own partition; see migration.py
                mesh.Rebalance()
            else:
                mesh.Rebalance(int_array(repartition(owner, cell_centres(mesh))))
            follow(mesh)
        annotate(mesh, carried=kept)
        snap(mesh)
        self.domain = Domain(self._engine, mesh, self.degree)
        self.growth = max(self._least_growth, (self.domain.cells - old.cells) / count)
        refined: list[Broken] = [
            (f[0], self._in_cells(new)) for f, new in zip(functions, carried.values(), strict=True)
        ]
        if owner is not SERIAL and self._bisects and self.domain.cells >= owner.size:
            self._mesh, refined = rebalanced(self.domain, refined)
            self.domain = Domain(self._engine, self._mesh, self.degree)
        return refined

    def _numbers(self, cells: Array) -> Array:
        """The numbers that cells of `domain` have in the refined mesh."""
        return self.domain.source_cells(cells)[1]

    def _in_cells(self, function: Any) -> list[Array]:
        space, values = function.FESpace(), nodal_view(function)[0]
        return [
            values[dofs_of_cells(space, self._numbers(group.ids))].reshape(len(group), -1)
            for group in self.domain.groups
        ]


def _is_like(domain: Domain, start: Domain) -> bool:
    """Whether two meshes have the same cells and attributes, in any order, by their checksums."""
    ours, theirs = (_checksums(d, start.box) for d in (domain, start))
    return domain.cells == start.cells and np.abs(ours - theirs).max() < 1e-11 * (start.cells + 1e3)


def _checksums(domain: Domain, box: Array) -> Array:
    """Those of the cells are linear, so that the diagonals that split tetrahedra do not count."""
    boundary, attributes = Boundary(domain), cell_attributes(domain.mesh)
    size = np.ptp(box, axis=0).max()
    corners = [(g.points(g.shape.vertices) - box[0, :, None, None]) / size for g in domain.groups]
    sums = np.zeros((2, domain.dim))
    for group, x in zip(domain.groups, corners, strict=True):
        sums[0] += x.mean(axis=2) @ (2 + np.sin(attributes[group.ids]))
    for g, side, faces in boundary.batches(boundary.attributes > 0):
        x = corners[g][:, boundary.cells[faces]][..., domain.groups[g].shape.faces[side]]
        sums[1] += np.exp(x).mean(axis=2) @ (2 + np.sin(boundary.attributes[faces]))
    return domain.engine.sum(sums)
