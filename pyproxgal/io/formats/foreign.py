"""Meshes that meshio has read, and the formats that come through it."""

import importlib.util
import pickle
import re
import signal
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .faces import match_faces
from .groups import resolve_groups
from .listing import Block, Listing, listing_of
from .loading import as_file
from .scanner import shown
from .shapes import HEX, POINT, QUAD, SEGMENT, TET, TRIANGLE, WEDGE, Shape, no_pyramids
from .trial import run_python
from .vtk_cells import ATTRIBUTE_ARRAYS, block_of

# Formats that are known by their first lines. meshio knows the others by the file's suffix.
_SIGNATURES = {
    "Medit": rb"\A(\s*#.*\n)*\s*MeshVersionFormatted\s",
    "Abaqus": rb"(?im)^\*(heading|node|part|include)\b",
    "Nastran": rb"(?m)^\s*BEGIN BULK|^GRID[ *,\t]",
    "XDMF": rb"<Xdmf\b",
}
_OUR_SUFFIXES = ("", ".mesh", ".msh", ".vtk", ".vtu")
_SHAPES = {"vertex": POINT, "line": SEGMENT, "curve": SEGMENT, "triangle": TRIANGLE, "quad": QUAD}
_SHAPES |= {"tetra": TET, "hexahedron": HEX, "wedge": WEDGE}
_LABELS = re.compile(r".*:(ref|tag|material|index)|name_to_read")


def parse_foreign(path: Path, data: bytes) -> Listing:
    """meshio runs in a process of its own, for on bad files it prints, exits or never returns."""
    kind = next((name for name, mark in _SIGNATURES.items() if re.search(mark, data[:65536])), "")
    opening = shown(data[:4096].lstrip().partition(b"\n")[0].strip())
    unknown = f"the file starts with {opening}: it is cut short or in an unknown format."
    install = "pip install 'pyproxgal[meshio]'"
    if not kind and path.suffix.lower() in _OUR_SUFFIXES:
        raise InputError(
            f"{unknown} Export it for MFEM, Gmsh or VTK, or give it its own format's suffix for "
            f"meshio ({install})."
        )
    if importlib.util.find_spec("meshio") is None:
        cause = f"this is a file of {kind}." if kind else unknown
        raise InputError(f"{cause} Formats other than MFEM, Gmsh and VTK need meshio: {install}")
    seconds = 20 + len(data) // 100_000
    with as_file(data) as copy:
        worker = Path(__file__).with_name("meshio_worker.py")
        run = run_python([worker, path, kind, copy, seconds], seconds)
        if run.returncode == 0:
            return parse_meshio(pickle.loads(Path(copy + ".out").read_bytes()))
    said = " ".join(run.stdout.split())[-300:] or "it fails"
    if run.returncode == -signal.SIGXCPU:
        said = "it does not finish"
    if "Could not deduce" in said:
        raise InputError(f"{unknown} meshio does not know the suffix {path.suffix!r} either.")
    if "ModuleNotFoundError" in said:
        raise InputError(f"meshio needs another package for this file ({said}): {install}")
    raise InputError(
        f"meshio cannot read the file ({said}). It may be cut short or damaged; if it is whole, "
        "export the mesh for Gmsh or VTK."
    )


