"""Which components of which nodes are held, and whether that stops every rigid motion."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Part, Sparse
from ...errors import InputError
from ...fem.spaces import Space, rigid_motions
from ...linalg.assembly import Assembler
from ...mesh.boundary import Boundary, RoundedPoints, holding
from ...mesh.cells import describe_point

_AXES = "xyz"


def fixed_components(fixed: Any, space: Space, boundary: Boundary) -> Array:
    """The mask (owned nodes, dim), from a part, a list of parts or {part: components}."""
    dim = space.domain.dim
    mask = np.zeros((space.whole.size, dim), dtype=bool)
    for part, components in fixed.items() if isinstance(fixed, dict) else [(fixed, _AXES[:dim])]:
        mask[:, _axes(components, dim)] |= _nodes(part, space, boundary)[:, None]
    return mask


def _axes(components: Any, dim: int) -> list[int]:
    entries = components if isinstance(components, str | tuple | list | set) else [components]
    known: dict[Any, int] = {key: axis for axis in range(dim) for key in (axis, _AXES[axis])}
    valid = lambda e: (
        isinstance(e, str | numbers.Integral) and not isinstance(e, bool) and e in known
    )
    if not entries or not all(map(valid, entries)):
        raise InputError(
            f"fixed names the components {components!r}. On a {dim}D mesh use letters out of "
            f'"{_AXES[:dim]}", as in {{"left": "x", "bottom": "xy"}}.'
        )
    return sorted({known[entry] for entry in entries})


def _nodes(part: Part, space: Space, boundary: Boundary) -> Array:
    """The nodes on a part's faces. A predicate that holds on no face picks single nodes."""
    unknowns = space.whole
    if isinstance(part, tuple | list | set | frozenset):
        masks = [_nodes(entry, space, boundary) for entry in part]
        return np.any([np.zeros(unknowns.size, dtype=bool), *masks], axis=0)
    try:
        return space.on_faces(unknowns, boundary, boundary.select(part, "fixed"))
    except InputError:
        if not callable(part):
            raise
    # Ask in every cell: on a periodic mesh a node lies in two places.
    points = RoundedPoints(space.domain, space.domain.at_nodes(space.bases).blocks)
    holds = holding(part, points, "fixed")
    mask = unknowns.scatter(points.cut(holds.astype(float)), absolute=True) > 1e-12
    if not space.domain.engine.any(mask.any()):
        raise InputError(
            "The predicate in fixed holds on no boundary face and at no node. Allow for "
            "round-off, as in x[0] < 1e-9, or put a vertex of the mesh at the support."
        )
    return mask


def cells_of_nodes(unknowns: Assembler) -> Sparse:
    """The pattern (extended unknowns × cells) of which cell depends on which unknown."""
    dofs = unknowns.prolongation.shape[0]
    blocks = [sp.csr_matrix((0, dofs))]
    for part in unknowns.cell_dofs:
        offsets = np.arange(0, part.size + 1, part.shape[1])
        blocks.append(sp.csr_matrix((np.ones(part.size), part.ravel(), offsets), (len(part), dofs)))
    return (sp.vstack(blocks, "csr") @ abs(unknowns.prolongation)).T.tocsr()


def _pieces(unknowns: Assembler) -> tuple[int, Array]:
    """How many connected pieces the mesh has, and the piece of each owned node."""
    from scipy.sparse.csgraph import connected_components

    engine, numbering = unknowns.engine, unknowns.numbering
    incidence = cells_of_nodes(unknowns).tocoo()
    size = sum(incidence.shape)
    graph = (incidence.data, (incidence.row, incidence.col + numbering.extended))
    count, labels = connected_components(sp.csr_matrix(graph, (size, size)), directed=False)
    counts = engine.allgather(count)
    labels = labels[: numbering.extended].astype(np.int64) + sum(counts[: engine.rank])
    owners = numbering.expand(labels[: numbering.size])
    links = np.array([labels, owners])[:, numbering.size :]
    links = np.hstack(engine.allgather(np.unique(links, axis=1)))
    joined = sp.csr_matrix((np.ones(links.shape[1]), tuple(links)), (sum(counts),) * 2)
    count, pieces = connected_components(joined, directed=False)
    return count, pieces[labels[: numbering.size]]


def check_supports(unknowns: Assembler, x: Array, fixed: Array) -> None:
    """Refuse supports that let a piece of the mesh move. x holds the owned nodes' coordinates."""
    engine, dim = unknowns.engine, len(x)
    count, pieces = _pieces(unknowns)
    for piece in range(count):
        inside = pieces == piece
        low = engine.min(x[:, inside].min(axis=1, initial=np.inf))
        high = engine.max(x[:, inside].max(axis=1, initial=-np.inf))
        centre, held = (low + high) / 2, inside & fixed.any(axis=1)
        motions = rigid_motions((x[:, held] - centre[:, None]) / np.max(high - low))[fixed[held]]
        gram = engine.sum(motions.T @ motions)
        values = np.linalg.eigvalsh(gram)
        if engine.any(values[0] <= 1e-13 * values[-1]):
            loose = [_AXES[axis] for axis in range(dim) if gram[axis, axis] == 0]
            motion = f"translate along {' and '.join(loose)}" if loose else "rotate"
            body = (
                "body" if count == 1 else f"mesh's separate piece around {describe_point(centre)}"
            )
            raise InputError(
                f"The supports leave a rigid motion: the {body} can {motion}. Add a part or a "
                "component to fixed."
            )
