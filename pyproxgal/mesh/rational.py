"""Exact NURBS geometry on meshes that MFEM cannot keep as NURBS: split or locally refined ones.

On each cell, a NURBS map is a quotient of polynomials. Numerator and denominator are carried as
one grid function, which MFEM refines exactly, and the mesh's nodes are reset from their quotient.
"""

import tempfile
from pathlib import Path

import numpy as np

from .._typing import Array, Mesh
from ..engines import Engine
from ..engines.arrays import nodal_view
from ..engines.notes import annotate, notes
from ..engines.runtime import mfem
from .basis import collection, nodal_basis
from .cells import CellGroup, cell_groups, geometry_degree, is_nurbs, set_degree


def leave_nurbs(engine: Engine, mesh: Mesh, degree: int) -> None:
    """Give a NURBS mesh polynomial nodes, in place, and carry its exact geometry."""
    nodes = mesh.GetNodes()
    dim, own_degree = mesh.Dimension(), geometry_degree(mesh)
    # The rational function with coefficients 1/wᵢ is 1/W, where W is the denominator.
    reciprocal = mfem.GridFunction(nodes)
    nodal_view(reciprocal)[:] = 1 / _weights(mesh)
    scratch = engine.grid_function(engine.space(mesh, collection("L2_T1", own_degree, dim), dim))
    scratch.ProjectCoefficient(mfem.VectorGridFunctionCoefficient(reciprocal))
    denominator = 1 / nodal_view(scratch)[:1]
    scratch.ProjectCoefficient(mfem.VectorGridFunctionCoefficient(nodes))
    homogeneous = np.vstack([nodal_view(scratch) * denominator, denominator])
    del scratch, reciprocal
    set_degree(mesh, degree)
    exact = engine.grid_function(engine.space(mesh, collection("L2_T1", own_degree, dim), dim + 1))
    nodal_view(exact)[:] = homogeneous
    annotate(mesh, carried={"exact": exact}, snap=snap)


def _weights(mesh: Mesh) -> Array:
    """PyMFEM does not wrap the NURBS data, so read them from the printed mesh."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "nurbs.mesh")
        mesh.Print(str(path), 17)
        text = path.read_text()
    return np.array(text.split("\nweights", 1)[1].split("FiniteElementSpace")[0].split(), float)


def _exact_points(mesh: Mesh, group: CellGroup, reference: Array) -> Array:
    exact = notes(mesh).carried["exact"]
    space = exact.FESpace()
    basis = nodal_basis(group.shape, space.GetMaxElementOrder(), "L2_T1")
    homogeneous = basis.evaluate(np.take(nodal_view(exact), group.dofs(space), axis=1), reference)
    return homogeneous[:-1] / homogeneous[-1]


def snap(mesh: Mesh) -> None:
    """Move the nodes onto the exact geometry, if the mesh carries one."""
    if "exact" not in notes(mesh).carried:
        return
    nodes = mesh.GetNodes()
    for group in cell_groups(mesh):
        points = _exact_points(mesh, group, group.basis.nodes)
        nodal_view(nodes)[:, group.dofs(nodes.FESpace())] = points
    mesh.NodesUpdated()


def set_exact_degree(engine: Engine, mesh: Mesh, degree: int) -> None:
    """Approximate exact geometry by polynomials of a degree. Other meshes stay as they are."""
    if is_nurbs(mesh):
        set_degree(mesh, max(degree, geometry_degree(mesh)))
        return
    carried = notes(mesh).carried
    if not engine.any("exact" in carried):
        return
    if engine.any("exact" not in carried or _was_moved(mesh)):
        carried.pop("exact", None)
        return
    if engine.any(degree > geometry_degree(mesh) and mesh.GetNE()):
        set_degree(mesh, degree)
    snap(mesh)


def _was_moved(mesh: Mesh) -> bool:
    """Whether the user has changed the nodes, so that the carried geometry no longer applies."""
    for group in cell_groups(mesh):
        size = np.ptp(group.nodes, axis=(1, 2)).max()
        distance = np.abs(_exact_points(mesh, group, group.basis.nodes) - group.nodes).max()
        if distance > 1e-10 * size:
            return True
    return False
