"""What a mesh carries beyond MFEM's own data, and the operations that keep it in step."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakValueDictionary

from .._typing import Array, Mesh
from ..errors import InputError
from .arrays import dofs_of_cells, element_dofs, nodal_view, view
from .base import Engine
from .runtime import mfem


@dataclass
class Notes:
    engine: Engine | None = None  # set if the mesh is one rank's part
    # Grid functions that follow refinement: "exact" for rational geometry, "keys" for the mpi
    # engine. They must not refer to the Python mesh, or a cycle would delay its release.
    carried: dict[str, Any] = field(default_factory=dict)
    names: dict[str, list[int]] = field(default_factory=dict)  # of boundary parts; see `copy_names`
    regions: dict[str, list[int]] = field(default_factory=dict)  # the names of cell regions
    sequence: int = 0  # MFEM's count of the mesh's changes when they last followed it
    snap: Callable[[Mesh], None] | None = None  # restores exact geometry after a refinement
    origin: tuple[Mesh, int] | None = None  # a whole, exact mesh; its refinements up to this one
    checksum: int | None = None  # of a whole NURBS mesh, as it was when it grew from its origin
    neighbours: list[int] = field(default_factory=list)  # mpi engine: ranks that share a vertex
    interfaces: list[int] = field(default_factory=list)  # mpi engine: attributes inside the domain
    whole: tuple[Mesh, Array] | None = None  # mpi engine: the nonconforming mesh and cell owners


_ANNOTATED = WeakValueDictionary[int, Mesh]()  # by their address in C++


def known(mesh: Mesh) -> Mesh:
    """The object that has a mesh's notes. Each `GetMesh()` of PyMFEM makes a new one, without."""
    return _ANNOTATED.get(int(mesh.this), mesh)


def notes(mesh: Mesh) -> Notes:
    """The notes of a mesh; blank ones for a mesh from elsewhere."""
    return getattr(mesh, "_notes", None) or Notes()


def annotate(mesh: Mesh, **changes: Any) -> None:
    if "carried" in changes:
        changes["sequence"] = mesh.GetSequence()
        for function in changes["carried"].values():
            vars(function._space).pop("mesh", None)  # PyMFEM's reference would close a cycle
    mesh._notes = replace(notes(mesh), **changes)
    if mesh.thisown:  # otherwise it could outlive its address
        _ANNOTATED[int(mesh.this)] = mesh


def follow(mesh: Mesh) -> None:
    """Update the carried functions after one refinement or rebalancing."""
    carried = notes(mesh).carried
    for function in carried.values():
        function.FESpace().Update()
        function.Update()
        function.FESpace().UpdatesFinished()
    annotate(mesh, carried=carried)


def refine_uniformly(mesh: Mesh) -> None:
    mfem.Mesh.UniformRefinement(mesh)
    follow(mesh)
    if origin := notes(mesh).origin:
        annotate(mesh, origin=(origin[0], origin[1] + 1))


class Refinable:
    """Lets users refine a rank's part uniformly, as they would the whole mesh."""

    def UniformRefinement(self) -> None:
        if notes(self).whole:
            raise InputError("Refine a nonconforming mesh before it is distributed: use refine=.")
        refine_uniformly(self)
        if snap := notes(self).snap:
            snap(self)


def restrict(engine: Engine, function: Any, cells: Array | None, mesh: Mesh) -> Any:
    """Copy a grid function to a mesh that is made of some of its cells; None stands for all."""
    source = function.FESpace()
    collection = mfem.FiniteElementCollection.New(source.FEColl().Name())
    collection.thisown = True
    part = engine.grid_function(engine.space(mesh, collection, source.GetVDim()))
    if cells is None:  # a copy of the mesh numbers its dofs alike
        nodal_view(part)[:] = nodal_view(function)
        return part
    values = nodal_view(function)[:, dofs_of_cells(source, cells)]
    nodal_view(part)[:, element_dofs(part.FESpace())[0]] = values
    return part


def copy_mesh(engine: Engine, mesh: Mesh) -> Mesh:
    """A copy with the same notes."""
    old = notes(mesh)
    copy = engine.clone(mesh)
    carried = old.carried if old.sequence == mesh.GetSequence() else {}
    if "keys" in old.carried and "keys" not in carried:
        raise InputError(
            "This rank's part of the mesh was refined locally, which the mpi engine cannot match "
            "across ranks. Refine a whole mesh (pg.mfem.Mesh) and give that to the problem."
        )
    copy._notes = old if old.sequence == mesh.GetSequence() else replace(old, origin=None)
    annotate(copy, carried={name: restrict(engine, f, None, copy) for name, f in carried.items()})
    return copy


def vertex_coordinates(mesh: Mesh) -> Array:
    """The vertices as (space dimension, count). On a curved mesh the nodes rule instead."""
    vector = mfem.Vector()
    mesh.GetVertices(vector)
    return view(vector).reshape(mesh.SpaceDimension(), -1).copy()
