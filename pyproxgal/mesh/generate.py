"""Mesh generators. Under MPI each returns this rank's part."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from .._typing import Array, Mesh
from ..engines import get_engine
from ..engines.arrays import int_array
from ..engines.notes import vertex_coordinates
from ..engines.runtime import mfem
from ..errors import InputError
from .distribute import CELLS_PER_RANK, check_size, distributed

_SIDES = (
    ("left", "right"),
    ("bottom", "right", "top", "left"),
    ("bottom", "front", "right", "back", "left", "top"),
)
_CELLS = {
    "quad": mfem.Element.QUADRILATERAL,
    "triangle": mfem.Element.TRIANGLE,
    "hex": mfem.Element.HEXAHEDRON,
    "tet": mfem.Element.TETRAHEDRON,
}
Bounds = Sequence[float]


def interval(n: int, bounds: Bounds = (0, 1), *, comm: Any = None) -> Mesh:
    """n equal segments. The ends are named "left" and "right"."""
    return _cartesian({"n": n}, [bounds], "segment", comm)


def rectangle(
    nx: int,
    ny: int,
    bounds: Sequence[Bounds] = ((0, 1), (0, 1)),
    cell: str = "quad",
    *,
    comm: Any = None,
) -> Mesh:
    """nx × ny quads, or twice as many triangles, cut along the rising diagonal.

    The sides are named "left", "right", "bottom" and "top".
    """
    checks.choice("cell", cell, ("quad", "triangle"))
    return _cartesian({"nx": nx, "ny": ny}, bounds, cell, comm)


def box(
    nx: int,
    ny: int,
    nz: int,
    bounds: Sequence[Bounds] = ((0, 1), (0, 1), (0, 1)),
    cell: str = "hex",
    *,
    comm: Any = None,
) -> Mesh:
    """nx × ny × nz hexahedra, or six times as many tetrahedra.

    The sides are named "left", "right" (x), "front", "back" (y), "bottom" and "top" (z).
    """
    checks.choice("cell", cell, ("hex", "tet"))
    return _cartesian({"nx": nx, "ny": ny, "nz": nz}, bounds, cell, comm)


def _check_bounds(bounds: Any, dim: int) -> Array:
    try:
        limits = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        limits = np.zeros(0)
    if limits.shape != (dim, 2) or not (np.isfinite(limits).all() and np.diff(limits).min() > 0):
        raise InputError(
            f"bounds must give a finite pair (low, high) with low < high for each of {dim} "
            f"axes, not {bounds!r}."
        )
    return limits


def _cartesian(sizes: dict[str, int], bounds: Any, cell: str, comm: Any) -> Mesh:
    engine = get_engine(comm)
    counts = [checks.integer(name, size, 1) for name, size in sizes.items()]
    dim = len(counts)
    limits = _check_bounds(bounds, dim)
    pieces = {"triangle": 2, "tet": 6}.get(cell, 1)
    check_size(engine, dim, pieces * math.prod(counts), " × ".join(map(str, counts)))
    # Start coarser where refinement leads to the same mesh, so that no rank holds all of it.
    refine = 0
    while (
        engine.size > 1
        and cell != "tet"
        and not any(count % 2 for count in counts)
        and math.prod(counts) >> dim >= CELLS_PER_RANK * engine.size
    ):
        counts, refine = [count // 2 for count in counts], refine + 1

    def build() -> Mesh:
        if dim == 1:
            mesh = mfem.Mesh.MakeCartesian1D(counts[0])
        elif dim == 2:
            mesh = mfem.Mesh.MakeCartesian2D(*counts, _CELLS[cell], True)
        else:
            mesh = mfem.Mesh.MakeCartesian3D(*counts, _CELLS[cell])
        unit = vertex_coordinates(mesh)
        mesh.SetVertices(mfem.Vector((limits[:, :1] * (1 - unit) + limits[:, 1:] * unit).ravel()))
        for attribute, name in enumerate(_SIDES[dim - 1], start=1):
            mesh.bdr_attribute_sets.SetAttributeSet(name, int_array([attribute]))
        return mesh

    return distributed(build, refine, comm)


def disk(refine: int = 0, *, comm: Any = None) -> Mesh:
    """The unit disk in five exactly curved (NURBS) quadrilaterals, refined uniformly."""

    def build() -> Mesh:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "disk.mesh")
            path.write_text(_disk_text())
            return mfem.Mesh(str(path), 1, 1)

    return distributed(build, refine, comm)


def _disk_text() -> str:
    """Five quadratic patches: a square of half-width 1/(2√2), and a sector on each of its sides.

    Vertices 0 to 3 are the square's corners, anticlockwise from the first quadrant, and 4 to 7
    lie radially outwards on the circle. Control points follow MFEM's order: vertices, edges,
    patches.
    """
    turns = np.exp(0.5j * np.pi * np.arange(4))
    inner, outer = turns * (1 + 1j) / math.sqrt(8), turns * (1 + 1j) / math.sqrt(2)
    sides, arcs = turns * 1j / math.sqrt(8), turns * 1j * math.sqrt(2)
    control = np.concatenate(
        [inner, outer, sides, arcs, (inner + outer) / 2, [0], (sides + arcs) / 2]
    )
    arc_weight = math.sqrt(0.5)
    weights = [1.0] * 12 + [arc_weight] * 4 + [1.0] * 5 + [(1 + arc_weight) / 2] * 4
    ring = [(i, (i + 1) % 4) for i in range(4)]
    # Parallel edges share a knot vector and must point the same way.
    directed = [(0, 1), (1, 2), (3, 2), (0, 3)]
    sections = {
        "elements": ["1 3 0 1 2 3"] + [f"1 3 {i} {i + 4} {j + 4} {j}" for i, j in ring],
        "boundary": [f"1 1 {i + 4} {j + 4}" for i, j in ring],
        "edges": [f"{n % 2} {i + k} {j + k}" for k in (0, 4) for n, (i, j) in enumerate(directed)]
        + [f"2 {i} {i + 4}" for i in range(4)],
    }
    lines = ["MFEM NURBS mesh v1.0", "dimension", "2"]
    for name, rows in sections.items():
        lines += [name, str(len(rows)), *rows]
    lines += ["vertices", "8", "knotvectors", "3", *["2 3 0 0 0 1 1 1"] * 3, "weights"]
    lines += map(repr, weights)
    lines += ["FiniteElementSpace", "FiniteElementCollection: NURBS2", "VDim: 2", "Ordering: 1"]
    lines += [f"{round(z.real, 16)!r} {round(z.imag, 16)!r}" for z in control.tolist()]
    return "\n".join(lines) + "\n"
