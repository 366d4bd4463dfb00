"""A mesh's cells as arrays, grouped by shape."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, Mesh
from ..engines import SERIAL
from ..engines.arrays import element_dofs, integers, nodal_view
from ..engines.notes import copy_mesh, vertex_coordinates
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import chunks
from .basis import Basis, nodal_basis
from .reference import SHAPES, Shape, quadrature, shape_of

Cells = slice | Array
_STRAIGHT = 1e-12  # the relative bend of a cell that still counts as affine


@dataclass
class CellGroup:
    """All local cells of one shape."""

    ids: Array  # their numbers in the MFEM mesh
    vertices: Array  # (cells, corners): vertex numbers
    basis: Basis  # of the geometry
    nodes: Array  # (dim, cells, basis.size)

    @property
    def shape(self) -> Shape:
        return self.basis.shape

    def __len__(self) -> int:
        return len(self.ids)

    def points(self, reference: Array, cells: Cells = slice(None)) -> Array:
        """Physical points, (dim, cells, points)."""
        nodes = self.nodes[:, cells]
        points = np.empty((*nodes.shape[:2], reference.shape[-2]))
        for span in chunks(nodes.shape[1], len(nodes) * max(nodes.shape[2], points.shape[2])):
            # Relative to a node, a coordinate that is constant in a cell stays exact.
            origin = nodes[:, span, :1]
            here = reference if reference.ndim == 2 else reference[span]
            np.add(self.basis.evaluate(nodes[:, span] - origin, here), origin, out=points[:, span])
        return points

    def jacobian(self, reference: Array, cells: Cells = slice(None)) -> Array:
        """J[k, i] = ∂xᵢ/∂ξₖ, as (dim, dim, cells, points)."""
        nodes = self.nodes[:, cells]
        return self.basis.gradient(nodes - nodes[..., :1], reference)

    @cached_property
    def affine(self) -> bool:
        """Whether each cell's Jacobian is the same at all of its points, to round-off."""
        basis, dim = self.basis, self.shape.dim
        if basis.size == dim + 1:
            return True
        steps = basis.derivatives(self.shape.centre)[:, 0]
        bend = np.eye(basis.size) - (basis.nodes - basis.nodes[0]) @ steps
        for span in chunks(len(self), 4 * dim * basis.size):
            nodes = np.moveaxis(self.nodes[:, span], 2, 0).reshape(basis.size, -1)
            nodes = nodes - nodes[0]
            if (np.abs(bend @ nodes) > _STRAIGHT * np.abs(steps @ nodes).sum(axis=0)).any():
                return False
        return True

    def distinct(self, reference: Array) -> Array:
        """The points at which the metric must be taken: these, or one that stands for them all."""
        return self.shape.centre if self.affine else reference

    def metric(self, reference: Array, cells: Cells = slice(None)) -> tuple[Array, Array]:
        """inverse[k, i] = ∂ξₖ/∂xᵢ, and the Jacobian's determinant."""
        cofactors, determinant = cofactors_and_determinant(
            self.jacobian(self.distinct(reference), cells)
        )
        cofactors /= determinant
        if (count := reference.shape[-2]) != determinant.shape[-1]:
            return cofactors.repeat(count, axis=-1), determinant.repeat(count, axis=-1)
        return cofactors, determinant

    def dofs(self, space: Any) -> Array:
        """An MFEM space's dofs on these cells, (cells, dofs)."""
        dofs, offsets = element_dofs(space)
        if len(self) == len(offsets) - 1:
            return dofs.reshape(len(self), -1)
        first = self.ids[0]
        return dofs[offsets[self.ids, None] + np.arange(offsets[first + 1] - offsets[first])]


