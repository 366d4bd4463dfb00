"""Which components of which nodes are held, and which rigid motions that leaves free."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...errors import InputError
from ...fem.data import evaluate
from ...fem.dirichlet import Dirichlet
from ...fem.parts import marks_of
from ...fem.spaces import Space, rigid_motions
from ...linalg.assembly import Assembler
from ...linalg.matrix import Matrix
from ...mesh.boundary import Boundary, parts_of
from ...mesh.cells import describe_point

_AXES = "xyz"
_SLACK = 1e-14  # the stiffness against a motion that round-off explains, over the diagonal's


def supports(space: Space, boundary: Boundary, fixed: Any, displacement: Any) -> Dirichlet:
    """`fixed` is a part, a list of parts or {part: components}, and `displacement` {part: datum}.

    Where parts meet, the displacement named last rules. A component that is None stays free.
    """
    dim, whole, engine = space.components, space.whole, space.domain.engine
    if not isinstance(fixed, dict):
        listed = fixed if isinstance(fixed, tuple | list | set | frozenset) else [fixed]
        pairs = [] if fixed is None else [(part, _AXES[:dim]) for part in listed]
    else:
        pairs = list(fixed.items())
    given: list[tuple[str, Any, Any]] = [
        ("fixed", part, [0 if axis in _axes(components, dim) else None for axis in range(dim)])
        for part, components in pairs
    ]
    given += [("displacement", *pair) for pair in parts_of(displacement, "displacement").items()]
    held, values = np.zeros(whole.size, dtype=bool), np.zeros(whole.size)
    for name, part, datum in given:
        marks = [m.repeat(dim, axis=1) for m in marks_of(part, space, boundary, name)]
        unknowns = whole.scatter(marks, absolute=True) > 1e-12
        if isinstance(datum, tuple | list) and len(datum) == dim:
            unknowns &= np.tile([entry is not None for entry in datum], whole.size // dim)
            datum = [0 if entry is None else entry for entry in datum]
        if name == "displacement":
            nodes = space.nodes(whole, unknowns)
            values[unknowns] = nodes.select(evaluate(datum, nodes.points, name, dim))
        held |= unknowns
    place = np.zeros(whole.prolongation.shape[0], dtype=np.int64)
    place[whole.representatives] = np.arange(whole.size)
    shared = place[space.shared.representatives]
    if engine.any(held[shared].sum() < held.sum()):  # a predicate picked a node inside a cell
        return Dirichlet(space, boundary, whole, held, values)
    return Dirichlet(space, boundary, space.shared, held[shared], values[shared])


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


class LoosePiece(NamedTuple):
    """A connected piece of the mesh that its supports let move. The same on all ranks but for
    `unknowns` and `motions`."""

    unknowns: Array  # the piece's owned ones, as indices into the space's `whole`
    motions: Array  # those × free motions, each with displacements of at most about 1
    name: str  # "the body", or where the piece is
    motion: str  # "translate along x", or "rotate"


def loose_pieces(dirichlet: Dirichlet) -> list[LoosePiece]:
    space = dirichlet.space
    engine, dim = space.domain.engine, space.components
    x, fixed = space.positions(space.whole), dirichlet.fixed_whole.reshape(-1, dim)
    count, pieces = dirichlet.pieces.count, dirichlet.pieces.of_unknowns(space.whole)
    loose = []
    for piece in range(count):
        inside = np.flatnonzero(pieces[::dim] == piece)
        low = engine.min(x[:, inside].min(axis=1, initial=np.inf))
        high = engine.max(x[:, inside].max(axis=1, initial=-np.inf))
        centre = (low + high) / 2
        relative, held = (x[:, inside] - centre[:, None]) / np.max(high - low), fixed[inside]
        supported = held.any(axis=1)
        stopped = rigid_motions(relative[:, supported])[held[supported]]
        gram = engine.allgather(engine.sum(stopped.T @ stopped))[0]
        values, vectors = np.linalg.eigh(gram)
        free = vectors[:, values <= 1e-13 * values[-1]]
        if free.size:
            axes = [_AXES[axis] for axis in range(dim) if gram[axis, axis] == 0]
            around = f"the mesh's separate piece around {describe_point(centre)}"
            loose.append(
                LoosePiece(
                    (dim * inside[:, None] + np.arange(dim)).ravel(),
                    rigid_motions(relative).reshape(-1, len(gram)) @ free,
                    "the body" if count == 1 else around,
                    f"translate along {' and '.join(axes)}" if axes else "rotate",
                )
            )
    dirichlet.pieces.warn_if_unfused(dirichlet.boundary)
    return loose


def unresisted(pieces: list[LoosePiece], matrix: Matrix) -> list[LoosePiece]:
    """The pieces with only those motions that a matrix on the `whole` unknowns does not resist."""
    engine, left = matrix.numbering.engine, []
    for piece in pieces:
        images = np.zeros((piece.motions.shape[1], matrix.numbering.size))
        for image, motion in zip(images, piece.motions.T, strict=True):
            image[piece.unknowns] = motion
            image[:] = matrix @ image
        stiffness = engine.allgather(engine.sum(images[:, piece.unknowns] @ piece.motions))[0]
        values, vectors = np.linalg.eigh(stiffness + stiffness.T)
        diagonal = engine.sum(np.abs(matrix.diagonal()[piece.unknowns]).sum())
        if (slack := np.abs(values) <= _SLACK * diagonal).any():
            left.append(piece._replace(motions=piece.motions @ vectors[:, slack]))
    return left


def cells_of_nodes(unknowns: Assembler) -> Sparse:
    """The pattern (extended unknowns × cells) of which cell depends on which unknown."""
    dofs = unknowns.prolongation.shape[0]
    blocks = [sp.csr_matrix((0, dofs))]
    for part in unknowns.cell_dofs:
        offsets = np.arange(0, part.size + 1, part.shape[1])
        blocks.append(sp.csr_matrix((np.ones(part.size), part.ravel(), offsets), (len(part), dofs)))
    return (sp.vstack(blocks, "csr") @ abs(unknowns.prolongation)).T.tocsr()
