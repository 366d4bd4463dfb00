"""A bound that jumps between cells has several values at a node. The tightest must rule."""

import numbers

import numpy as np

from .._typing import Array, Datum
from ..linalg.assembly import Assembler
from .data import bound_at, is_plain_callable
from .functions import Function, Polynomial
from .samples import Samples
from .spaces import Space


def tightest(datum: Datum, space: Space, name: str) -> Datum:
    """A datum that agrees with itself at the nodes of a space."""
    if not _may_jump(datum):
        return datum
    nodes, sign = space.domain.at_nodes(space.bases), 1 if name == "lower" else -1
    inwards = sign * bound_at(datum, nodes, name, *space.leading)
    parts = _greatest(space.whole, [space.flat(part) for part in nodes.cut(inwards)])
    values = [sign * space.by_component(part) for part in parts]
    return Samples(space.domain, name, "H1", space.degree, space.bases, values, *space.leading)


def _may_jump(datum: Datum) -> bool:
    if isinstance(datum, tuple | list | np.ndarray):
        return not isinstance(datum, np.ndarray) and any(map(_may_jump, datum))
    if isinstance(datum, Function):
        return not isinstance(datum, Polynomial) or datum.family != "H1"
    return not (datum is None or isinstance(datum, numbers.Real) or is_plain_callable(datum))


def _greatest(unknowns: Assembler, parts: list[Array]) -> list[Array]:
    """At each node of (cells, dofs) arrays, the greatest of its values in all cells and ranks."""
    numbering, prolongation = unknowns.numbering, unknowns.prolongation
    waste, first = numbering.extended, prolongation.indptr[:-1]
    plain = (np.diff(prolongation.indptr) == 1) & (np.abs(prolongation.data[first] - 1) < 1e-12)
    places = [np.where(plain, prolongation.indices[first], waste)[d] for d in unknowns.cell_dofs]
    greatest = np.full(waste + 1, -np.inf)
    for own, part in zip(places, parts, strict=True):
        np.maximum.at(greatest, own.ravel(), part.ravel())
    owners = np.searchsorted(numbering.offsets, numbering.ghosts, side="right") - 1
    ghosts = numbering.ghosts, greatest[numbering.size : waste]
    outgoing = {rank: [a[owners == rank] for a in ghosts] for rank in np.unique(owners).tolist()}
    for ids, values in unknowns.engine.exchange(outgoing).values():
        np.maximum.at(greatest, ids - numbering.first, values)
    greatest[:waste] = numbering.expand(greatest[: numbering.size].copy())
    return [np.where(own < waste, greatest[own], p) for own, p in zip(places, parts, strict=True)]
