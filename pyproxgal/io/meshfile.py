"""Read a mesh from a file."""

import os
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..mesh.distribute import distributed
from .formats.build import build, ready
from .formats.foreign import parse_foreign
from .formats.gmsh import parse_gmsh
from .formats.hierarchical import read_hierarchical
from .formats.inline import read_inline
from .formats.native import parse_conforming, without_comments
from .formats.scanner import Scanner
from .formats.source import read_bytes
from .formats.vtk_legacy import parse_legacy_vtk
from .formats.vtk_xml import parse_vtk_xml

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
    """The mesh in a file, refined uniformly `refine` times.

    The formats of MFEM, Gmsh and VTK are known by their content, and may be gzipped. Others need
    the `meshio` extra. The file's names for boundary parts and regions are kept. Under MPI every
    rank reads the file, and gets its own part of the mesh.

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
        return ready(_parse(Path(os.path.expanduser(name))))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: the mesh does not fit in memory. Use a coarser one.") from None


def _parse(path: Path) -> Any:
    data = read_bytes(path)
    start = data[:4096].lstrip()
    if re.match(rb"\$(MeshFormat|Comments|NOD)\s*\n", start):
        return build(parse_gmsh(data))
    if start.lower().startswith(b"# vtk datafile"):
        return build(parse_legacy_vtk(data))
    if start.startswith(b"<") and not re.search(rb"<(Xdmf|dolfin)\b", start):
        return build(parse_vtk_xml(data))

    scanner = Scanner(without_comments(data))
    first = scanner.word("its header") + b" " + scanner.line()
    header = b" ".join(first[:100].split()).decode(errors="replace")
    if header in _CONFORMING:
        return build(parse_conforming(scanner, header.split()[-1]))
    if header in _HIERARCHICAL:
        return read_hierarchical(scanner, header)
    if header == "MFEM INLINE mesh v1.0":
        return read_inline(scanner)
    if header.startswith("MFEM"):
        raise InputError(
            f"the header {header[:40]!r} is cut short or of an unknown format. "
            "The first line must be just a format's name, such as 'MFEM mesh v1.0'."
        )
    return build(parse_foreign(path, data))
