"""Results as VTK files: a piece for each rank, and a series for ParaView.

MFEM's own writer takes only grid functions, and knows nothing of the mpi engine's ranks.
"""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np

from .. import checks
from .._typing import Array
from ..fem.functions import Function
from ..mesh.domain import Domain
from ..mesh.tables import cell_attributes
from .files import as_path, replacing, writing_to
from .subcells import first_points, steps, subcells

# The wedge is a Lagrange cell of order 1, because VTK's versions turn the plain one differently.
_CELL_TYPES = {"segment": 3, "triangle": 5, "quad": 9, "tet": 10, "hex": 12, "wedge": 73}
_TYPES = {"f8": "Float64", "i8": "Int64", "i4": "Int32", "u1": "UInt8"}
_BUDGET = 40_000  # subcells
_CHUNK = 3 * 2**20  # bytes; base64 pads nothing after a multiple of three
_START = (
    '<?xml version="1.0"?>\n<!-- Written by pyproxgal. -->\n'
    '<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
)
_ENTRY = re.compile(rb'timestep="(-?[\d.]+(?:e[-+]\d+)?)" file="Cycle(\d+)/')

Sections = dict[str, dict[str, Array]]
Series = list[tuple[float, int]]  # times and cycles


def save_paraview(
    domain: Domain,
    fields: dict[str, Function],
    folder: Any,
    cycle: int | None,
    time: float | None = None,
) -> None:
    """Add a step to the folder's series. The index is written last, so it lists only whole ones."""
    engine = domain.engine
    engine.agree()  # callbacks run in a `together` block
    series: Series = []
    with engine.together():
        root = as_path("folder", folder)
        cycle = None if cycle is None else checks.integer("cycle", cycle, 0)
        time = None if time is None else checks.real("time", time)
        if engine.rank == 0:
            with writing_to(root):
                series = _extended(root / "result.pvd", cycle, time)
    directory = root / _directory(engine.allgather(series[-1:])[0][0][1])
    sections = _sections(domain, fields)
    pieces = [rank for rank, full in enumerate(engine.allgather(bool(domain.groups))) if full]
    with engine.together():
        with writing_to(root):
            directory.mkdir(parents=True, exist_ok=True)
        if engine.rank in pieces:
            _write_piece(directory / _piece(engine.rank), sections)
    with engine.together():
        if engine.rank == 0:
            _write_index(directory / "data.pvtu", sections, pieces)
            _write_series(root / "result.pvd", series)


def _extended(path: Path, cycle: int | None, time: float | None) -> Series:
    """The series up to a new step. Later steps are left out: they belong to an earlier run."""
    if time is None:
        time = cycle = cycle or 0
    listed = _ENTRY.findall(path.read_bytes()) if path.is_file() else []
    earlier = [(float(t), int(c)) for t, c in listed if float(t) < time]
    if cycle is None:
        cycle = 1 + max((c for _, c in earlier), default=-1)
    return [(t, c) for t, c in earlier if c < cycle] + [(time, cycle)]


def _directory(cycle: int) -> str:
    return f"Cycle{cycle:06d}"


def _piece(rank: int) -> str:
    return f"proc{rank:06d}.vtu"


def _sections(domain: Domain, fields: dict[str, Function]) -> Sections:
    """Samples on straight subcells. Every cell has its own points, so that jumps stay sharp."""
    degree = max(domain.degree, *(field.degree for field in fields.values()))
    n = steps(domain, degree, _BUDGET, 4 * degree)
    lattices = [subcells(group.shape, n) for group in domain.groups]
    points = domain.in_every_cell([lattice.points for lattice in lattices])
    index = np.int32 if 8 * domain.mesh.GetNE() * n**domain.dim < 2**31 else np.int64
    connectivity, sizes, types, cells = ([np.zeros(0, dtype=int)] for _ in range(4))
    for group, first, (_, corners) in zip(
        domain.groups, first_points(points), lattices, strict=True
    ):
        connectivity.append((first[:, None, None] + corners).ravel())
        cells.append(np.repeat(group.ids, len(corners)))
        sizes.append(np.full(len(cells[-1]), corners.shape[1]))
        types.append(np.full(len(cells[-1]), _CELL_TYPES[group.shape.name]))
    return {
        "Points": {"Points": _tuples(points.coordinates())},
        "Cells": {
            "connectivity": np.concatenate(connectivity).astype(index),
            "offsets": np.concatenate(sizes).cumsum().astype(index),
            "types": np.concatenate(types).astype(np.uint8),
        },
        "PointData": {name: _tuples(field.at(points)) for name, field in fields.items()},
        "CellData": {"attribute": cell_attributes(domain.mesh)[np.concatenate(cells)]},
    }


def _tuples(values: Array) -> Array:
    """Scalars as they are, and vectors with at least three components, to warp by."""
    return values if values.ndim == 1 else np.pad(values, ((0, max(3 - len(values), 0)), (0, 0))).T


def _attributes(name: str, array: Array) -> str:
    kind, components = _TYPES[array.dtype.str[1:]], array.shape[1] if array.ndim > 1 else 1
    return f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}"'


def _write_piece(path: Path, sections: Sections) -> None:
    """With inline base64. Appended raw data are not XML, and newer parsers stop at them."""
    points, cells = len(sections["Points"]["Points"]), len(sections["Cells"]["types"])
    head = f'<UnstructuredGrid>\n<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'
    with replacing(path) as file:
        file.write((_START.format("UnstructuredGrid") + head).encode())
        for section, arrays in sections.items():
            file.write(f"<{section}>\n".encode())
            for name, array in arrays.items():
                file.write(f'<DataArray {_attributes(name, array)} format="binary">'.encode())
                _write_base64(file, array)
                file.write(b"</DataArray>\n")
            file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_base64(file: IO[bytes], array: Array) -> None:
    data = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data.cast("B")
    file.write(base64.b64encode(len(data).to_bytes(8, "little") + data[:1]))
    for start in range(1, len(data), _CHUNK):
        file.write(base64.b64encode(data[start : start + _CHUNK]))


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


def _write_series(path: Path, series: Series) -> None:
    stamps = ((repr(time).removesuffix(".0"), _directory(cycle)) for time, cycle in series)
    lines = (f'<DataSet timestep="{time}" file="{folder}/data.pvtu"/>' for time, folder in stamps)
    _write_xml(path, "Collection", lines)
