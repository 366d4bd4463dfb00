"""Hand checked data to MFEM. Text is the only way in that needs no Python call per cell."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...engines.arrays import int_array
from ...engines.runtime import mfem
from .listing import Block, Listing


@contextmanager
def as_file(text: bytes) -> Iterator[str]:
    """A file, because PyMFEM never frees its copy of a `StringIO`."""
    with tempfile.TemporaryDirectory(prefix="pyproxgal-") as folder:
        path = os.path.join(folder, "mesh")
        with open(path, "wb") as file:
            file.write(text)
        yield path


def load(path: str) -> Any:
    """The mesh as it is written: no cell is turned over or marked for refinement."""
    return mfem.Mesh(path, 1, 0, False)


def load_topology(listing: Listing, vertex_count: int) -> Any:
    """The cells, boundary and names of `listing`, with every vertex at the origin."""
    labels = _digits(np.arange(vertex_count))
    parts = [
        b"MFEM mesh v1.0\ndimension\n%d\nelements\n" % listing.dim,
        _rows(listing.cells, labels),
        b"boundary\n" + _rows(listing.boundary, labels),
        b"vertices\n%d\n%d\n" % (vertex_count, listing.dim),
        b"0 " * (vertex_count * listing.dim),
    ]
    with as_file(b"".join(parts)) as path:
        mesh = load(path)
    # Not in the text, because MFEM 4.8 aborts on reading a name.
    _name(mesh.attribute_sets, listing.cell_names, listing.cells)
    _name(mesh.bdr_attribute_sets, listing.boundary_names, listing.boundary)
    return mesh


def _digits(values: np.ndarray) -> np.ndarray:
    """Each value as a space and its digits, padded with zeros: shape (n, width), in ASCII."""
    width = len(str(values.max()))
    text = np.full((len(values), 1 + width), ord(" "), np.uint8)
    values = values.astype(np.uint32)
    for column in range(width, 0, -1):
        values, digit = np.divmod(values, np.uint32(10))
        text[:, column] = digit + ord("0")
    return text


def _rows(blocks: list[Block], labels: np.ndarray) -> bytes:
    if not blocks:
        return b"0\n"
    words = labels.view(f"V{labels.shape[1]}")[:, 0]
    tables = []
    for block in blocks:
        geometry = np.frombuffer(b" %d" % block.shape.geometry, np.uint8)
        geometries = np.broadcast_to(geometry, (len(block.places), 2))
        vertices = words.take(block.vertices).view(np.uint8)
        tables.append(np.hstack([_digits(block.attributes), geometries, vertices]))
    rows = tables[0]
    if len(tables) > 1:
        width = max(table.shape[1] for table in tables)
        padded = [np.pad(t, [(0, 0), (0, width - t.shape[1])], constant_values=32) for t in tables]
        order = np.argsort(np.concatenate([block.places for block in blocks]), kind="stable")
        rows = np.concatenate(padded)[order]
    return b"%d\n%b\n" % (len(rows), rows.tobytes())


def _name(sets: Any, names: dict[str, list[int]], blocks: list[Block]) -> None:
    """Add the named sets, without the attributes that the mesh does not have."""
    present = {int(a) for block in blocks for a in np.unique(block.attributes)} if names else set()
    for name, attributes in names.items():
        if kept := sorted(present.intersection(attributes)):
            sets.SetAttributeSet(name.replace("\0", ""), int_array(kept))
