"""A field in MFEM's text formats, in the versions that every GLVis reads."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..fem.functions import Function, Polynomial
from ..mesh.boundary import Boundary
from ..mesh.domain import Domain, Points
from ..mesh.reference import shape_of
from ..mesh.tables import cell_attributes
from .display import at_nodes, drawing
from .files import as_path, replacing
from .subcells import first_points, subcells

_DIGITS = 17
_NAMES = re.compile(rb'\n(bdr_)?attribute_sets\n([\d"].*\n)*')


def texts(field: Function) -> tuple[bytes, bytes] | None:
    """This rank's mesh and grid function; None if it has no cells, which GLVis could not read."""
    domain, engine = field.domain, field.domain.engine
    if field.leading not in ((), (1,), (domain.dim,)):  # GLVis would take it for a vector in space
        at = field.at
        field = Function(domain, field.name, field.degree, lambda x: np.linalg.norm(at(x), axis=0))
    if isinstance(field, Polynomial) and type(field).at is Polynomial.at:
        function = field.grid_function
        with engine.together():
            pair = _printed_pair(domain.mesh, function) if domain.groups else None
        if not engine.any(pair is not None and pair[0].startswith(b"MFEM NC mesh v1.1")):
            return pair
    n, degree, coefficients = drawing(field)
    mesh = _subcell_mesh(domain, n, curved=min(degree, domain.degree) > 1)
    family = f"L2_T2_{domain.dim}D_P2" if degree else f"L2_{domain.dim}D_P0"
    return (mesh, _function(family, coefficients)) if domain.groups else None


def _printed_pair(mesh: Any, function: Any) -> tuple[bytes, bytes]:
    """Through files, because PyMFEM never frees its copy of a `StringIO`."""
    with tempfile.TemporaryDirectory(prefix="pyproxgal-") as folder:
        path = Path(folder, "text")
        text, values = _printed(mesh.Print, path), _printed(function.Save, path)
    if text.startswith(b"MFEM mesh v1.3"):  # its names are unknown before MFEM 4.7
        text = _NAMES.sub(b"", text.replace(b"v1.3", b"v1.0", 1)).replace(b"mfem_mesh_end", b"")
    return text, values


def _subcell_mesh(domain: Domain, n: int, curved: bool) -> bytes:
    """Each cell has its own vertices, so that hanging and periodic ones need no care."""
    lattices = [subcells(group.shape, n) for group in domain.groups]
    points = domain.in_every_cell([lattice.points for lattice in lattices])
    firsts, attributes = first_points(points), cell_attributes(domain.mesh)
    cells = [
        _elements(attributes[group.ids], group.shape.geometry, first, lattice.corners)
        for group, first, lattice in zip(domain.groups, firsts, lattices, strict=True)
    ]
    boundary, faces = Boundary(domain), []
    for g, side, chosen in boundary.batches(boundary.exterior):
        shape, (reference, corners) = domain.groups[g].shape, lattices[g]
        rows = np.vstack([corners[:, f] for f in shape.faces if len(f) == len(shape.faces[side])])
        rows = rows[shape.on_face(side, reference)[rows].all(axis=1)]
        geometry = shape_of(domain.dim - 1, rows.shape[1]).geometry if domain.dim > 1 else 0
        labels = np.maximum(boundary.attributes[chosen], 1)
        faces.append(_elements(labels, geometry, firsts[g][boundary.cells[chosen]], rows))
    parts = [b"MFEM mesh v1.0\n\ndimension\n%d\n" % domain.dim]
    for name, tables in ((b"elements", cells), (b"boundary", faces)):
        parts += [b"\n%b\n%d\n" % (name, sum(map(len, tables))), *map(_lines, tables)]
    parts.append(b"\nvertices\n%d\n" % points.size)
    if not curved or not domain.groups:
        parts += [b"%d\n" % domain.dim, _lines(points.coordinates().T)]
    else:
        nodes = at_nodes(domain, n, Points.coordinates)
        parts += [b"\nnodes\n", _function(f"L2_T1_{domain.dim}D_P2", nodes)]
    return b"".join(parts)


def _elements(attributes: Array, geometry: int, firsts: Array, corners: Array) -> Array:
    rows = np.empty((len(firsts), len(corners), 2 + corners.shape[1]), dtype=int)
    rows[..., 0], rows[..., 1] = attributes[:, None], geometry
    rows[..., 2:] = firsts[:, None, None] + corners
    return rows.reshape(-1, rows.shape[-1])


def _function(family: str, coefficients: list[Array]) -> bytes:
    """From (..., cells, subcells, functions) for each group."""
    values = np.hstack([part.reshape(-1, np.prod(part.shape[-3:])) for part in coefficients])
    head = f"FiniteElementSpace\nFiniteElementCollection: {family}\nVDim: {len(values)}\n"
    return f"{head}Ordering: 1\n\n".encode() + _lines(values.T)


def _lines(rows: Array) -> bytes:
    word = b"%d" if rows.dtype.kind == "i" else b"%%.%dg" % _DIGITS
    return (b" ".join([word] * rows.shape[1]) + b"\n") * len(rows) % tuple(rows.ravel().tolist())


def _printed(method: Any, path: Path) -> bytes:
    method(str(path), _DIGITS)
    return path.read_bytes()


def save_glvis(field: Function, prefix: Any) -> None:
    engine = field.domain.engine
    engine.agree()
    with engine.together():
        stem = as_path("prefix", prefix)
        if stem.is_dir():
            raise InputError(f"prefix starts the files' names, but {stem} is a folder. Add a name.")
    pair = texts(field)
    filled = engine.allgather(pair is not None)
    number = f".{sum(filled[: engine.rank]):06d}" if sum(filled) > 1 else ""
    with engine.together():
        for suffix, text in zip((".mesh", ".gf"), pair or (), strict=False):
            with replacing(Path(f"{stem}{suffix}{number}")) as file:
                file.write(text)
