"""Results as VTK files of Lagrange cells: a piece for each rank, and a series for ParaView.

MFEM's own writer takes only grid functions, and knows nothing of the mpi engine's ranks.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from .._typing import Array
from ..fem.functions import Function
from ..linalg.dense import join
from ..mesh.domain import Domain
from .files import as_path, replacing, writing_to
from .formats.lattices import vtk_lattice
from .formats.shapes import SHAPES
from .stored_mesh import cell_attributes

_CELL_TYPES = {"segment": 68, "triangle": 69, "quad": 70, "tet": 71, "hex": 72, "wedge": 73}
_SHAPES = {shape.geometry: shape for shape in SHAPES}
_TYPES = {"f8": "Float64", "i8": "Int64", "i4": "Int32", "u1": "UInt8"}
# From version 2.2 on, VTK takes the nodes of a hexahedron in the order of `vtk_lattice`.
_START = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{}" version="2.2" byte_order="LittleEndian" header_type="UInt64">\n'
)

Sections = dict[str, dict[str, Array]]


def save_paraview(
    domain: Domain, fields: dict[str, Function], folder: Any, cycle: int | None
) -> None:
    engine = domain.engine
    engine.agree()  # callbacks run in a `together` block
    with engine.together():
        root = as_path("folder", folder)
        cycle = 0 if cycle is None else checks.integer("cycle", cycle, 0)
        directory = root / _directory(cycle)
        with writing_to(root):
            directory.mkdir(parents=True, exist_ok=True)
    sections = _sections(domain, fields)
    pieces = [rank for rank, full in enumerate(engine.allgather(bool(domain.groups))) if full]
    with engine.together():
        if engine.rank in pieces:
            _write_piece(directory / _piece(engine.rank), sections)
    with engine.together():
        if engine.rank == 0:
            _write_index(directory / "data.pvtu", sections, pieces)
            _extend_series(root / "result.pvd", cycle)


def _directory(cycle: int) -> str:
    return f"Cycle{cycle:06d}"


def _piece(rank: int) -> str:
    return f"proc{rank:06d}.vtu"


def _sections(domain: Domain, fields: dict[str, Function]) -> Sections:
    """Every cell has its own points, so that discontinuous fields stay so."""
    degree = max(domain.degree, *(field.degree for field in fields.values()))
    groups = domain.groups
    lattices = [vtk_lattice(_SHAPES[group.shape.geometry], degree) / degree for group in groups]
    points = domain.in_every_cell(lattices)
    counts = np.array([len(group) for group in groups], dtype=int)
    sizes = np.repeat(np.array([len(lattice) for lattice in lattices], dtype=np.int64), counts)
    types = np.array([_CELL_TYPES[group.shape.name] for group in groups], dtype=np.uint8)
    ids = join([group.ids[:, None] for group in groups]).astype(int)
    return {
        "Points": {"Points": _tuples(points.coordinates())},
        "Cells": {
            "connectivity": np.arange(points.size, dtype=np.int64),
            "offsets": np.cumsum(sizes),
            "types": np.repeat(types, counts),
        },
        "PointData": {name: _tuples(field.at(points)) for name, field in fields.items()},
        "CellData": {"attribute": cell_attributes(domain.mesh)[ids]},
    }


def _tuples(values: Array) -> Array:
    """Scalars as they are, and vectors as (points, 3), which ParaView needs to warp by them."""
    return values if values.ndim == 1 else np.pad(values, ((0, 3 - len(values)), (0, 0))).T


def _attributes(name: str, array: Array) -> str:
    components = array.shape[1] if array.ndim > 1 else 1
    return f'type="{_TYPES[array.dtype.str[1:]]}" Name="{name}" NumberOfComponents="{components}"'


def _write_piece(path: Path, sections: Sections) -> None:
    points, cells = len(sections["Points"]["Points"]), len(sections["Cells"]["types"])
    lines = ["<UnstructuredGrid>", f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">']
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            lines.append(
                f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>'
            )
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with replacing(path) as file:
        file.write((_START.format("UnstructuredGrid") + "\n".join(lines)).encode())
        for arrays in sections.values():
            for array in arrays.values():
                file.write(array.nbytes.to_bytes(8, "little"))
                file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _write_xml(path: Path, kind: str, lines: Iterable[str]) -> None:
    body = "\n".join([f"<{kind}>", *lines, f"</{kind}>", "</VTKFile>\n"])
    with replacing(path) as file:
        file.write((_START.format(kind) + body).encode())


def _write_index(path: Path, sections: Sections, pieces: list[int]) -> None:
    lines = []
    for section in ("Points", "PointData", "CellData"):
        arrays = [f"<PDataArray {_attributes(*entry)}/>" for entry in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [f'<Piece Source="{_piece(rank)}"/>' for rank in pieces]
    _write_xml(path, "PUnstructuredGrid", lines)


def _extend_series(path: Path, cycle: int) -> None:
    """Later cycles are left out: they belong to an earlier run."""
    listed = re.findall(rb'timestep="(\d+)"', path.read_bytes()) if path.is_file() else []
    cycles = [earlier for earlier in map(int, listed) if earlier < cycle] + [cycle]
    lines = (f'<DataSet timestep="{c}" file="{_directory(c)}/data.pvtu"/>' for c in cycles)
    _write_xml(path, "Collection", lines)
