"""The end of MFEM's parallel mesh format: the vertices, edges and faces that parts share."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._typing import Array, Mesh
from .arrays import exterior_faces
from .directory import sharers
from .ranks import Ranks
from .runtime import mfem

_KINDS = ("vertices", "edges", "faces")
_FACE_GEOMETRIES = {3: mfem.Geometry.TRIANGLE, 4: mfem.Geometry.SQUARE}


def shared_entities(engine: Ranks, part: Mesh, numbers: Array) -> str:
    """`numbers` are the global numbers of the part's vertices, and rise.

    So ranks that sort their entities by local numbers list them in the same order, as MFEM needs.
    """
    dim = part.Dimension()
    groups: dict[tuple[int, ...], list[list[Any]]] = defaultdict(lambda: [[], [], []])
    vertices = sharers(engine, numbers[:, None])
    for vertex in sorted(vertices):
        groups[vertices[vertex]][0].append((vertex,))
    for kind, entities in enumerate(_on_the_surface(part)[: dim - 1], 1):
        entities = sorted(e for e in entities if all(vertex in vertices for vertex in e))
        # Three corners tell a face.
        corners = np.array([sorted(e)[: kind + 1] for e in entities], dtype=int)
        for place, ranks in sorted(sharers(engine, numbers[corners.reshape(-1, kind + 1)]).items()):
            entity = entities[place]
            prefix = (_FACE_GEOMETRIES[len(entity)],) if kind == 2 else ()
            groups[ranks][kind].append((*prefix, *entity))
    lines = ["communication_groups", f"number_of_groups {1 + len(groups)}", f"1 {engine.rank}"]
    lines += [_line((len(ranks), *ranks)) for ranks in groups]
    for kind, name in enumerate(_KINDS[:dim]):
        lines.append(f"total_shared_{name} {sum(len(group[kind]) for group in groups.values())}")
    for group in groups.values():
        for name, entities in zip(_KINDS[:dim], group, strict=False):
            lines += [f"shared_{name} {len(entities)}", *map(_line, entities)]
    return "\n".join([*lines, "mfem_mesh_end\n"])


def _line(numbers: tuple[int, ...]) -> str:
    return " ".join(map(str, numbers))


def _on_the_surface(part: Mesh) -> list[Any]:
    """A part's outer edges and faces, each from its lowest vertex towards the lower neighbour."""
    edges, faces = set(), []
    for face in exterior_faces(part) if part.Dimension() > 1 else ():
        ring = list(part.GetFaceVertices(face))
        first = ring.index(min(ring))
        ring = ring[first:] + ring[:first]
        faces.append(tuple(min(ring, ring[:1] + ring[:0:-1])))
        edges |= {tuple(sorted(ends)) for ends in zip(ring, ring[1:] + ring[:1], strict=True)}
    return [edges, faces]
