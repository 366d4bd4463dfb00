"""A distributed mesh as blocks of cells with global numbers."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..engines.lineage import lineage
from ..mesh.basis import collection
from ..mesh.domain import Domain
from ..mesh.names import boundary_names, region_names
from ..mesh.tables import geometry_of, tables_of


class MeshArrays(NamedTuple):
    header: dict[str, Any]
    groups: list[dict[str, Array]]  # every array has one row for each cell of the group
    constraints: dict[str, Array]  # on this rank's hanging vertices


def mesh_arrays(domain: Domain) -> MeshArrays:
    engine, mesh = domain.engine, domain.mesh
    linear = engine.space(mesh, collection("H1", 1, domain.dim))
    numbering, prolongation, _ = engine.true_dofs(mesh, linear)
    prolongation = prolongation.copy()
    prolongation.eliminate_zeros()
    hangs = np.diff(prolongation.indptr) > 1
    counts = engine.allgather(int(hangs.sum()))
    numbers = numbering.global_ids[prolongation.indices[prolongation.indptr[:-1]]]
    numbers[hangs] = numbering.total + sum(counts[: engine.rank]) + np.arange(hangs.sum())
    weights = prolongation[hangs].tocoo()
    constraints = {
        "vertices": numbers[hangs][weights.row],
        "masters": numbering.global_ids[weights.col],
        "weights": weights.data,
    }

    tables = tables_of(domain, numbers)
    names = "cells", "attributes", "vertices", "boundary", "nodes"
    groups = [
        dict(zip(names, (*tables[group.shape], np.moveaxis(group.nodes, 0, 1)), strict=True))
        for group in domain.groups
    ]
    header = {
        "geometry": geometry_of(domain),
        "free_vertices": numbering.total,
        "hanging_vertices": sum(counts),
        "constraints": engine.allgather(weights.nnz),
        "cell_names": region_names(mesh),
        "boundary_names": boundary_names(mesh),
    }
    if engine.name == "parmfem" and header["hanging_vertices"]:
        header |= _add_lineage(domain, groups)
    return MeshArrays(header, groups, constraints)


def _add_lineage(domain: Domain, groups: list[dict[str, Array]]) -> dict[str, int]:
    """With it, `load` can refine the coarsest mesh again, and no rank needs all cells."""
    with domain.engine.together():
        descent = lineage(domain.mesh)
    levels = domain.engine.max(np.inf if descent is None else descent.paths.shape[1])
    if descent is None or np.isinf(levels):
        return {}
    paths = np.pad(descent.paths, [(0, 0), (0, int(levels) - descent.paths.shape[1])])
    for group, arrays in zip(domain.groups, groups, strict=True):
        arrays |= {"roots": descent.roots[group.ids], "paths": paths[group.ids]}
    return {"levels": int(levels)}
