"""From a parsed listing to an MFEM mesh."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engines.runtime import mfem
from ...errors import InputError
from ...mesh.cells import check_mesh, describe_point
from ...mesh.names import group_name
from .faces import Neighbours, match_faces, no_face
from .listing import Block, Listing, check_attributes, spanned_axes
from .loading import load_topology
from .nodes import cell_dofs, centre, collection_of, orientations, set_nodes

_SAMPLE = 100  # faces that belong to no cell are searched for one by one


def build(given: Listing) -> Any:
    """The mesh, with positive cells and a whole boundary. Indices must be in range."""
    listing, used = _compacted(given)
    points, axes = listing.points, spanned_axes(listing.points, listing.dim)
    listing.points = points if len(axes) == points.shape[1] else points[:, axes]
    spare = _spare(listing.boundary, listing.boundary_names)
    neighbours, listing.boundary, strays = match_faces(listing.cells, listing.boundary, spare)
    if strays and not listing.partial:
        raise no_face()
    collection = collection_of(listing)

    mesh = None
    if listing.collection and listing.cells[0].nodes is None:
        # The points are the values of a grid function, which only MFEM can assign to the cells.
        mesh = load_topology(listing, len(used))
        _assign_nodes(listing, mfem.FiniteElementSpace(mesh, collection))

    mirrored = _mirrored_cells(listing, collection, neighbours)
    if mesh is None or mirrored.any():
        for block in listing.cells:
            rows = mirrored[block.places]
            block.vertices[rows] = block.vertices[rows][:, block.shape.mirror]
        mesh = load_topology(listing, len(used))

    vertices = listing.points
    if listing.collection:
        vertices = set_nodes(mesh, listing, collection, mirrored)
    mesh.SetVertices(mfem.Vector(vertices.T.flatten()))
    if strays:
        _check_outside(mesh, _centres(given, strays), points, axes)
    return mesh


def ready(mesh: Any) -> Any:
    """Check a mesh, and choose the edges at which to bisect it, as MFEM does for a file."""
    check_mesh(mesh)
    dim = mesh.Dimension()
    simplex = mfem.Geometry.TRIANGLE if dim == 2 else mfem.Geometry.TETRAHEDRON
    # MFEM aborts on renumbering curved cells among other shapes, and bisects no such mesh anyway.
    alone = mesh.GetNumGeometries(dim) == 1
    if mesh.HasGeometry(simplex) and dim > 1 and (alone or mesh.GetNodes() is None):
        mesh.Finalize(True, False)
    return mesh


def _spare(blocks: list[Block], names: dict[str, list[int]]) -> int:
    """The attribute of what has none: the next number that is neither in use nor a group's."""
    number = 1 + int(max((block.attributes.max(initial=0) for block in blocks), default=0))
    while group_name(number) in names:
        number += 1
    return number


def _centres(listing: Listing, faces: list[Block]) -> np.ndarray:
    places = np.concatenate([block.places for block in faces])
    chosen = places[:: -(-len(places) // _SAMPLE)]
    corners = [block.vertices[np.isin(block.places, chosen)] for block in listing.boundary]
    return np.vstack([listing.points[rows].mean(axis=1) for rows in corners])


def _check_outside(mesh: Any, centres: np.ndarray, points: np.ndarray, axes: list[int]) -> None:
    """A labelled face outside the mesh is of no concern, but one inside was meant to count."""
    offsets = np.delete(centres - points[0], axes, axis=1)
    centres = centres[(np.abs(offsets) <= 1e-9 * np.ptp(points, axis=0).max()).all(axis=1)]
    if (
        len(centres)
        and (inside := np.array(mesh.FindPoints(centres[:, axes], False)[1]) >= 0).any()
    ):
        raise InputError(
            f"the labelled face near {describe_point(centres[inside][0, axes])} lies in the mesh "
            "but is not a face of any cell. Embed it in the mesh (in Gmsh, with BooleanFragments), "
            "or remove its label."
        )


def _compacted(listing: Listing) -> tuple[Listing, np.ndarray]:
    """Number cells and vertices without gaps, and drop the points that no cell uses.

    Also returns the old numbers of the vertices.
    """
    cells = [replace(block) for block in listing.cells]
    for block in cells + listing.boundary:
        check_attributes(block.attributes)
    used, number = _renumbering([block.vertices for block in cells + listing.boundary], cells)
    place = _renumbering([block.places for block in cells])[1]
    spare = _spare(cells, listing.cell_names)
    for block in cells:
        block.places = place.take(block.places)
        block.attributes = np.where(block.attributes > 0, block.attributes, spare)
        block.vertices = number.take(block.vertices)
    boundary = [replace(block, vertices=number.take(block.vertices)) for block in listing.boundary]

    points = listing.points
    if not listing.collection:
        points, cells = points[used], [replace(block, nodes=None) for block in cells]
    elif nodes := [block.nodes for block in cells if block.nodes is not None]:
        kept, number = _renumbering(nodes)
        points = points[kept]
        cells = [replace(b, nodes=number.take(n)) for b, n in zip(cells, nodes, strict=True)]
    return replace(listing, points=points, cells=cells, boundary=boundary), used


def _renumbering(
    tables: list[np.ndarray], cells: list[Block] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The indices that occur in `tables`, and the rank of each among those.

    With `cells`, only their vertices count, and all others share the next rank.
    """
    occurs = np.zeros(1 + max(table.max(initial=0) for table in tables), bool)
    for table in [block.vertices for block in cells] if cells else tables:
        occurs[table] = True
    used = np.flatnonzero(occurs)
    rank = np.full(len(occurs), len(used), np.int32)
    rank[used] = np.arange(len(used))
    return used, rank


def _assign_nodes(listing: Listing, space: Any) -> None:
    if space.GetNDofs() != len(listing.points):
        raise InputError(
            f"the cells need {space.GetNDofs()} nodes but the file has {len(listing.points)}: it "
            "is cut short, or a cell's vertex numbers are wrong. Copy or export it again."
        )
    for block, nodes in zip(listing.cells, cell_dofs(space, listing.cells), strict=True):
        block.nodes = nodes


def _mirrored_cells(listing: Listing, collection: Any, neighbours: Neighbours) -> np.ndarray:
    """Which cells are listed clockwise. That is harmless unless they cover a neighbour."""
    signs = np.empty(sum(len(block.places) for block in listing.cells))
    for block in listing.cells:
        signs[block.places] = orientations(block, collection, listing.points)
    if not signs.all():
        cell = int(np.flatnonzero(signs == 0)[0])
        raise InputError(
            f"cell {cell} near {centre(listing, cell)} is flat or tangled: its Jacobian is zero. "
            "Correct its vertices, or generate the mesh again."
        )
    mirrored = signs < 0
    first, second = neighbours.first, neighbours.second
    folded = neighbours.same_side ^ mirrored[first] ^ mirrored[second]
    if folded.any():
        cell = int(np.bincount(np.concatenate([first[folded], second[folded]])).argmax())
        raise InputError(
            f"cell {cell} near {centre(listing, cell)} is inverted or tangled: it overlaps a "
            "neighbour. Correct its vertices, or generate the mesh again."
        )
    return mirrored
