"""The connected pieces of a mesh, across the ranks."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..errors import warn
from ..linalg.assembly import Assembler
from ..mesh.boundary import Boundary, FaceQuadrature
from ..mesh.cells import describe_point
from ..mesh.locate import Locator
from .spaces import Space


def _least_connected(size: int, cliques: Sequence[Array]) -> Array:
    """For each node of a graph the least one that it is connected to. Cliques are columns."""
    labels = np.arange(size)
    while cliques := [c[:, apart] for c in cliques if (apart := (c != c[0]).any(axis=0)).any()]:
        for nodes in cliques:
            least = nodes.min(axis=0)
            for row in nodes:
                np.minimum.at(labels, row, least)
        while ((higher := labels[labels]) != labels).any():
            labels = higher
        cliques = [labels[nodes] for nodes in cliques]
    return labels


class Pieces:
    """`cells` holds each cell's piece, by groups. All ranks number the pieces alike."""

    def __init__(self, space: Space) -> None:
        self.space, self.engine = space, space.domain.engine
        numbering, prolongation = space.shared.numbering, space.shared.prolongation
        # A cell's corners are its first nodes. One that hangs stands for any that it hangs on.
        rows, step = prolongation.indptr, space.components
        corners = [
            prolongation.indices[rows[dofs.T[: step * len(group.shape.vertices) : step]]]
            for group, dofs in zip(space.domain.groups, space.shared.cell_dofs, strict=True)
        ]
        labels = numbering.global_ids[_least_connected(numbering.extended, corners)]
        own = [labels[nodes[0]] for nodes in corners]
        links = np.array([labels, numbering.expand(labels[: numbering.size])])[:, numbering.size :]
        used = [part[np.append(True, part[1:] != part[:-1])] for part in own]
        used_here = np.unique(np.concatenate([labels[:0], *used]))
        everyone = self.engine.allgather((np.unique(links, axis=1), used_here))
        links, present = (np.hstack(parts) for parts in zip(*everyone, strict=True))
        known = np.union1d(links, present)
        roots = _least_connected(len(known), [np.searchsorted(known, links)])
        pieces = np.unique(roots[np.searchsorted(known, present)])
        self.count = len(pieces)
        numbers = np.searchsorted(pieces, roots)
        self.cells = [numbers[np.searchsorted(known, part)] for part in own]

    def sum(self, values: Sequence[Array]) -> Array:
        """From a value in each cell to the sum over each piece."""
        total = np.zeros(self.count)
        for cells, part in zip(self.cells, values, strict=True):
            total += np.bincount(cells, part, self.count)
        return self.engine.sum(total)

    def of_unknowns(self, unknowns: Assembler, which: Array | slice = slice(None)) -> Array:
        """The piece of each owned unknown."""
        if self.count == 1:
            return np.zeros(len(unknowns.representatives[which]), dtype=int)
        pairs = zip(self.cells, self.space.shapes, strict=True)
        parts = [np.broadcast_to(cells[:, None], shape) for cells, shape in pairs]
        return self.space.nodes(unknowns, which).pick(parts).astype(int)

    def name(self, piece: int) -> str:
        box = np.full((2, self.space.domain.dim), -np.inf)
        for group, cells in zip(self.space.domain.groups, self.cells, strict=True):
            nodes = group.nodes[:, cells == piece]
            box = np.maximum(box, np.max([-nodes, nodes], axis=(2, 3), initial=-np.inf))
        low, high = self.engine.max(box)
        low = 0 - low
        return (
            f"the mesh's separate piece around {describe_point((low + high) / 2)}, from "
            f"{describe_point(low)} to {describe_point(high)}"
        )

    def warn_if_unfused(self, boundary: Boundary) -> None:
        """Look just outside the centre of each boundary face for a cell of another piece."""
        if self.count == 1:
            return
        domain, engine = self.space.domain, self.engine
        faces = FaceQuadrature(boundary, boundary.exterior, 1)
        own, widths = [np.zeros(0, dtype=int)], [np.zeros(0)]
        for (g, cells, _), (_, count) in zip(faces.blocks, faces.shapes, strict=True):
            own.append(self.cells[g][cells].repeat(count))
            widths.append(np.ptp(domain.groups[g].nodes[:, cells], axis=2).min(0).repeat(count))
        centres = faces.coordinates()
        probes = centres, 1e-6 * np.concatenate(widths) * faces.normals, np.concatenate(own)
        centres, steps, pieces = map(np.hstack, zip(*engine.allgather(probes), strict=True))
        low, high = domain.local_box[:, :, None]
        x = centres + steps
        near = np.flatnonzero(((low <= x) & (x <= high)).all(axis=0))
        first = len(pieces)
        if len(near):
            points, order, distances = Locator(domain).find(x[:, near])
            found = np.concatenate([self.cells[g][cells] for g, cells, _ in points.blocks])
            touching = (distances[order] < 1e-8) & (found != pieces[near[order]])
            first = near[order][touching].min(initial=first)
        if (first := int(engine.min(first))) < len(pieces):
            warn(
                f"Separate pieces of the mesh touch at {describe_point(centres[:, first])} without "
                "sharing nodes, so nothing passes between them. To join them, fuse the bodies in "
                "the mesher (in Gmsh: Coherence or BooleanFragments).",
                engine.rank,
            )