def cofactors_and_determinant(j: Array) -> tuple[Array, Array]:
    """For matrices along the first two axes."""
    dim = len(j)
    if dim == 1:
        return np.ones_like(j), j[0, 0].copy()
    c = np.empty_like(j)
    if dim == 2:
        c[0, 0], c[0, 1], c[1, 0], c[1, 1] = j[1, 1], -j[1, 0], -j[0, 1], j[0, 0]
    else:
        for k, i in np.ndindex(3, 3):
            c[k, i] = j[k - 2, i - 2] * j[k - 1, i - 1] - j[k - 2, i - 1] * j[k - 1, i - 2]
    return c, np.einsum("i...,i...->...", j[0], c[0])


def nodal_family(function: Any) -> tuple[str, int] | None:
    """The family and degree of a grid function, if `nodal_basis` describes it."""
    space = function.FESpace()
    match = re.fullmatch(r"(H1|L2|L2_T1)_\dD_P(\d+)", space.FEColl().Name())
    return (match[1], int(match[2])) if match and not space.IsVariableOrder() else None


def geometry_degree(mesh: Mesh) -> int:
    nodes = mesh.GetNodes()
    return 1 if nodes is None else max(1, nodes.FESpace().GetMaxElementOrder())


def is_nurbs(mesh: Mesh) -> bool:
    return mesh.NURBSext is not None


def set_degree(mesh: Mesh, degree: int) -> None:
    """Re-express a mesh's geometry in a nodal basis, in place."""
    if mesh.GetNE() == 0 and not hasattr(mesh, "GetComm"):
        return  # serial MFEM cannot curve an empty part
    nodes = mesh.GetNodes()
    mesh.SetCurvature(degree, nodes is not None and nodes.FESpace().IsDGSpace())


def _corners(mesh: Mesh) -> list[tuple[Array, Array]]:
    """For each shape, the numbers of its cells and their vertices."""
    cells, dim = mesh.GetNE(), mesh.Dimension()
    corners, attributes = mfem.intArray(), mfem.intArray()
    mesh.GetElementData(mesh.GetElementGeometry(0), corners, attributes)
    if attributes.Size() == cells:
        return [(np.arange(cells), integers(corners).reshape(cells, -1))]
    vertices, offsets = element_dofs(SERIAL.space(mesh, mfem.H1_FECollection(1, dim)))
    counts = np.diff(offsets)
    members = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    return [(ids, vertices[offsets[ids, None] + np.arange(counts[ids[0]])]) for ids in members]


def cell_groups(mesh: Mesh) -> list[CellGroup]:
    if mesh.GetNE() == 0:
        return []
    if mesh.GetNodes() is not None and not nodal_family(mesh.GetNodes()):
        mesh = SERIAL.clone(mesh)
        set_degree(mesh, max(geometry_degree(mesh), 2 if is_nurbs(mesh) else 1))
    dim, nodes = mesh.Dimension(), mesh.GetNodes()
    family, degree = (nodes is not None and nodal_family(nodes)) or ("H1", 1)
    coordinates = vertex_coordinates(mesh) if nodes is None else nodal_view(nodes)
    groups = []
    for ids, vertices in _corners(mesh):
        basis = nodal_basis(shape_of(dim, vertices.shape[1]), degree, family)
        group = CellGroup(ids, vertices, basis, coordinates)
        dofs = vertices if nodes is None else group.dofs(nodes.FESpace())
        group.nodes = np.take(coordinates, dofs, axis=1)
        groups.append(group)
    return groups


def check_kind(mesh: Mesh) -> None:
    """Refuse what is no mesh, or a kind of mesh that the spaces do not cover."""
    if not isinstance(mesh, mfem.Mesh):
        raise InputError(
            f"mesh must be an MFEM mesh, not {type(mesh).__name__}. Make one with pg.read_mesh, "
            "pg.make_mesh, pg.rectangle, pg.box, pg.disk or pg.interval."
        )
    if mesh.GetNE() and not _is_finalized(mesh):
        raise InputError(
            "The mesh is not finalized. After adding its last cell, call mesh.FinalizeMesh(). "
            "Or give its points and cells to pg.make_mesh, which checks them."
        )
    if mesh.Dimension() != mesh.SpaceDimension():
        raise InputError(
            f"Unsupported mesh: a {mesh.Dimension()}D curve or surface in {mesh.SpaceDimension()}D "
            "space. The cells must have the dimension of the space."
        )
    if mesh.HasGeometry(mfem.Geometry.PYRAMID):
        raise InputError("Unsupported mesh: it has pyramids. Split them into tetrahedra.")


