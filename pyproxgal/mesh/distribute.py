"""Spread a mesh over the ranks, and refine it afterwards."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from .._typing import Array, Mesh
from ..engines import SERIAL, Engine, get_engine
from ..engines.arrays import integers, view
from ..engines.notes import annotate, copy_mesh, notes, refine_uniformly, restrict
from ..engines.runtime import mfem
from .cells import (
    geometry_degree,
    is_nurbs,
    nodal_family,
    set_degree,
)
from .names import copy_names
from .partition import cell_centres, partition
from .rational import leave_nurbs, snap
from .reference import shape_of

# Enough cells for each rank that the parts differ by about one per cent.
CELLS_PER_RANK = 64
# Whole meshes up to this many cells are kept, for adaptive refinement to start from.
LARGEST_ORIGIN = 10**5
_BYTES_PER_CELL = (0, 100, 250, 500)


def check_size(engine: Engine, dim: int, cells: int, request: str) -> None:
    size = cells * _BYTES_PER_CELL[dim] * engine.ranks_on_node // engine.size
    checks.fits(
        f"{request} gives {min(cells, 10**300):.3g} cells and",
        size,
        "Use a coarser mesh, or more nodes under mpirun.",
    )


def distributed(build: Callable[[], Mesh], refine: int, comm: Any) -> Mesh:
    """Build a whole mesh on every rank, keep this rank's part, and refine that."""
    engine = get_engine(comm)
    with engine.together():
        refine = checks.integer("refine", refine, 0)
        mesh = build()
        copy_names(mesh, mesh)
        dim = mesh.Dimension()
        check_size(engine, dim, mesh.GetNE() << dim * min(refine, 999), f"refine={refine}")
    if engine is SERIAL:
        coarse = copy_mesh(SERIAL, mesh) if refine and is_nurbs(mesh) else None
        for _ in range(refine):
            mesh.UniformRefinement()
        if coarse is not None:
            annotate(mesh, origin=(coarse, refine), checksum=_checksum(mesh), carried={})
        if comm is not None:
            annotate(mesh, engine=SERIAL)
        return mesh
    # The mpi engine can number a nonconforming mesh only as a whole.
    late = engine.name == "parmfem" or not mesh.Nonconforming()
    while refine and (mesh.GetNE() < CELLS_PER_RANK * engine.size or not late):
        mesh.UniformRefinement()
        refine -= 1
    part = split(engine, mesh)[0]
    annotate(part, origin=(mesh, 0) if refine or mesh.GetNE() <= LARGEST_ORIGIN else None)
    for _ in range(refine):
        refine_uniformly(part)
    snap(part)
    return part


def _checksum(mesh: Mesh) -> int:
    """Of all that a user can change in a NURBS mesh."""
    dim, arrays = mesh.Dimension(), [mfem.intArray() for _ in range(4)]
    mesh.GetElementData(shape_of(dim, 2**dim).geometry, *arrays[:2])
    if mesh.GetNBE():
        mesh.GetBdrElementData(mesh.GetBdrElementGeometry(0), *arrays[2:])
    return hash(tuple(zlib.crc32(a.data) for a in (view(mesh.GetNodes()), *map(integers, arrays))))


def nurbs_origin(mesh: Mesh) -> tuple[Mesh, int]:
    """For a whole NURBS mesh: the small one that it grew from, or a copy if it has been changed."""
    known = notes(mesh)
    if known.origin and known.checksum == _checksum(mesh):
        return known.origin
    return copy_mesh(SERIAL, mesh), 0


def split(engine: Engine, whole: Mesh, owners: Array | None = None) -> tuple[Mesh, Array]:
    """This rank's part of a whole mesh, and the numbers that its cells had there."""
    if whole.GetNodes() is not None and not nodal_family(whole.GetNodes()):
        whole = copy_mesh(SERIAL, whole)
        if is_nurbs(whole):
            leave_nurbs(SERIAL, whole, max(2, geometry_degree(whole)))
        else:
            set_degree(whole, geometry_degree(whole))
    if owners is None:
        owners = partition(cell_centres(whole), engine.size)
    cells = np.flatnonzero(owners == engine.rank)
    part = engine.split(whole, owners)
    carried = {name: restrict(engine, f, cells, part) for name, f in notes(whole).carried.items()}
    annotate(part, engine=engine, carried=carried | notes(part).carried, snap=snap)
    copy_names(whole, part)
    return part, cells
