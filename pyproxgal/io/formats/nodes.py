"""The geometry of cells from their nodes: orientation, and MFEM's nodal grid function."""

from typing import Any

import numpy as np

from ...engines.arrays import element_dofs
from ...engines.runtime import mfem
from ...errors import InputError
from ...mesh.cells import describe_point
from .lattices import completion
from .listing import Block, Listing
from .scanner import rows_at
from .shapes import Shape


def collection_of(listing: Listing) -> Any:
    collection = mfem.FiniteElementCollection.New(listing.collection or "Linear")
    collection.thisown = True
    return collection


def cell_dofs(space: Any, blocks: list[Block]) -> list[np.ndarray]:
    """The unknowns of each cell of each block, in the order of its finite element."""
    dofs, offsets = element_dofs(space)
    sizes = np.diff(offsets)
    return [rows_at(dofs, offsets[block.places], sizes[block.places[0]]) for block in blocks]


def orientations(block: Block, collection: Any, points: np.ndarray) -> np.ndarray:
    """The sign of each cell's Jacobian at its centre."""
    dim = block.shape.dim
    element = collection.FiniteElementForGeometry(block.shape.geometry)
    derivatives = mfem.DenseMatrix(element.GetDof(), dim)
    element.CalcDShape(_point(np.mean(block.shape.corners, axis=0)), derivatives)
    weights = _for_nodes(block, element, derivatives.GetDataArray())
    rows = [((x - x[0]).take(_nodes(block)) @ weights).T for x in points.T]
    if dim == 1:
        return np.sign(rows[0][0])
    if dim == 2:
        return np.sign(rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0])
    a, b, c = rows
    return np.sign(sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3)))


def centre(listing: Listing, cell: int) -> str:
    """Roughly where a cell is, for messages."""
    block = next(block for block in listing.cells if cell in block.places)
    return describe_point(listing.points[_nodes(block)[block.places == cell][0]].mean(axis=0))


def set_nodes(mesh: Any, listing: Listing, collection: Any, mirrored: np.ndarray) -> np.ndarray:
    """Give `mesh` the curved geometry of `listing`, and return its vertices' coordinates.

    Each cell's polynomial is evaluated at MFEM's Gauss–Lobatto points, or at their mirror images
    in the cells that were turned over.
    """
    broken = collection.GetContType() == mfem.FiniteElementCollection.DISCONTINUOUS
    first = collection.FiniteElementForGeometry(listing.cells[0].shape.geometry)
    mesh.SetCurvature(first.GetOrder(), broken, listing.dim, mfem.Ordering.byVDIM)
    space = mesh.GetNodes().FESpace()
    values = mesh.GetNodes().GetDataArray().reshape(-1, listing.dim)
    vertices = np.zeros((mesh.GetNV(), listing.dim))
    dofs = cell_dofs(space, listing.cells)
    tolerance = 1e-6 * np.abs(listing.points).max()
    for axis, x in enumerate(listing.points.T):
        wanted = []
        for block, unknowns in zip(listing.cells, dofs, strict=True):
            source = collection.FiniteElementForGeometry(block.shape.geometry)
            target = space.FEColl().FiniteElementForGeometry(block.shape.geometry)
            places = np.vstack([_reference_nodes(target), block.shape.corners])
            given, turned = x.take(_nodes(block)), mirrored[block.places]
            at = given @ _basis(block, source, places)
            at[turned] = given[turned] @ _basis(block, source, _mirror(block.shape, places))
            values[unknowns, axis] = at[:, : -block.shape.size]
            vertices[block.vertices, axis] = at[:, -block.shape.size :]
            wanted.append(at[:, : -block.shape.size])
        for block, unknowns, at in zip(listing.cells, dofs, wanted, strict=True):
            if (torn := (np.abs(values[unknowns, axis] - at) > tolerance).any(axis=1)).any():
                cell = block.places[torn][0]
                raise InputError(
                    f"cell {cell} near {centre(listing, cell)} and a neighbour have different "
                    "nodes on the face between them. Generate the mesh again."
                )
    mesh.NodesUpdated()
    return vertices


def _nodes(block: Block) -> np.ndarray:
    return block.vertices if block.nodes is None else block.nodes


def _point(coordinates: np.ndarray) -> Any:
    point = mfem.IntegrationPoint()
    point.Set3(*map(float, np.pad(coordinates, (0, 3 - len(coordinates)))))
    return point


def _mirror(shape: Shape, places: np.ndarray) -> np.ndarray:
    return 1 - places if shape.dim == 1 else places[:, [1, 0, 2][: shape.dim]]


def _reference_nodes(element: Any) -> np.ndarray:
    rule = element.GetNodes()
    points = [rule.IntPoint(i) for i in range(rule.GetNPoints())]
    return np.array([(point.x, point.y, point.z)[: element.GetDim()] for point in points])


def _for_nodes(block: Block, element: Any, table: np.ndarray) -> np.ndarray:
    """From a row for each basis function of MFEM's element to one for each of the block's nodes."""
    if block.lattice is None:
        return table.copy()
    nodes = _reference_nodes(element)
    if len(block.lattice) < len(nodes):
        return completion(block.shape, block.lattice, nodes).T @ table
    number = {tuple(node): i for i, node in enumerate(np.rint(nodes * element.GetOrder()))}
    return table[[number[tuple(node)] for node in block.lattice]]


def _basis(block: Block, element: Any, places: np.ndarray) -> np.ndarray:
    """The block's basis functions at `places`: shape (nodes, places)."""
    values, table = mfem.Vector(element.GetDof()), []
    for place in places:
        element.CalcShape(_point(place), values)
        table.append(values.GetDataArray().copy())
    return _for_nodes(block, element, np.transpose(table))
