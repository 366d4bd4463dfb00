"""Read the rows of some cells from a saved result, one block at a time."""

import numpy as np

from .._typing import Array
from ..mesh.basis import nodal_basis
from ..mesh.reference import SHAPES, Shape
from ..mesh.tables import Table, Tables, corners_of
from .archive import Archive

_SHAPES = {shape.name: shape for shape in SHAPES}
_LARGEST_ATTRIBUTE = 10**8  # MFEM allocates arrays of this length


class StoredCells:
    """The cells with these global numbers, in this order. Nothing here is collective."""

    def __init__(self, archive: Archive, numbers: Array) -> None:
        self._archive = archive
        self.numbers = numbers
        self.header = archive.header["mesh"]
        blocks = archive.header["blocks"]
        (self.dim,) = {_SHAPES[block["shape"]].dim for block in blocks}
        self.owners = np.full(len(numbers), -1, dtype=np.int32)  # the ranks that saved them
        # For each shape: a block's number, which of its rows are wanted, and their places here.
        self._sources: dict[Shape, list[tuple[int, Array, Array]]] = {}
        order = np.argsort(numbers)
        rising, starts = numbers[order], first_cells(archive)
        held = np.diff(np.searchsorted(rising, starts))
        for b, block in enumerate(blocks):
            if held[block["rank"]]:
                stored = archive.indices(f"{b}/cells", (block["cells"],), starts[-1])
                places = order[np.minimum(np.searchsorted(rising, stored), len(order) - 1)]
                if (wanted := numbers[places] == stored).any():
                    source = b, wanted, places[wanted]
                    self._sources.setdefault(_SHAPES[block["shape"]], []).append(source)
                    self.owners[places[wanted]] = block["rank"]
        self.places = {
            shape: np.sort(np.concatenate([source[2] for source in self._sources[shape]]))
            for shape in SHAPES
            if shape in self._sources
        }
        if (self.owners < 0).any() or sum(map(len, self.places.values())) != len(numbers):
            raise ValueError("the cells' numbers do not fit together")

    def rows(self, shape: Shape, name: str, kind: type, row: tuple[int, ...] = ()) -> Array:
        """An array's rows for the cells of one shape, in the order of their `places`."""
        rows: Array = np.empty((len(self.places[shape]), *row), dtype=kind)
        for b, wanted, places in self._sources[shape]:
            block = self._archive.array(f"{b}/{name}", kind, (len(wanted), *row))
            rows[np.searchsorted(self.places[shape], places)] = block[wanted]
        return rows

    def tables(self) -> Tables:
        tables = {}
        count = self.header["free_vertices"] + self.header["hanging_vertices"]
        for shape, places in self.places.items():
            tables[shape] = table = Table(
                places,
                self.rows(shape, "attributes", int),
                self.rows(shape, "vertices", int, (len(shape.vertices),)),
                self.rows(shape, "boundary", int, (len(shape.faces),)),
            )
            if not 0 <= table.vertices.min() <= table.vertices.max() < count:
                raise ValueError("the vertices' numbers do not fit together")
            if max(np.abs(table.attributes).max(), np.abs(table.sides).max()) > _LARGEST_ATTRIBUTE:
                raise ValueError("an attribute is too large")
        return tables

    def nodes(self, shape: Shape) -> Array:
        """(cells, dim, nodes)"""
        family, degree = self.header["geometry"] or ("H1", 1)
        return self.rows(shape, "nodes", float, (self.dim, nodal_basis(shape, degree, family).size))

    def corners(self, shape: Shape) -> Array:
        """(cells, corners, dim)"""
        return corners_of(shape, self.header["geometry"], self.nodes(shape))


def first_cells(archive: Archive) -> Array:
    """The first global number of each rank that saved, and lastly the number of cells."""
    counts = np.zeros(len(archive.header["mesh"]["constraints"]), dtype=np.int64)
    for block in archive.header["blocks"]:
        if block["rank"] < 0 or block["cells"] < 1:
            raise ValueError("the blocks do not fit together")
        counts[block["rank"]] += block["cells"]
    return np.concatenate([[0], np.cumsum(counts)])
