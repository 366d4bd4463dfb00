"""Match the faces of cells with each other and with the listed boundary."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .listing import Block
from .shapes import FACE_WITH_SIZE

_REMESH = "Correct the cells' vertex numbers, or generate the mesh again."


@dataclass
class Neighbours:
    """The two cells of each inner face."""

    first: np.ndarray
    second: np.ndarray
    same_side: np.ndarray
    """Whether they lie on the same side of it, if both have positive orientation."""


def match_faces(
    cells: list[Block], boundary: list[Block], spare: int = 1
) -> tuple[Neighbours, list[Block], list[Block]]:
    """Check that MFEM can connect these cells, whose `places` count them from 0.

    Also returns the whole boundary: the listed faces that have an attribute, and then every other
    outer face with the attribute `spare`. Last come the listed ones that are no cell's face.
    """
    for block in cells:
        _check_distinct(block)
    boundary = [block.select(block.attributes > 0) for block in boundary]
    sides = [(block, face) for block in cells for face in block.shape.faces]
    tables = [block.vertices[:, face] for block, face in sides]
    owners = np.concatenate([block.places.astype(np.int32) for block, _ in sides])
    keys, rest, forward = _describe(tables + [block.vertices for block in boundary])
    if cells[0].shape.dim == 1:
        forward = np.concatenate([np.full(len(b.places), face == (1,)) for b, face in sides])

    order = np.argsort(keys[: len(owners)])
    ranked = keys[order]
    shared = ranked[1:] == ranked[:-1]
    if (crowded := np.flatnonzero(shared[1:] & shared[:-1])).size:
        trio = ", ".join(map(str, np.sort(owners[order[crowded[0] :][:3]])))
        raise InputError(f"cells {trio} share one face, so they overlap or branch. {_REMESH}")
    first, second = order[:-1][shared], order[1:][shared]
    if rest is not None and (unequal := np.flatnonzero(rest[first] != rest[second])).size:
        a, b = owners[first[unequal[0]]], owners[second[unequal[0]]]
        raise InputError(f"cells {a} and {b} are tangled: they share part of a face. {_REMESH}")

    found = order[np.searchsorted(ranked, keys[len(owners) :]).clip(max=len(order) - 1)]
    stray = keys[found] != keys[len(owners) :]
    if rest is not None:
        stray |= rest[found] != rest[len(owners) :]
    masks = np.split(stray, np.cumsum([len(block.places) for block in boundary], dtype=int))
    strays = [b.select(mask) for b, mask in zip(boundary, masks, strict=False) if mask.any()]
    boundary = [block.select(~mask) for block, mask in zip(boundary, masks, strict=False)]

    unlisted = np.ones(len(owners), bool)
    unlisted[first] = unlisted[second] = unlisted[found[~stray]] = False
    place = 1 + max((block.places.max(initial=0) for block in boundary), default=0)
    cuts = np.cumsum([len(table) for table in tables])[:-1]
    for table, chosen in zip(tables, np.split(unlisted, cuts), strict=True):
        faces = table[chosen]
        places, attributes = place + np.arange(len(faces)), np.full(len(faces), spare)
        boundary.append(Block(FACE_WITH_SIZE[table.shape[1]], places, attributes, faces))
        place += len(faces)
    neighbours = Neighbours(owners[first], owners[second], forward[first] == forward[second])
    return neighbours, [block for block in boundary if len(block.places)], strays


def no_face() -> InputError:
    return InputError(
        "a boundary element is not a face of any cell. "
        "Correct its vertex numbers, or generate the mesh again."
    )


def _check_distinct(block: Block) -> None:
    columns = np.ascontiguousarray(block.vertices.T)
    for i in range(1, len(columns)):
        repeated = (columns[:i] == columns[i]).any(axis=0)
        if repeated.any():
            cell = block.places[repeated][0]
            raise InputError(f"cell {cell} is degenerate: it has a vertex twice. {_REMESH}")


def _describe(tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """For each row of vertices: a key, the rest of its identity, and the sense in which it turns.

    The key stands for the three lowest vertices, as in MFEM's table of faces. The rest is for
    quadrilaterals: the highest vertex, and the one opposite the lowest.
    """
    count = 1 + max(int(table.max(initial=0)) for table in tables)
    pairs, thirds, rests, senses = [], [], [], []
    for table in tables:
        columns = list(np.ascontiguousarray(table.T))
        ranked, odd = _sorted(columns)
        rest = np.broadcast_to(np.int64(-1), len(table))
        if len(columns) == 4:
            a, b, c, d = columns
            on_ac = np.minimum(a, c) == ranked[0]
            odd = (a < c) ^ (b < d) ^ on_ac
            rest = ranked[3].astype(np.int64) * count + np.where(on_ac, a + c, b + d) - ranked[0]
        pairs.append(ranked[0].astype(np.int64) * count + ranked[min(1, len(ranked) - 1)])
        thirds += ranked[2:3]
        rests.append(rest)
        senses.append(odd)
    keys = np.concatenate(pairs)
    if thirds:
        if count**3 >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * count + np.concatenate(thirds)
    quads = any(table.shape[1] == 4 for table in tables)
    return keys, np.concatenate(rests) if quads else None, np.concatenate(senses)


def _sorted(columns: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Sort each row by bubbling whole columns; also tell if that took an odd number of swaps."""
    columns, odd = list(columns), np.zeros(len(columns[0]), bool)
    for last in reversed(range(len(columns))):
        for i in range(last):
            left, right = columns[i : i + 2]
            odd ^= left > right
            columns[i : i + 2] = np.minimum(left, right), np.maximum(left, right)
    return columns, odd
