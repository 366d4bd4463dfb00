"""MFEM's conforming formats, v1.0, v1.2 and v1.3, and the sections that its other formats share."""

import re

import numpy as np

from ...errors import InputError
from .listing import Block, Listing, check_range
from .scanner import AGAIN, Scanner, cut_short, look_up, record_starts, rows_at, shown
from .shapes import SHAPES, no_pyramids
from .source import decode_name

PYRAMID = 7
CORNER_COUNTS = {shape.geometry: shape.size for shape in SHAPES}

_NAME = re.compile(rb'\s*(?:"((?:[^"\\]|\\.)*)"|([^"\s]\S*))')
_SPACE = re.compile(
    rb"\s*FiniteElementSpace\s+FiniteElementCollection:\s*(\S+)"
    rb"\s+VDim:\s*([123])\s+Ordering:\s*([01])\s"
)
_POLYNOMIALS = re.compile(
    r"Linear|Quadratic|Cubic|(?:H1|H1Pos|H1@[GUP]|L2|L2_T[0124])_([123])D_P(?:[1-9]|1[0-6])"
)


def without_comments(data: bytes) -> bytes:
    """Line breaks stay, so that messages count the file's lines."""
    pieces, start, at = [], 0, 0
    while (at := data.find(b"#", at) + 1) > 0:
        before = data[data.rfind(b"\n", 0, at) + 1 : at]
        in_name = (before.count(b'"') - before.count(b'\\"')) % 2
        if not in_name:
            pieces.append(data[start : at - 1])
            start = at = data.find(b"\n", at) % (len(data) + 1)
    return b"".join([*pieces, data[start:]])


def parse_conforming(scanner: Scanner, version: str) -> Listing:
    dim = read_dimension(scanner)
    scanner.expect("elements")
    cells = read_blocks(scanner, dim, "elements")
    cell_names = _read_names(scanner, "attribute_sets")
    scanner.expect("boundary")
    boundary = read_blocks(scanner, dim - 1, "boundary")
    boundary_names = _read_names(scanner, "bdr_attribute_sets")
    scanner.expect("vertices")
    count = scanner.count("the number of vertices")

    collection = None
    if scanner.peek() == b"nodes":
        scanner.expect("nodes")
        collection, points = read_nodes(scanner)
        check_polynomial(collection, dim)
        count = min(count, len(scanner.data))
    else:
        points = read_points(scanner, count)

    if scanner.peek() == b"mfem_serial_mesh_end":
        raise one_rank_only()
    if version != "v1.0" or scanner.peek():
        scanner.expect("mfem_mesh_end")
    else:
        scanner.check_last_number()
    for block in cells + boundary:
        check_range(block.vertices, count, "vertex")
    return Listing(points, cells, boundary, cell_names, boundary_names, collection)


def read_dimension(scanner: Scanner) -> int:
    scanner.expect("dimension")
    dim = scanner.count("the dimension")
    if dim not in (1, 2, 3):
        raise scanner.error(f"the dimension is {dim}. It must be 1, 2 or 3.")
    return dim


def read_blocks(scanner: Scanner, dim: int, section: str) -> list[Block]:
    """A count, and then rows of attribute, geometry and vertices."""
    count = scanner.count(f"the count of {section!r}")
    values = scanner.numbers(np.int64, repr(section))
    widths = {s.geometry: 2 + s.size for s in SHAPES if s.dim == dim}
    for geometry, width in widths.items():
        if count and len(values) == count * width and (values[1::width] == geometry).all():
            rows = values.reshape(count, width)
            return [Block(SHAPES[geometry], np.arange(count), rows[:, 0], rows[:, 2:])]
    row_widths = look_up(widths, np.append(values[1:], -1)[: len(values)])
    starts = record_starts(row_widths)
    end = starts[-1] + row_widths[starts[-1]] if len(starts) else 0
    if end + 1 < len(values):
        if values[end + 1] == PYRAMID and dim == 3:
            raise no_pyramids()
        raise InputError(
            f"row {len(starts)} of {section!r} has the geometry {values[end + 1]}, where "
            f"{' or '.join(map(str, widths))} is expected. Check that row and the one before."
        )
    check_count(scanner, section, count, len(starts) - (end != len(values)), end == len(values))
    if count == 0 and section == "elements":
        raise InputError("the file has no cells. Generate the mesh before you export it.")
    blocks, geometries = [], values[starts + 1]
    for geometry, width in widths.items():
        if (places := np.flatnonzero(geometries == geometry)).size:
            rows = rows_at(values, starts[places], width)
            blocks.append(Block(SHAPES[geometry], places, rows[:, 0], rows[:, 2:]))
    return blocks


def check_count(scanner: Scanner, section: str, count: int, found: int, whole: bool = True) -> None:
    if found == count and whole:
        return
    facts = f"{section!r} announces {count} rows and has {found}{'' if whole else ' and a part'}"
    if found < count and not scanner.peek():
        raise cut_short(facts)
    raise InputError(f"{facts}. Correct the count or the rows, or export the mesh again.")


def read_points(scanner: Scanner, count: int, section: str = "vertices") -> np.ndarray:
    width = scanner.count("the number of coordinates")
    if width not in (1, 2, 3):
        raise scanner.error(f"points have {width} coordinates. They must have 1, 2 or 3.")
    values = scanner.numbers(float, repr(section))
    check_count(scanner, section, count, len(values) // width, len(values) % width == 0)
    return values.reshape(count, width)


def read_nodes(scanner: Scanner) -> tuple[str, np.ndarray]:
    """A grid function: the name of its finite elements, and its values as points."""
    header = _SPACE.match(scanner.data, scanner.position)
    if not header:
        raise scanner.error(
            "the nodes' header is cut short or damaged: expected FiniteElementSpace, "
            f"FiniteElementCollection, VDim and Ordering. {AGAIN}"
        )
    scanner.position = header.end()
    values, width = scanner.numbers(float, "the nodes"), int(header[2])
    if len(values) == 0 or len(values) % width:
        raise cut_short("it ends inside the nodes")
    points = values.reshape(-1, width) if header[3] == b"1" else values.reshape(width, -1).T
    return header[1].decode(errors="replace"), points


def check_polynomial(collection: str, dim: int) -> None:
    match = _POLYNOMIALS.fullmatch(collection)
    if not match or int(match[1] or dim) != dim:
        raise InputError(
            f"the nodes are in {collection[:40]!r}, which is not supported in {dim}D. "
            "Save them in an H1 or L2 space of order 1 to 16 (Mesh.SetCurvature)."
        )


def one_rank_only() -> InputError:
    return InputError(
        "this is one rank's part of a parallel mesh. Save the whole mesh (ParMesh.PrintAsSerial)."
    )


def _read_names(scanner: Scanner, section: str) -> dict[str, list[int]]:
    if scanner.peek() != section.encode():
        return {}
    scanner.expect(section)
    names = {}
    for _ in range(scanner.count(f"the count of {section!r}")):
        match = _NAME.match(scanner.data, scanner.position)
        if not match:
            raise cut_short(f"it ends inside {section!r}")
        scanner.position = match.end()
        name = match[2] or re.sub(rb"\\(.)", rb"\1", match[1])
        size = scanner.count(f"the size of the set {shown(name)}")
        names[decode_name(name)] = [
            scanner.count(f"a member of {shown(name)}") for _ in range(size)
        ]
    return names
