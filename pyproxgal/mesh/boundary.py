"""Boundary faces, and the parts of them that users name."""

from typing import Any

import numpy as np

from .._typing import Array, Datum, Part
from ..engines.arrays import exterior_faces
from ..engines.notes import notes
from ..errors import InputError
from ..linalg.dense import join
from .basis import Basis, apply_table
from .callables import call
from .domain import Block, Domain, Points
from .names import boundary_attributes, boundary_names


class Boundary:
    """This rank's faces that are exterior or labelled. A part is a mask on them."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        mesh = domain.mesh
        exterior = exterior_faces(mesh)
        count = mesh.GetNBE()
        labelled = [mesh.GetBdrElementFaceIndex(index) for index in range(count)]
        if "keys" in notes(mesh).carried:  # a part's cuts look exterior to serial MFEM
            unlabelled = []
        else:
            unlabelled = np.setdiff1d(exterior, labelled).tolist()
        faces = labelled + unlabelled
        attributes = [mesh.GetBdrAttribute(index) for index in range(count)]
        self.attributes = np.array(attributes + [0] * len(unlabelled), dtype=int)
        self.exterior = np.isin(faces, exterior) & ~np.isin(self.attributes, notes(mesh).interfaces)
        cells = np.array([mesh.GetFaceElements(face)[0] for face in faces], dtype=int)
        self.sides = np.array([mesh.GetFaceInfos(face)[0] // 64 for face in faces], dtype=int)
        self.groups, self.cells = (places[cells] for places in domain.cell_places)

    def select(self, part: Part, name: str) -> Array:
        """The faces of an attribute number, a name, a predicate, or a sequence of those."""
        engine = self.domain.engine
        if isinstance(part, tuple | list | set | frozenset):
            masks = [self.select(entry, name) for entry in part]
            return np.any([np.zeros_like(self.exterior), *masks], axis=0)
        if callable(part):
            mask = self._where(part, name)
            if not engine.any(mask.any()):
                raise InputError(
                    f"The predicate in {name} holds on no boundary face. It is tested at the "
                    "faces' centres; allow for round-off, as in x[0] < 1e-9."
                )
            return mask
        mask = np.isin(self.attributes, boundary_attributes(self.domain.mesh, part))
        if not engine.any(mask.any()):
            known = set().union(*engine.allgather(set(self.attributes.tolist()))) - {0}
            names = list(boundary_names(self.domain.mesh))
            raise InputError(
                f"Unknown boundary part {part!r} in {name}. This mesh has the attributes "
                f"{sorted(known)} and the names {names}; a predicate on x works too."
            )
        return mask

    def named(self, keywords: dict[str, Any]) -> dict[str, Array]:
        """For each keyword, the faces of all its parts."""
        return {name: self.select(tuple(parts), name) for name, parts in keywords.items()}

    def _where(self, predicate: Any, name: str) -> Array:
        """Test face centres; if none passes, as on a polygon that stands for a circle, corners."""
        mask = np.zeros_like(self.exterior)
        for at_corners in (False, True):
            batches = self.batches(self.exterior)
            blocks = []
            for g, side, faces in batches:
                shape = self.domain.groups[g].shape
                corners = shape.vertices[list(shape.faces[side])]
                reference = corners if at_corners else corners.mean(axis=0, keepdims=True)
                blocks.append(Block(g, self.cells[faces], reference))
            points = RoundedPoints(self.domain, blocks)
            holds = points.cut(holding(predicate, points, name))
            for (_, _, faces), values in zip(batches, holds, strict=True):
                mask[faces] = values.all(axis=1)
            if self.domain.engine.any(mask.any()):
                break
        return mask

    def batches(self, mask: Array) -> list[tuple[int, int, Array]]:
        """Selected faces by cell group and by the side of the cell on which they lie."""
        return [
            (g, side, faces)
            for g, group in enumerate(self.domain.groups)
            for side in range(len(group.shape.faces))
            if len(faces := np.flatnonzero(mask & (self.groups == g) & (self.sides == side)))
        ]

    def touched(self, mask: Array, bases: list[Basis]) -> list[Array]:
        """1 at each cell's nodes on the selected faces, and 0 elsewhere."""
        groups = self.domain.groups
        marks = [np.zeros((len(group), b.size)) for group, b in zip(groups, bases, strict=True)]
        for g, side, faces in self.batches(mask):
            nodes = groups[g].shape.on_face(side, bases[g].nodes)
            marks[g][np.ix_(self.cells[faces], nodes)] = 1
        return marks


class RoundedPoints(Points):
    """Coordinates without the last bits of round-off, so that `x[0] == 1` finds its faces."""

    def coordinates(self) -> Array:
        digits = 14 - int(np.ceil(np.log10(np.abs(self.domain.box).max())))
        x = np.round(super().coordinates(), digits)
        for side in self.domain.box[:, :, None]:
            x = np.where(x == np.round(side, digits), side, x)
        return x


class FaceQuadrature(Points):
    """A rule on each selected boundary face, with physical weights and unit outward normals."""

    def __init__(self, boundary: Boundary, mask: Array, degree: int) -> None:
        domain = boundary.domain
        blocks, weights, normals = [], [], []
        for g, side, faces in boundary.batches(mask):
            group = domain.groups[g]
            rule = group.shape.face_rule(side, degree)
            inverse, determinant = group.metric(rule.points, boundary.cells[faces])
            normal = np.einsum("k,kieq->ieq", group.shape.normal(side), inverse)
            length = np.linalg.norm(normal, axis=0)
            blocks.append(Block(g, boundary.cells[faces], rule.points))
            weights.append(length * determinant * rule.weights)
            normals.append(normal / length)
        super().__init__(domain, blocks)
        self.weights = join(weights)
        self.normals = join(normals, (domain.dim,))

    def add_moments(self, values: Array, bases: list[Basis], loads: list[Array]) -> None:
        """Add the integrals of values times each basis function to (..., cells, functions)."""
        for block, part in zip(self.blocks, self.cut(values * self.weights), strict=True):
            table = bases[block.group].values(block.reference)
            loads[block.group][..., block.cells, :] += apply_table(table.T, part)


def parts_of(argument: Any, name: str) -> dict[Part, Datum]:
    if argument is not None and not isinstance(argument, dict):
        raise InputError(f'{name} must be a dict {{part: datum}}, such as {{"right": 1}}.')
    return argument or {}


def holding(predicate: Any, points: Points, name: str) -> Array:
    """The mask of the points at which a predicate holds."""
    with points.engine.together():
        values = call(predicate, points, f"the predicate in {name}", ())
        if np.isnan(values).any():
            raise InputError(f"The predicate in {name} gives NaN. It must give True or False.")
    return values != 0
