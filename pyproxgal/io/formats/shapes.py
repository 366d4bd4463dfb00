"""The reference cells, with MFEM's numbering."""

from dataclasses import dataclass

from ...errors import InputError

Tuples = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    geometry: int
    corners: Tuples
    faces: Tuples
    """Corner numbers, anticlockwise as seen from outside."""
    mirror: tuple[int, ...]
    """The corners' order after a reflection: x ↔ y, or x → 1 − x on a segment."""

    @property
    def dim(self) -> int:
        return len(self.corners[0])

    @property
    def size(self) -> int:
        return len(self.corners)


def tuples(digits: str) -> Tuples:
    """Shorthand for tables: "01 12" is ((0, 1), (1, 2))."""
    return tuple(tuple(map(int, word)) for word in digits.split())


def _shape(name: str, geometry: int, corners: str, faces: str, mirror: str) -> Shape:
    return Shape(name, geometry, tuples(corners), tuples(faces), *tuples(mirror))


POINT = Shape("point", 0, ((),), (), (0,))
SEGMENT = _shape("segment", 1, "0 1", "0 1", "10")
TRIANGLE = _shape("triangle", 2, "00 10 01", "01 12 20", "021")
QUAD = _shape("quadrilateral", 3, "00 10 11 01", "01 12 23 30", "0321")
TET = _shape("tetrahedron", 4, "000 100 010 001", "123 032 013 021", "0213")
HEX = _shape(
    "hexahedron", 5, "000 100 110 010 001 101 111 011", "3210 0154 1265 2376 3047 4567", "03214765"
)
WEDGE = _shape("wedge", 6, "000 100 010 001 101 011", "021 345 0143 1254 2035", "021354")

SHAPES = (POINT, SEGMENT, TRIANGLE, QUAD, TET, HEX, WEDGE)
FACE_WITH_SIZE = {1: POINT, 2: SEGMENT, 3: TRIANGLE, 4: QUAD}


def no_pyramids() -> InputError:
    return InputError(
        "the mesh has pyramids, which are not supported. Mesh with tetrahedra, hexahedra or wedges."
    )
