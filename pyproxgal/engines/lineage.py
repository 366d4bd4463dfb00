"""How the cells of a nonconforming ParMesh descend from those of its coarsest mesh, the roots."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._typing import Array, Mesh
from .arrays import element_dofs
from .runtime import mfem

_MOST_CORNERS = 8
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Lineage(NamedTuple):
    roots: Array  # (cells)
    paths: Array  # (cells, levels): which child, counted from 1, at each level; then zeros

    def keys(self) -> Array:
        """A 63-bit hash for each cell."""
        keys = self.roots.astype(np.uint64)
        for children in self.paths.T:
            mixed = (keys ^ keys >> np.uint64(31)) * _MIXER + children
            keys = np.where(children > 0, (mixed ^ mixed >> np.uint64(29)) * _MIXER, keys)
        return (keys & np.uint64(2**63 - 1)).astype(np.int64)


def lineage(mesh: Mesh) -> Lineage | None:
    """That of this rank's cells; None if a cell was split along some axes only. Not collective."""
    tree = _tree(mesh)
    parents, children = np.full(len(tree), -1), np.zeros(len(tree), dtype=np.uint8)
    inner = np.flatnonzero(tree[:, 3] > 0)
    count = 2 ** mesh.Dimension()
    below = tree[inner, 4 : 4 + count]
    if (below < 0).any():
        return None
    parents[below], children[below] = inner[:, None], np.arange(1, count + 1)
    nodes, upwards = _leaves(mesh, tree), []
    while (deep := parents[nodes] >= 0).any():
        upwards.append(children[nodes])
        nodes = np.where(deep, parents[nodes], nodes)
    steps = np.array(upwards[::-1], dtype=np.uint8).reshape(len(upwards), len(nodes)).T
    zeros_last = np.argsort(steps == 0, axis=1, kind="stable")
    return Lineage(nodes, np.take_along_axis(steps, zeros_last, axis=1))


def _tree(mesh: Mesh) -> Array:
    """Rows of rank, attribute, shape, kind of split, and nodes or children, padded with −1.

    PyMFEM does not wrap the tree, so read it from the printed mesh.
    """
    with tempfile.TemporaryDirectory(prefix="pyproxgal-") as folder:
        path = Path(folder, "tree")
        mesh.ncmesh.Print(str(path))
        lines = path.read_bytes().partition(b"\nelements\n")[2].partition(b"\n\n")[0].splitlines()
    lengths = np.array([line.count(b" ") + 1 for line in lines[1:]])
    tree = np.full((len(lengths), 4 + _MOST_CORNERS), -1, dtype=np.int32)
    filled = np.arange(tree.shape[1]) < lengths[:, None]
    tree[filled] = np.fromstring(b" ".join(lines[1:]), dtype=np.int32, sep=" ")
    return tree


def _leaves(mesh: Mesh, tree: Array) -> Array:
    """The row of each of the mesh's cells, which has the same corners."""
    rows = np.flatnonzero((tree[:, 0] == mesh.GetMyRank()) & (tree[:, 3] == 0))
    nodes, places = np.unique(tree[rows, 4:], return_inverse=True)
    vertex = mesh.ncmesh.GetNodeVertex
    vertices = np.array([node if node < 0 else vertex(node) for node in nodes.tolist()], dtype=int)
    theirs = vertices[places].reshape(len(rows), _MOST_CORNERS)
    linear = mfem.H1_FECollection(1, mesh.Dimension())
    corners, offsets = element_dofs(mfem.FiniteElementSpace(mesh, linear))
    ours = np.full_like(theirs, -1)
    ours[np.arange(_MOST_CORNERS) < np.diff(offsets)[:, None]] = corners
    leaves = np.empty_like(rows)
    leaves[np.lexsort(ours.T)] = rows[np.lexsort(theirs.T)]
    return leaves
