"""Balance a conforming ParMesh of simplices, which MFEM cannot, by building it anew from its cells.

MFEM could balance it as a nonconforming mesh. But then every rank holds the coarsest cells, and
MFEM deadlocks in numbering the dofs on some partitions of tetrahedra.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array, Mesh
from ..engines.directory import send
from ..engines.notes import annotate
from .basis import Basis, nodal_basis
from .cells import cell_groups
from .domain import Domain
from .names import boundary_names, copy_names, region_names
from .partition import cell_centres, repartition
from .tables import Table, corners_of, curve, geometry_of, place, renumber, tables_of, topology

# A degree, and for each cell group the values at the nodes of its "L2" basis.
Broken = tuple[int, Sequence[Array]]


def rebalanced(domain: Domain, functions: Sequence[Broken] = ()) -> tuple[Mesh, list[Broken]]:
    """A balanced mesh that is ready for bisection, and the functions on it.

    It must have a cell for each rank.
    """
    engine: Any = domain.engine
    (shape,), geometry = domain.shapes, geometry_of(domain)
    family, degree = geometry or ("H1", 1)
    owners = repartition(engine, cell_centres(domain.mesh))

    def moved(parts: Sequence[Array], *row: int, kind: type = float) -> Array:
        return send(engine, owners, parts[0] if parts else np.zeros((0, *row), dtype=kind))

    own = list(tables_of(domain).values())
    table = Table(
        np.arange(len(moved([t.places for t in own], kind=int))),
        moved([t.attributes for t in own], kind=int),
        moved([t.vertices for t in own], len(shape.vertices), kind=int),
        moved([t.sides for t in own], len(shape.faces), kind=int),
    )
    basis = nodal_basis(shape, degree, family)
    nodes = moved([np.moveaxis(g.nodes, 0, 1) for g in domain.groups], domain.dim, basis.size)
    numbers = renumber({shape: table})
    mesh = engine.join(topology({shape: table}), numbers)
    place(mesh, lambda _: corners_of(shape, geometry, nodes))
    mesh.Finalize(True, False)  # this turns each cell so that its longest edge comes first
    (group,) = cell_groups(mesh)
    turns = (group.vertices[:, :, None] == table.vertices[:, None, :]).argmax(axis=2)
    curve(engine, mesh, geometry, lambda _: _turned(basis, nodes, turns))
    annotate(
        mesh, engine=engine, names=boundary_names(domain.mesh), regions=region_names(domain.mesh)
    )
    copy_names(mesh, mesh)
    bases = [nodal_basis(shape, degree, "L2") for degree, _ in functions]
    return mesh, [
        (degree, [_turned(basis, moved(parts, basis.size), turns)])
        for basis, (degree, parts) in zip(bases, functions, strict=True)
    ]


def _turned(basis: Basis, values: Array, turns: Array) -> Array:
    """Nodal values (cells, ..., nodes) for cells whose corner i was corner turns[cell, i]."""
    barycentric = np.column_stack([1 - basis.nodes.sum(axis=1), basis.nodes])
    turned = np.empty_like(values)
    kinds, which = np.unique(turns, axis=0, return_inverse=True)
    for index, turn in enumerate(kinds):
        cells = which.ravel() == index
        turned[cells] = values[cells] @ basis.values(barycentric @ basis.shape.vertices[turn]).T
    return turned