def parse_meshio(mesh: Any) -> Listing:
    """Labels and sets of cells become groups, and sets of points groups of outer faces."""
    points = np.asarray(mesh.points, float)
    if points.ndim != 2 or not points.size:
        raise InputError("the mesh has no points. Generate it before you export it.")
    filled = [i for i, cells in enumerate(mesh.cells) if len(cells.data)]
    labels, blocks, first = _labels(mesh), {}, 0
    for i in filled:
        shape, nodes = _shape(mesh.cells[i]), np.asarray(mesh.cells[i].data, np.int64)
        if shape is SEGMENT and nodes.shape[1] == 3:
            nodes = _ends_first(nodes, points)
        blocks[i] = block_of(shape, first + np.arange(len(nodes)), labels[i], nodes, points)
        first += len(nodes)

    # As Gmsh has them: name -> (number, dimension).
    known = {k: v for k, v in mesh.field_data.items() if np.shape(v) == (2,) and _whole(v)}
    names: dict[int, dict[int, str]] = {}
    for name, (number, dim) in known.items():
        names.setdefault(int(dim), {})[int(number)] = name
    copies = list(blocks.values())

    def new_group(name: str, dim: int) -> int:
        if name in known and known[name][1] == dim:
            return int(known[name][0])
        used = [block.attributes.max() for block in copies if block.shape.dim == dim]
        number = 1 + int(max([0, *used, *names.setdefault(dim, {})]))
        names[dim][number] = name
        return number

    def add(name: str, parts: list[Block]) -> None:
        numbers = {
            dim: new_group(name, dim) for dim in {p.shape.dim for p in parts if len(p.places)}
        }
        for part in parts:
            number = numbers.get(part.shape.dim, 0)
            if len((part := part.select(part.attributes != number)).places):
                part.attributes[:] = number
                copies.append(part)

    sets = {k: v for k, v in mesh.cell_sets.items() if not k.startswith("gmsh:")}
    for name, rows in sets.items():
        add(name, [blocks[i].select(_rows(name, rows, i, blocks[i])) for i in filled])
    if point_sets := {k: v for k, v in mesh.point_sets.items() if k not in sets}:
        outside = match_faces(listing_of(points, list(blocks.values())).cells, [])[1]
        for block in outside:
            block.places, block.attributes = block.places + first, 0 * block.attributes
        for name, members in point_sets.items():
            add(name, [b.select(np.isin(b.vertices, members).min(axis=1)) for b in outside])
    listing = listing_of(points, copies)
    listing.cells, listing.boundary = _joined(listing.cells), _joined(listing.boundary, False)
    resolve_groups(listing, names)
    return listing


def _ends_first(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Abaqus lists the middle of a quadratic segment second, and meshio leaves it there."""
    x = points.take(nodes, axis=0, mode="clip")
    second, third = (np.square(x[:, i] - x[:, 0]).sum() for i in (1, 2))
    return nodes[:, [0, 2, 1]] if second < third else nodes


def _whole(values: Any) -> bool:
    values = np.asarray(values)
    return values.dtype.kind in "iuf" and bool(
        ((abs(values) < 2**62) & (values == values.round())).all()
    )


def _labels(mesh: Any) -> list[np.ndarray]:
    for name in (*ATTRIBUTE_ARRAYS, *filter(_LABELS.fullmatch, mesh.cell_data)):
        if name in mesh.cell_data:
            arrays = [np.ravel(values) for values in mesh.cell_data[name]]
            sizes = [len(cells.data) for cells in mesh.cells]
            if list(map(len, arrays)) != sizes or not all(map(_whole, arrays)):
                raise InputError(f"the cell data {name!r} are not one integer for each cell.")
            return [values.astype(np.int64) for values in arrays]
    return [np.zeros(len(cells.data), np.int64) for cells in mesh.cells]


def _rows(name: str, rows: list[Any], i: int, block: Block) -> np.ndarray:
    chosen = np.ravel(rows[i] if i < len(rows) and rows[i] is not None else []).astype(np.int64)
    if ((chosen < 0) | (chosen >= len(block.places))).any():
        raise InputError(f"the set {name!r} has a cell that does not exist. Correct or remove it.")
    return chosen


def _shape(cells: Any) -> Shape:
    name = cells.type.lower().removeprefix("vtk_lagrange_")
    if name.startswith("pyramid"):
        raise no_pyramids()
    if name.startswith("polygon"):
        name = {3: "triangle", 4: "quad"}.get(len(cells.data[0]), name)
    for start, shape in _SHAPES.items():
        if name.startswith(start):
            return shape
    raise InputError(f"cells of type {cells.type!r} are not supported. Triangulate the mesh first.")


def _joined(blocks: list[Block], curved: bool = True) -> list[Block]:
    """One block for each kind of cell, so that a cell and its copies meet."""
    kinds: dict[tuple[Shape, int], list[Block]] = {}
    for block in blocks:
        size = block.nodes.shape[1] if curved and block.nodes is not None else 0
        kinds.setdefault((block.shape, size), []).append(block)
    joined = []
    for (shape, size), parts in kinds.items():
        names = ("places", "attributes", "vertices", "nodes")[: 4 if size else 3]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        joined.append(Block(shape, **arrays, lattice=parts[0].lattice))
    return joined
