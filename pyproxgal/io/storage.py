"""Save a result to one file, and load it on any number of ranks. docs/output.md has the format."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from .._typing import Array, FilePath
from ..constraints.bounds.fields import ClippedLatent
from ..engines import get_engine
from ..fem.functions import Polynomial
from ..mesh.basis import nodal_basis
from ..mesh.domain import Domain
from .archive import open_archive, reading, write_archive
from .files import as_path
from .restored_mesh import restore
from .stored_bounds import StoredBound
from .stored_cells import StoredCells
from .stored_mesh import mesh_arrays

_BLOCK_BYTES = 2**24
_BOUNDS = ("lower", "upper")


def save(
    path: FilePath, domain: Domain, header: dict[str, Any], fields: dict[str, Polynomial]
) -> None:
    engine = domain.engine
    with engine.together():
        target = as_path("path", path)
    with engine.working():
        mesh = mesh_arrays(domain)
    blocks, parcels = [], []
    for g, (group, arrays) in enumerate(zip(domain.groups, mesh.groups, strict=True)):
        for name, field in fields.items():
            arrays |= _field_arrays(name, field, g)
        step = max(1, _BLOCK_BYTES // sum(array[0].nbytes for array in arrays.values()))
        for start in range(0, len(group), step):
            parcels.append({name: array[start : start + step] for name, array in arrays.items()})
            cells = len(parcels[-1]["cells"])
            blocks.append({"shape": group.shape.name, "cells": cells, "rank": engine.rank})
    everyone = engine.allgather(blocks)
    first = sum(map(len, everyone[: engine.rank]))
    parcels = [{f"{b}/{n}": a for n, a in p.items()} for b, p in enumerate(parcels, first)]
    if len(mesh.constraints["weights"]):
        parcels.append({f"constraints/{engine.rank}/{n}": a for n, a in mesh.constraints.items()})
    header |= {
        "mesh": mesh.header,
        "blocks": [block for theirs in everyone for block in theirs],
        "fields": {name: _describe(field) for name, field in fields.items()},
    }
    write_archive(engine, target, header, parcels)


def _describe(field: Polynomial) -> dict[str, Any]:
    return {
        "family": field.family,
        "degree": field.degree,
        "components": field.leading[0] if field.leading else None,
        "clipped": isinstance(field, ClippedLatent),
    }


def _field_arrays(name: str, field: Polynomial, g: int) -> dict[str, Array]:
    basis, values = field.bases[g], field.coefficients[g]
    full = nodal_basis(basis.shape, field.degree, field.family)
    if basis is not full:
        values = basis.evaluate(values, full.nodes)
    arrays = {f"fields/{name}": np.moveaxis(values, -2, 0)}
    if isinstance(field, ClippedLatent):
        arrays[f"ranges/{name}"] = np.moveaxis(field.ranges[g][..., 0], -1, 0)
    return arrays


def load(
    path: FilePath, comm: Any, build: Callable[[dict[str, Any], dict[str, Polynomial]], Any]
) -> Any:
    """What `build` makes of a file's header and fields. Its errors count as damage to the file."""
    engine = get_engine(comm)
    with ExitStack() as stack, engine.working():
        with engine.together():
            source = as_path("path", path)
            archive = stack.enter_context(open_archive(source))

        @contextmanager
        def guard() -> Iterator[None]:
            with engine.together(), reading(source):
                yield

        mesh, cells = restore(engine, archive, guard)
        domain = Domain(engine, mesh)
        del mesh
        with guard():
            fields = {
                name: _read_field(name, description, domain, cells)
                for name, description in archive.header["fields"].items()
            }
        with reading(source):  # all ranks have the same header, and so the same errors
            return build(archive.header, fields)


def _read_field(
    name: str, description: dict[str, Any], domain: Domain, cells: StoredCells
) -> Polynomial:
    family, degree, components = (description[key] for key in ("family", "degree", "components"))
    leading = () if components is None else (components,)
    bases = [nodal_basis(group.shape, degree, family) for group in domain.groups]
    values, ranges = [], []
    for group, basis in zip(domain.groups, bases, strict=True):
        rows = cells.rows(group.shape, f"fields/{name}", float, (*leading, basis.size))
        values.append(np.ascontiguousarray(np.moveaxis(rows, 0, -2)))
        if description["clipped"]:
            rows = cells.rows(group.shape, f"ranges/{name}", float, (2, *leading))
            ranges.append(np.moveaxis(rows, 0, -1)[..., None])
    kind = StoredBound if name in _BOUNDS else Polynomial
    field = kind(domain, name, family, degree, bases, values, components)
    return ClippedLatent(field, ranges) if description["clipped"] else field
