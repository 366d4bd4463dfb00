"""Save a result to one file, and load it on any number of ranks. docs/output.md has the format."""

import os
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._typing import Array
from ..constraints.bounds.fields import BoundedField, ClippedField, Solution
from ..engines import get_engine
from ..fem.functions import PolynomialField
from ..mesh.basis import nodal_basis
from ..mesh.domain import Domain
from ..methods.history import Record
from ..results.bounded import Result
from .archive import open_archive, reading, write_archive
from .files import as_path
from .stored_bounds import StoredBound, storable
from .stored_mesh import StoredMesh, mesh_arrays

__all__ = ["load"]

_BLOCK_BYTES = 2**24
_BOUNDS = ("lower", "upper")


def save(result: Any, path: str | os.PathLike[str]) -> None:
    domain = result._domain
    engine = domain.engine
    engine.agree()  # callbacks run in a `together` block
    with engine.together():
        target = as_path("path", path)
    with engine.working():
        header, fields = _contents(result)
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
        "converged": result.converged,
        "dofs": result.dofs,
        "linear_solves": result.linear_solves,
        "history": result.history,
        "mesh": mesh.header,
        "blocks": [block for theirs in everyone for block in theirs],
        "fields": {name: _describe(field) for name, field in fields.items()},
    }
    write_archive(engine, target, header, parcels)


def _contents(result: Any) -> tuple[dict[str, Any], dict[str, PolynomialField]]:
    """The header entries and the fields that depend on the kind of result."""
    if not isinstance(result, Result):
        return {"kind": "compliance", "state": result._state}, result._fields
    solution = result._solution
    fields = {"u": solution.u, "multiplier": solution.multiplier}
    if solution.psi is not None:
        fields["psi"] = solution.psi
    constants = {}
    for name in _BOUNDS:
        bound = storable(name, getattr(solution, name), result._domain, solution.u._degree)
        if isinstance(bound, PolynomialField):
            fields[name] = bound
        elif bound is not None:
            constants[name] = bound
    header = {
        "kind": "bounded",
        "bounds": constants,
        "response": result._response,
        "estimate": result.estimate,
        "levels": result.levels,
    }
    return header, fields


def _describe(field: PolynomialField) -> dict[str, Any]:
    return {
        "family": field._family,
        "degree": field._degree,
        "components": field._leading[0] if field._leading else None,
        "clipped": isinstance(field, ClippedField),
    }


def _field_arrays(name: str, field: PolynomialField, g: int) -> dict[str, Array]:
    basis, values = field._bases[g], field._coefficients[g]
    full = nodal_basis(basis.shape, field._degree, field._family)
    if basis is not full:
        values = basis.evaluate(values, full.nodes)
    arrays = {f"fields/{name}": np.moveaxis(values, -2, 0)}
    if isinstance(field, ClippedField):
        arrays[f"ranges/{name}"] = field._ranges[g][..., 0].T
    return arrays


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Any:
    """The result that `result.save` wrote, on any number of ranks. It can serve as `initial=`.

    Raises `InputError`, with the file's name, if it is damaged, foreign or from a newer release.
    """
    engine = get_engine(comm)
    with ExitStack() as stack, engine.working():
        with engine.together():
            source = as_path("path", path)
            archive = stack.enter_context(open_archive(source))
            with reading(source):
                mesh = StoredMesh(archive)
        domain, cells = mesh.distribute(engine)
        with engine.together(), reading(source):
            fields = {
                name: _read_field(name, description, mesh, domain, cells)
                for name, description in archive.header["fields"].items()
            }
        with reading(source):  # all ranks have the same header, and so the same errors
            return _result(archive.header, fields)


def _read_field(
    name: str, description: dict[str, Any], mesh: StoredMesh, domain: Domain, cells: Array
) -> PolynomialField:
    family, degree, components = (description[key] for key in ("family", "degree", "components"))
    leading = () if components is None else (components,)
    bases = [nodal_basis(group.shape, degree, family) for group in domain.groups]
    values, ranges = [], []
    for group, basis in zip(domain.groups, bases, strict=True):
        ids = cells[group.ids]
        rows = mesh.rows(group.shape, ids, f"fields/{name}", float, (*leading, basis.size))
        values.append(np.ascontiguousarray(np.moveaxis(rows, 0, -2)))
        if description["clipped"]:
            ranges.append(mesh.rows(group.shape, ids, f"ranges/{name}", float, (2,)).T[..., None])
    kind = StoredBound if name in _BOUNDS else PolynomialField
    field = kind(domain, name, family, degree, bases, values, components)
    return ClippedField(field, ranges) if description["clipped"] else field


def _result(header: dict[str, Any], fields: dict[str, PolynomialField]) -> Any:
    history = [Record(record) for record in header["history"]]
    common = header["converged"], header["dofs"], header["linear_solves"], history
    if header["kind"] == "compliance":
        from ..results.compliance import ComplianceResult

        return ComplianceResult(fields, *common, header["state"])
    u, psi = fields["u"], fields.get("psi")
    lower, upper = (fields.get(name, header["bounds"].get(name)) for name in _BOUNDS)
    u_tilde = u if psi is None else BoundedField("u_tilde", psi, lower, upper, u._degree)
    solution = Solution(u, u_tilde, psi, fields["multiplier"], lower, upper)
    result = Result(solution, *common, header["response"])
    result.estimate = header["estimate"]
    result.levels = [Record(record) for record in header["levels"]]
    return result
