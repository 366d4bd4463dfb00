"""Refuse at once a discretization that cannot fit."""

import math

from .. import checks
from .._typing import Mesh
from ..engines import Engine, engine_of
from ..errors import InputError
from ..fem.spaces import degrees
from ..mesh.reference import SHAPES, Shape

HIGHEST_ORDER = 64


def _dofs(shape: Shape, degree: int) -> int:
    return math.prod(math.comb(degree + dim, dim) for dim in shape.factors)


def check_discretization(
    engine: Engine, mesh: Mesh, order: int, pair: str, components: int = 1
) -> None:
    """Estimate, from below, the memory for the cell matrices and the reference tables."""
    cells = mesh.GetNE() if engine_of(mesh) is None else engine.sum(mesh.GetNE())
    shapes = [
        s for s in SHAPES if engine.any(s.dim == mesh.Dimension() and mesh.HasGeometry(s.geometry))
    ]
    if not shapes:
        return
    degree = degrees(shapes, min(order, 10**6), pair)[1]
    entries = (components * min(_dofs(shape, degree) for shape in shapes)) ** 2
    size = 8 * entries * (1.5 * cells / engine.size + 16) * engine.ranks_on_node
    with engine.together():
        checks.fits(
            f"order={order} on {int(cells):,} cells",
            size,
            "Lower the order, use a coarser mesh, or use more nodes under mpirun.",
        )
    if order > HIGHEST_ORDER:
        raise InputError(
            f"order={order} is above the limit of {HIGHEST_ORDER}: its cell matrices would have "
            f"{entries:,} entries each. Refine the mesh instead."
        )