def _is_finalized(mesh: Mesh) -> bool:
    """Whether MFEM's tables know of all the cells."""
    if not mesh.MeshGenerator():
        return False
    return mesh.Dimension() == 1 or mesh.ElementToEdgeTable().Size() == mesh.GetNE()


def check_cells(groups: list[CellGroup]) -> None:
    """Refuse cells that are inverted, tangled or flat. One that pinches at a corner may stay."""
    for group in groups:
        if not np.isfinite(group.nodes).all():
            raise InputError("The mesh has a NaN or infinite coordinate.")
        shape, degree = group.shape, group.basis.degree
        if group.affine:
            inner, outer = shape.centre, shape.vertices[:0]
        elif degree == 1:
            inner, outer = shape.centre, shape.vertices
        else:
            inner = quadrature(shape, 2 * degree).points
            outer = nodal_basis(shape, degree).nodes
        reference = np.vstack([inner, outer])
        for span in chunks(len(group), len(reference) * shape.dim**2):
            jacobian = group.jacobian(reference, span)
            determinant = cofactors_and_determinant(jacobian)[1]
            scale = np.abs(jacobian[..., 0], order="C").max(axis=1).prod(axis=0)[:, None]
            floor = np.where(np.arange(len(reference)) < len(inner), 1e-13, -1e-9)
            bad = np.flatnonzero((determinant <= floor * scale).any(axis=1))
            if len(bad):
                cell = span.start + bad[0]
                raise InputError(
                    f"The mesh's cell {group.ids[cell]}, near "
                    f"{describe_point(group.nodes[:, cell].mean(axis=1))}, is inverted, tangled "
                    "or flat: its Jacobian is not positive. Repair the mesh or generate it again."
                )


def check_mesh(mesh: Mesh) -> None:
    """Raise `InputError` unless a whole mesh can be solved on."""
    check_kind(mesh)
    if mesh.GetNE() == 0:
        raise InputError("Unsupported mesh: it has no cells.")
    check_cells(cell_groups(mesh))


def without_unused_vertices(mesh: Mesh) -> Mesh:
    """A whole mesh, or its copy without the vertices of no cell, which no equation would hold.

    In 1D, MFEM's own removal, as in `MakePeriodic`, leaves the boundary with the old numbers.
    """
    if mesh.GetNE() == 0 or mesh.Nonconforming() or is_nurbs(mesh):
        return mesh
    used = np.zeros(mesh.GetNV(), dtype=bool)
    for shape in SHAPES:
        if shape.dim == mesh.Dimension() and mesh.HasGeometry(shape.geometry):
            corners = mfem.intArray()
            mesh.GetElementData(shape.geometry, corners, mfem.intArray())
            used[integers(corners)] = True
    ends = range(mesh.GetNBE() if mesh.Dimension() == 1 else 0)
    stale = any([mesh.GetBdrElementFaceIndex(i)] != mesh.GetBdrElementVertices(i) for i in ends)
    if used.all() and not stale:
        return mesh
    copy, curved = copy_mesh(SERIAL, mesh), mesh.GetNodes() is not None
    if curved:
        copy.SetCurvature(0)  # MFEM would not renumber the nodes
    copy.RemoveUnusedVertices()
    copy.FinalizeTopology(False)
    if curved:
        copy.SetCurvature(geometry_degree(mesh), mesh.GetNodes().FESpace().IsDGSpace())
        nodes = copy.GetNodes()
        for old, new in zip(cell_groups(mesh), cell_groups(copy), strict=True):
            nodal_view(nodes)[:, new.dofs(nodes.FESpace())] = old.points(new.basis.nodes)
        copy.NodesUpdated()
    return copy


def describe_point(point: Array) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
