"""From a parsed listing to an MFEM mesh."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engines.runtime import mfem
from ...errors import InputError
from .faces import Neighbours, match_faces
from .listing import Block, Listing, check_attributes, flattened
from .loading import load_topology
from .nodes import cell_dofs, centre, collection_of, orientations, set_nodes


def build(listing: Listing) -> Any:
    """The mesh, with positive cells and a whole boundary. Indices must be in range."""
    listing, used = _compacted(listing)
    neighbours, listing.boundary = match_faces(listing.cells, listing.boundary)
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
    return mesh


def _compacted(listing: Listing) -> tuple[Listing, np.ndarray]:
    """Number cells and vertices without gaps, and drop the points that no cell uses.

    Also returns the old numbers of the vertices.
    """
    cells = [replace(block) for block in listing.cells]
    for block in cells + listing.boundary:
        check_attributes(block.attributes)
    used, number = _renumbering([block.vertices for block in cells + listing.boundary], cells)
    place = _renumbering([block.places for block in cells])[1]
    spare = 1 + max(block.attributes.max(initial=0) for block in cells)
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
    points = flattened(points, listing.dim)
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
