"""Read a mesh from an MFEM, Gmsh or VTK file."""

import os
import re
from pathlib import Path
from typing import Any

from ..engines.runtime import mfem
from ..errors import InputError
from ..mesh.cells import check_mesh
from ..mesh.distribute import distributed
from .formats.build import build
from .formats.gmsh import parse_gmsh
from .formats.hierarchical import read_hierarchical
from .formats.inline import read_inline
from .formats.native import parse_conforming, without_comments
from .formats.scanner import Scanner, shown
from .formats.source import read_bytes
from .formats.vtk_legacy import parse_legacy_vtk
from .formats.vtu import parse_vtu

__all__ = ["read_mesh"]

_CONFORMING = ("MFEM mesh v1.0", "MFEM mesh v1.2", "MFEM mesh v1.3")
_HIERARCHICAL = (
    "MFEM mesh v1.1",
    "MFEM NC mesh v1.0",
    "MFEM NC mesh v1.1",
    "MFEM NURBS mesh v1.0",
    "MFEM NURBS mesh v1.1",
    "MFEM NURBS NC-patch mesh v1.0",
)


def read_mesh(path: str | os.PathLike[str], refine: int = 0, *, comm: Any = None) -> Any:
    """The mesh in an MFEM, Gmsh, VTK or VTU file, refined uniformly `refine` times.

    The content decides the format, and the file may be gzipped. Gmsh's physical names and MFEM's
    attribute sets name the boundary parts. Under MPI every rank reads the file, and gets its own
    part of the mesh.

    Raises `InputError`, with the file's name and the cause, if the file is damaged or the mesh
    cannot be solved on.
    """
    return distributed(lambda: _read_whole(path), refine, comm)


def _read_whole(path: str | os.PathLike[str]) -> Any:
    try:
        name = os.fsdecode(path)
    except TypeError:
        raise InputError(f"read_mesh needs a file's path, not {type(path).__name__}.") from None
    try:
        mesh = _parse(read_bytes(Path(os.path.expanduser(name))))
        check_mesh(mesh)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: the mesh does not fit in memory. Use a coarser one.") from None
    _mark_for_refinement(mesh)
    return mesh


def _parse(data: bytes) -> Any:
    start = data[:4096].lstrip()
    if re.match(rb"\$MeshFormat\s*\n", start):
        return build(parse_gmsh(data))
    if start.lower().startswith(b"# vtk datafile"):
        return build(parse_legacy_vtk(data))
    if start.startswith(b"<"):
        return build(parse_vtu(data))

    scanner = Scanner(without_comments(data))
    first = scanner.word("its header") + b" " + scanner.line()
    header = b" ".join(first[:100].split()).decode(errors="replace")
    if header in _CONFORMING:
        return build(parse_conforming(scanner, header.split()[-1]))
    if header in _HIERARCHICAL:
        return read_hierarchical(scanner, header)
    if header == "MFEM INLINE mesh v1.0":
        return read_inline(scanner)
    opening = start.partition(b"\n")[0].strip()
    raise InputError(
        f"the file starts with {shown(opening)}: it is cut short or in an unknown format. "
        "Export the mesh as MFEM (.mesh), Gmsh 2.2 or 4.1 (.msh), or VTK (.vtk, .vtu)."
    )


def _mark_for_refinement(mesh: Any) -> None:
    """Choose the edges at which simplices are bisected, as MFEM does when it reads a file."""
    dim = mesh.Dimension()
    simplex = mfem.Geometry.TRIANGLE if dim == 2 else mfem.Geometry.TETRAHEDRON
    # MFEM aborts on renumbering curved cells among other shapes, and bisects no such mesh anyway.
    alone = mesh.GetNumGeometries(dim) == 1
    if mesh.HasGeometry(simplex) and dim > 1 and (alone or mesh.GetNodes() is None):
        mesh.Finalize(True, False)
