"""A conforming mesh as arrays: what every parser returns."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...errors import InputError
from .shapes import Shape

# MFEM and its users allocate arrays as long as the largest attribute.
LARGEST_ATTRIBUTE = 100_000_000


@dataclass
class Block:
    """Cells, or boundary faces, of one shape. Every array has one row for each."""

    shape: Shape
    places: np.ndarray
    """Increasing numbers that put the rows of all blocks in the file's order."""
    attributes: np.ndarray
    """0 or less where the file gives none."""
    vertices: np.ndarray
    nodes: np.ndarray | None = None
    """The points that give a cell its geometry, where those are not its vertices."""
    lattice: np.ndarray | None = None
    """Where the nodes sit (see `lattices`); None if in the order of MFEM's finite element."""

    def select(self, rows: np.ndarray) -> "Block":
        return replace(
            self,
            places=self.places[rows],
            attributes=self.attributes[rows],
            vertices=self.vertices[rows],
            nodes=None if self.nodes is None else self.nodes[rows],
        )


@dataclass
class Listing:
    points: np.ndarray
    """Shape (number of points, number of coordinates)."""
    cells: list[Block]
    boundary: list[Block]
    cell_names: dict[str, list[int]] = field(default_factory=dict)
    boundary_names: dict[str, list[int]] = field(default_factory=dict)
    collection: str | None = None
    """For a curved or periodic mesh, MFEM's name of the finite elements of its geometry."""
    partial: bool = False
    """Whether the boundary may list faces of cells that were left out of the file."""

    @property
    def dim(self) -> int:
        return self.cells[0].shape.dim


def listing_of(points: np.ndarray, blocks: list[Block], periodic: bool = False) -> Listing:
    """Sort blocks on lattices into cells and faces. Those of lower dimensions are dropped."""
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim == 0:
        raise InputError("the file has no cells. Generate the mesh before you export it.")
    cells = [block for block in blocks if block.shape.dim == dim]
    orders = {int(block.lattice.max()) for block in cells if block.lattice is not None}
    if len(orders) > 1:
        raise InputError(f"the cells are of orders {sorted(orders)}. Export them with one order.")
    faces = [block for block in blocks if block.shape.dim == dim - 1]
    listing = Listing(points, cells, faces, partial=True)
    (order,) = orders
    if periodic:
        listing.collection = f"L2_T4_{dim}D_P{order}"
    elif order > 1:
        listing.collection = f"H1@U_{dim}D_P{order}"
    return listing


def check_range(indices: np.ndarray, count: int, what: str) -> None:
    if indices.size and (indices.min() < 0 or indices.max() >= count):
        bad = indices[(indices < 0) | (indices >= count)][0]
        raise InputError(
            f"the {what} index {bad} is out of range: there are {count}, numbered from 0. "
            "Correct the index, or export the mesh again."
        )


def check_attributes(attributes: np.ndarray) -> None:
    if attributes.size and attributes.max() > LARGEST_ATTRIBUTE:
        raise InputError(
            f"the attribute number {attributes.max()} is too large. "
            f"Number materials and boundary parts from 1 to {LARGEST_ATTRIBUTE}."
        )


def representatives(pairs: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` points, the first one that a chain of `pairs` identifies it with."""
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    labels = connected_components(links, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def flattened(points: np.ndarray, dim: int) -> np.ndarray:
    """Drop the coordinates beyond `dim`, which have to be constant."""
    if spanned_axes(points, dim) != list(range(dim)):
        raise _embedded(points, dim, "on the x axis" if dim == 1 else "in the plane z = 0")
    return points[:, :dim]


def spanned_axes(points: np.ndarray, dim: int) -> list[int]:
    """The `dim` axes along which the points vary."""
    if points.shape[1] < dim:
        raise InputError(
            f"the cells have dimension {dim} but the points have {points.shape[1]} coordinates. "
            "Correct the file."
        )
    if not np.isfinite(points).all():
        raise InputError("a coordinate is NaN or infinite. Generate the mesh again.")
    if np.abs(points).max() > 1e100:
        raise InputError(f"a coordinate is {np.abs(points).max():g}: too large. Scale the mesh.")
    low, high = np.array([(column.min(), column.max()) for column in points.T]).T
    varies = high - low > 1e-12 * (high - low).max() + 1e-15 * np.abs(high)
    if varies.sum() > dim:
        raise _embedded(points, dim, "along an axis" if dim == 1 else "in a coordinate plane")
    return sorted(np.argsort(~varies, kind="stable")[:dim].tolist())


def _embedded(points: np.ndarray, dim: int, where: str) -> InputError:
    return InputError(
        f"the mesh is a {'curve' if dim == 1 else 'surface'} in {points.shape[1]} dimensions, "
        f"which is not supported. Put it {where}, or mesh what it encloses (in Gmsh, put that in "
        "a physical group)."
    )
