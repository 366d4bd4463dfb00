"""Recover the refinement that made hanging vertices, from the constraints on them.

Each free vertex gets a random key, and each hanging one the weighted sum that constrains it. Keys
then tell which vertex halves an edge, also on curved and periodic meshes, where coordinates do not.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from .._typing import Array, Sparse
from ..mesh.reference import Shape

_TOLERANCE = 1e-12
# The ways to split a face with so many corners. The middles of its edges are numbered after those.
_SPLITS: dict[int, list[list[tuple[int, ...]]]] = {
    2: [[(0, 2), (2, 1)]],
    3: [[(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]],
    4: [[(0, 4, 6, 3), (4, 1, 2, 6)], [(0, 1, 5, 7), (7, 5, 2, 3)]],
}


class HangingVertices:
    """Vertices numbered from `free` on, given as rows of weights on those numbered below."""

    def __init__(self, constraints: Sparse) -> None:
        self._free = constraints.shape[1]
        keys = np.random.default_rng(0).random((self._free, 4))
        hanging = constraints @ keys
        # Several ranks may each have listed one vertex.
        twins = KDTree(hanging).query_pairs(_TOLERANCE, output_type="ndarray")
        first = np.arange(len(hanging))
        np.minimum.at(first, twins[:, 1], twins[:, 0])
        kept, numbers = np.unique(first, return_inverse=True)
        self.numbers = np.concatenate([np.arange(self._free), self._free + numbers])
        self._keys = np.vstack([keys, hanging[kept]])
        self._tree = KDTree(hanging[kept])
        self._parents = np.full((len(self._keys), 2), -1)

    def _middle(self, a: Array, b: Array) -> Array:
        """The hanging vertex between each a and b, or −1."""
        keys = (self._keys[a] + self._keys[b]) / 2
        distance, index = self._tree.query(keys, distance_upper_bound=_TOLERANCE)
        middle = np.where(np.isfinite(distance), self._free + index, -1)
        new = (middle >= 0) & (self._parents[middle, 0] < 0)
        self._parents[middle[new]] = np.stack([a[new], b[new]], axis=1)
        return middle

    def _children(self, faces: Array) -> list[Array]:
        """The halves or quarters of those edges, triangles or quadrilaterals that are split."""
        count = faces.shape[1]
        ends = [(0, 1)] if count == 2 else [(i, (i + 1) % count) for i in range(count)]
        middles = [self._middle(faces[:, i], faces[:, j]) for i, j in ends]
        points = np.column_stack([faces, *middles])
        children = [points[:, rule] for rule in _SPLITS[count]]
        children = [c[(c >= 0).all(axis=(1, 2))].reshape(-1, count) for c in children]
        if count > 2:  # an edge may be split although its face is not
            children += [faces[m >= 0][:, end] for m, end in zip(middles, ends, strict=True)]
        return [np.unique(c, axis=0) for c in children if len(c)]

    def parents(self, cells: Sequence[tuple[Shape, Array]]) -> Array | None:
        """Rows (vertex, parent, parent), or None if some vertex halves no edge."""
        pending = [vertices[:, face] for shape, vertices in cells for face in shape.faces]
        while pending:
            children = [child for faces in pending for child in self._children(faces)]
            pending = [
                np.unique(np.vstack(alike), axis=0)
                for count in (2, 3, 4)
                if (alike := [child for child in children if child.shape[1] == count])
            ]
        rows = np.column_stack([np.arange(len(self._keys)), self._parents])[self._free :]
        return rows if (rows >= 0).all() else None
