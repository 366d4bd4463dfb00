"""How long `read_mesh` takes with all its checks, against MFEM's own reader on the same file.

    python benchmarks/read_mesh.py                   # a million cells in each format
    python benchmarks/read_mesh.py --cells 100000 --only gmsh

The files are written to a temporary folder. Exits non-zero if a ratio is above the limit.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyproxgal.engines.runtime import mfem
from pyproxgal.io.meshfile import read_mesh

GMSH_TYPES = {(2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}  # by dimension and number of corners


def make(cell: str, count: int) -> Any:
    """A Cartesian mesh, scaled so that its coordinates need all their digits."""
    kind = getattr(mfem.Element, cell.upper())
    if cell in ("triangle", "quadrilateral"):
        n = round((count / (2 if cell == "triangle" else 1)) ** (1 / 2))
        return mfem.Mesh.MakeCartesian2D(n, n, kind, True, np.pi, np.e)
    n = round((count / (6 if cell == "tetrahedron" else 1)) ** (1 / 3))
    return mfem.Mesh.MakeCartesian3D(n, n, n, kind, np.pi, np.e, np.sqrt(2))


def write_mfem(mesh: Any, path: Path) -> None:
    mesh.Print(str(path), 16)


def write_curved(mesh: Any, path: Path) -> None:
    mesh.SetCurvature(2)
    write_mfem(mesh, path)


def write_nonconforming(mesh: Any, path: Path) -> None:
    mesh.EnsureNCMesh()
    mesh.GeneralRefinement(mfem.intArray([0]))
    write_mfem(mesh, path)


def write_vtk(mesh: Any, path: Path) -> None:
    mesh.PrintVTK(str(path), 16)


def arrays(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    coordinates = mfem.Vector()
    mesh.GetVertices(coordinates)
    points = np.zeros((mesh.GetNV(), 3))
    points[:, : mesh.Dimension()] = coordinates.GetDataArray().reshape(mesh.Dimension(), -1).T
    cells = mfem.intArray()
    mesh.GetElementData(mesh.GetElementGeometry(0), cells, mfem.intArray())
    return points, np.array(cells.GetDataArray(), np.int64).reshape(mesh.GetNE(), -1)


def text(rows: np.ndarray, form: str) -> bytes:
    return (
        ((form + " ") * rows.shape[1] + "\n") * len(rows) % tuple(rows.ravel().tolist())
    ).encode()


def write_gmsh_2(mesh: Any, path: Path) -> None:
    points, cells = arrays(mesh)
    heads = np.tile([0, GMSH_TYPES[mesh.Dimension(), cells.shape[1]], 2, 1, 1], (len(cells), 1))
    heads[:, 0] = 1 + np.arange(len(cells))
    nodes = text(np.column_stack([1 + np.arange(len(points)), points]), "%.16g")
    path.write_bytes(
        b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n%d\n%b$EndNodes\n" % (len(points), nodes)
        + b"$Elements\n%d\n%b$EndElements\n"
        % (len(cells), text(np.hstack([heads, cells + 1]), "%d"))
    )


def write_gmsh_4(mesh: Any, path: Path, binary: bool = False) -> None:
    def put(dtype: str, values: Any) -> bytes:
        rows = np.atleast_2d(np.asarray(values, dtype))
        return rows.tobytes() if binary else text(rows, "%.16g" if dtype == "f8" else "%d")

    points, cells = arrays(mesh)
    dim, n, m = mesh.Dimension(), len(points), len(cells)
    sections = {
        b"MeshFormat": b"4.1 1 8\n" + put("i4", 1) if binary else b"4.1 0 8",
        b"Entities": put("i8", np.arange(4) == dim)
        + (put("i4", 1) + put("f8", [0] * 6) + put("i8", 1) + put("i4", 1) + put("i8", 0)),
        b"Nodes": (put("i8", [1, n, 1, n]) + put("i4", [dim, 1, 0]) + put("i8", n))
        + (put("i8", 1 + np.arange(n)[:, None]) + put("f8", points)),
        b"Elements": (put("i8", [1, m, 1, m]) + put("i4", [dim, 1, GMSH_TYPES[dim, len(cells.T)]]))
        + (put("i8", m) + put("i8", 1 + np.column_stack([np.arange(m), cells]))),
    }
    path.write_bytes(b"".join(b"$%b\n%b\n$End%b\n" % (k, v, k) for k, v in sections.items()))


def write_vtu(mesh: Any, path: Path) -> None:
    """With raw appended data, which is the fastest to read."""
    points, cells = arrays(mesh)
    offsets = cells.shape[1] * (1 + np.arange(len(cells)))
    kind = {2: 5, 3: 9, 4: 10, 5: 12}[GMSH_TYPES[mesh.Dimension(), cells.shape[1]]]
    named = {"points": points, "connectivity": cells, "offsets": offsets}
    tags, data = [], b""
    for name, values in (named | {"types": np.full(len(cells), kind)}).items():
        tags.append(
            f'<DataArray type="{values.dtype.name.title()}" Name="{name}" format="appended" '
            f'NumberOfComponents="{3 if name == "points" else 1}" offset="{len(data)}"/>'
        )
        data += np.uint64(values.nbytes).tobytes() + values.tobytes()
    head = (
        f'<VTKFile type="UnstructuredGrid" byte_order="{sys.byteorder.title()}Endian" '
        f'header_type="UInt64">\n<UnstructuredGrid><Piece NumberOfPoints="{len(points)}" '
        f'NumberOfCells="{len(cells)}"><Points>{tags[0]}</Points><Cells>{"".join(tags[1:])}'
        '</Cells></Piece></UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    )
    path.write_bytes(head.encode() + data + b"\n</AppendedData>\n</VTKFile>\n")


CASES: list[tuple[str, str, Callable[[Any, Path], None]]] = [
    ("mfem", "triangle", write_mfem),
    ("mfem", "quadrilateral", write_mfem),
    ("mfem", "tetrahedron", write_mfem),
    ("mfem", "hexahedron", write_mfem),
    ("mfem curved", "triangle", write_curved),
    ("mfem nonconforming", "quadrilateral", write_nonconforming),
    ("gmsh 2.2", "triangle", write_gmsh_2),
    ("gmsh 4.1", "tetrahedron", write_gmsh_4),
    ("gmsh 4.1 binary", "triangle", partial(write_gmsh_4, binary=True)),
    ("vtk", "quadrilateral", write_vtk),
    ("vtu binary", "hexahedron", write_vtu),
]


def timed(read: Callable[[], Any]) -> tuple[float, int]:
    start = time.perf_counter()
    mesh = read()
    return time.perf_counter() - start, mesh.GetNE()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--repeat", type=int, default=3, help="keep the best of so many reads")
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    parser.add_argument("--limit", type=float, default=3.0, help="the largest ratio that passes")
    options = parser.parse_args()

    print(f"{'format':20}{'cell':15}{'cells':>9}{'MFEM s':>9}{'ours s':>9}{'ratio':>7}")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh")
        for name, cell, write in CASES:
            if options.only not in f"{name} {cell}":
                continue
            write(make(cell, options.cells), path)
            readers = (lambda: mfem.Mesh(str(path), 1, 1), lambda: read_mesh(path))
            runs = [[timed(read) for read in readers] for _ in range(options.repeat)]
            (theirs, expected), (ours, cells) = map(min, zip(*runs, strict=True))
            if cells != expected:
                sys.exit(f"{name}: read {cells} cells where MFEM reads {expected}")
            print(
                f"{name:20}{cell:15}{cells:9}{theirs:9.2f}{ours:9.2f}{ours / theirs:7.2f}",
                flush=True,
            )
            worst = max(worst, ours / theirs)
    return int(worst > options.limit)


if __name__ == "__main__":
    sys.exit(main())
