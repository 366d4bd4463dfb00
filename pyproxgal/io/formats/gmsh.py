"""Gmsh's formats 1, 2, 4.0 and 4.1, as text or binary."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from .groups import resolve_groups
from .lattices import gmsh_lattice, node_count
from .listing import Block, Listing, listing_of, representatives
from .scanner import AGAIN, Scanner, look_up, record_starts, rows_at, shown
from .shapes import HEX, POINT, QUAD, SEGMENT, TET, TRIANGLE, WEDGE, Shape, no_pyramids
from .source import decode_name

# Gmsh's element types, from order 1 upwards.
_FAMILIES = {
    POINT: (15,),
    SEGMENT: (1, 8, 26, 27, 28, *range(62, 67)),
    TRIANGLE: (2, 9, 21, 23, 25, *range(42, 47)),
    QUAD: (3, 10, 36, 37, 38, *range(47, 52)),
    TET: (4, 11, 29, 30, 31, *range(71, 76)),
    HEX: (5, 12, *range(92, 99)),
    WEDGE: (6, 13, 90, 91, *range(106, 111)),
}
# Those with nodes on their edges only, from order 2 upwards.
_INCOMPLETE = {
    TRIANGLE: (9, 20, 22, 24, *range(52, 57)),
    QUAD: (16, 39, 40, 41, *range(57, 62)),
    TET: (11, 137, 32, 33, *range(79, 84)),
    HEX: (17, *range(99, 106)),
    WEDGE: (18, *range(111, 118)),
}
_TYPES: dict[int, tuple[Shape, int, bool]] = {
    kind: (shape, order, complete)
    for complete, families in ((False, _INCOMPLETE), (True, _FAMILIES))
    for shape, kinds in families.items()
    for order, kind in enumerate(kinds, start=2 - complete)
}
_SIZES = {kind: node_count(*cell) for kind, cell in _TYPES.items()}
_PYRAMIDS = (7, 14, 19, *range(118, 132))
_SYNONYMS = {b"NOD": "Nodes", b"ELM": "Elements"}  # of format 1
_SECTION = re.compile(rb"\$(\w+)[^\n]*\n")

# Elements of one type: their places in the file, physical groups and node tags.
_Elements = dict[int, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]


class _Section:
    """The numbers of one section, to be taken in turn. A binary one has a byte `order`."""

    def __init__(self, name: str, scanner: Scanner, order: str, text: type, size: int = 8) -> None:
        self.name, self.order, self.size, self.at = name, order, size, 0
        self.bytes = memoryview(scanner.data)[scanner.position : scanner.end]
        self.values = np.empty(0) if order else scanner.rest(text, f"${name}")

    def take(self, kind: str, count: int) -> np.ndarray:
        """`kind` is "int", "size" or "real"."""
        dtype = np.dtype(self.order + {"int": "i4", "size": f"i{self.size}", "real": "f8"}[kind])
        start, self.at = self.at, self.at + count * (dtype.itemsize if self.order else 1)
        if count < 0 or self.at > len(self.bytes if self.order else self.values):
            raise self.miscounted()
        if self.order:
            values = np.frombuffer(self.bytes[start : self.at], dtype)
        else:
            values = self.values[start : self.at]
        return values if kind == "real" else self.integers(values)

    def take_all(self) -> np.ndarray:
        """The whole section as integers."""
        values = self.take("int", len(self.bytes) // 4 if self.order else len(self.values))
        self.finish()
        return values

    def take_numbered(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of an integer and `width` reals."""
        size = 1 + width * (2 if self.order else 1)
        rows = self.take("int" if self.order else "real", count * size).reshape(count, size)
        return self.numbered(rows)

    def numbered(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split off the first column. In a binary file, the others hold the halves of reals."""
        reals = rows[:, 1:]
        if self.order:
            reals = reals.astype(self.order + "i4", order="C").view(self.order + "f8")
        return self.integers(rows[:, 0]), reals.astype(float)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def integers(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "f" and ((values % 1 != 0) | (abs(values) > 2**53)).any():
            raise self.miscounted()
        return values.astype(np.int64, copy=False)

    def finish(self) -> None:
        if bytes(self.bytes[self.at :]).strip() if self.order else self.at < len(self.values):
            raise self.miscounted()

    def miscounted(self) -> InputError:
        return InputError(f"the counts in ${self.name} do not match what it holds. {AGAIN}")


def parse_gmsh(data: bytes) -> Listing:
    sections = _sections(data)
    version, order, size = (
        _header(sections["MeshFormat"]) if "MeshFormat" in sections else (1, "", 8)
    )
    nodes = "ParametricNodes" if "ParametricNodes" in sections else "Nodes"
    for name in (nodes, "Elements"):
        if name not in sections:
            raise InputError(f"the file is cut short or has no mesh: ${name} is missing. {AGAIN}")

    def section(name: str, text: type) -> _Section:
        return _Section(name, sections[name], order, text, size)

    pairs = np.empty((0, 2), np.int64)
    if version >= 4:
        groups: dict[tuple[int, int], list[int]] = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                groups |= _entities(section(name, float), version)
        tags, points = _nodes_4(section("Nodes", float), version)
        elements = _elements_4(section("Elements", np.int64), groups, version)
    else:
        counts = [sections[name].count(f"the count of ${name}") for name in (nodes, "Elements")]
        if order:
            sections[nodes].line(), sections["Elements"].line()
        tags, points = _nodes_2(section(nodes, float), counts[0])
        elements = _elements_2(section("Elements", np.int64), counts[1], version)
    if "Periodic" in sections:
        if version < 4 or (version == 4 and not order):
            links = sections["Periodic"]
            text = re.sub(rb"Affine.*", b"", data[links.position : links.end])
            pairs = _periodic(_Section("Periodic", Scanner(text), "", np.int64), 2)
        else:
            pairs = _periodic(section("Periodic", float), version)

    listing = listing_of(points, _blocks(elements, tags), periodic=len(pairs) > 0)
    names = sections.get("PhysicalNames")
    resolve_groups(listing, _physical_names(names) if names else {})
    if len(pairs):
        same = representatives(_indices(tags, pairs), len(points))
        listing.cells = [replace(b, vertices=same[b.vertices]) for b in listing.cells]
        listing.boundary = [replace(b, vertices=same[b.vertices]) for b in listing.boundary]
    return listing


def _sections(data: bytes) -> dict[str, Scanner]:
    sections: dict[str, Scanner] = {}
    position = 0
    while (start := data.find(b"$", position)) >= 0:
        head = _SECTION.match(data, start)
        word = head[1] if head else data[start + 1 : start + 40]
        end = data.find((b"$END" if word in _SYNONYMS else b"$End") + word, start)
        if end < 0 or not head:
            raise InputError(f"the file is cut short: {shown(b'$' + word)} has no end. {AGAIN}")
        name = _SYNONYMS.get(word, word.decode())
        if name in ("Nodes", "Elements") and name in sections:
            raise InputError(f"${name} occurs twice. Save one mesh to a file.")
        sections[name] = Scanner(data, head.end(), end)
        position = end + 1
    return sections


def _header(header: Scanner) -> tuple[float, str, int]:
    """The version, the byte order if the file is binary, and the size of its counts."""
    word = header.word("the version")
    binary, size = header.count("the file type"), header.count("the data size")
    if not re.fullmatch(rb"2(\.[012]?0*)?|4(\.[01]?0*)?", word):
        raise InputError(f"Gmsh's format {shown(word)} is not supported. Save as 4.1 or 2.2.")
    order = ""
    if binary:
        header.line()
        mark = header.data[header.position : header.position + 4]
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(mark, "")
        if not order or size not in (4, 8):
            raise InputError(f"the header of the binary data is damaged. {AGAIN}")
    return float(word), order, size


def _size(kind: int) -> int:
    if kind in _PYRAMIDS:
        raise no_pyramids()
    if kind not in _TYPES:
        raise InputError(f"$Elements is damaged or has the unsupported type {kind}. {AGAIN}")
    return _SIZES[kind]


def _physical_names(scanner: Scanner) -> dict[int, dict[int, str]]:
    names: dict[int, dict[int, str]] = {}
    for _ in range(scanner.count("the number of physical names")):
        numbers = [scanner.count("a group's dimension")]
        if not scanner.peek().startswith(b'"'):  # format 2.0 gives no dimension
            numbers.append(scanner.count("a group's number"))
        line = scanner.line()
        quoted = re.match(rb'"(.*)"', line)
        for dim in numbers[:-1] or range(4):
            name = decode_name(quoted[1] if quoted else line.strip(b'"'))
            names.setdefault(dim, {})[numbers[-1]] = name
    if scanner.peek():
        raise scanner.error("$PhysicalNames has more names than it announces. Correct the count.")
    return names


def _entities(section: _Section, version: float) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each (dimension, entity)."""
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        section.one("size")
        section.take("int", 2 * section.one("size"))  # ghosts
    groups = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dim = section.one("int"), dim
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                section.take("int", section.one("size"))
            section.take("real", 6 if dim or version == 4 else 3)
            physical = np.abs(section.take("int", section.one("size"))).tolist()
            groups[dim, tag] = physical if parent_dim == dim else []
            if dim:
                section.take("int", section.one("size"))
    section.finish()
    return groups


def _block_head(section: _Section, version: float) -> tuple[int, int, int, int]:
    """A block's dimension, entity, kind and length."""
    dim, entity, kind = section.take("int", 3).tolist()
    return *((entity, dim) if version == 4 else (dim, entity)), kind, section.one("size")


def _nodes_4(section: _Section, version: float) -> tuple[np.ndarray, np.ndarray]:
    blocks, total = section.take("size", 2 if version == 4 else 4).tolist()[:2]
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        dim, _, parametric, count = _block_head(section, version)
        width = 3 + (dim % 4 if parametric else 0)
        if version == 4:
            numbers, rows = section.take_numbered(count, width)
        else:
            numbers = section.take("size", count)
            rows = section.take("real", count * width).reshape(count, width)
        tags.append(numbers)
        points.append(rows[:, :3])
    section.finish()
    if total != sum(map(len, tags)):
        raise section.miscounted()
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(
    section: _Section, groups: dict[tuple[int, int], list[int]], version: float
) -> _Elements:
    blocks, total = section.take("size", 2 if version == 4 else 4).tolist()[:2]
    elements: _Elements = {}
    place = 0
    for _ in range(blocks):
        dim, entity, kind, count = _block_head(section, version)
        width = 1 + _size(kind)
        numbers = section.take("int" if version == 4 else "size", count * width)
        nodes = numbers.reshape(count, width)[:, 1:]
        for group in groups.get((dim, entity)) or [0]:  # once for each, as format 2.2 has it
            rows = place + np.arange(count), np.full(count, group), nodes
            elements.setdefault(kind, []).append(rows)
            place += count
        total -= count
    section.finish()
    if total:
        raise section.miscounted()
    return elements


def _periodic(section: _Section, version: float) -> np.ndarray:
    number = "size" if version > 4 else "int"
    pairs = [np.empty(0, np.int64)]
    for _ in range(section.one(number)):
        section.take("int", 3)
        count = section.one("size")
        if version > 4 or count < 0:  # a transformation comes first
            section.take("real", count if version > 4 else 16)
            count = section.one("size")
        pairs.append(section.take(number, 2 * count))
    section.finish()
    return np.concatenate(pairs).reshape(-1, 2)


def _nodes_2(section: _Section, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A parametric row goes on with a dimension, an entity, and coordinates on a curve or face."""
    if section.name == "Nodes":
        tags, points = section.take_numbered(count, 3)
        section.finish()
        return tags, points
    values, real = (section.take_all(), 2) if section.order else (section.values, 1)
    head = 1 + 3 * real
    dims = np.append(values, np.full(head, -1))[head:]
    widths = look_up(
        {dim: head + 2 + real * (dim % 3) for dim in range(4)}, dims.clip(-1, 4).astype(int)
    )
    starts = record_starts(widths)
    if len(starts) != count or not count or starts[-1] + widths[starts[-1]] != len(values):
        raise section.miscounted()
    return section.numbered(rows_at(values, starts, head))


def _elements_2(section: _Section, count: int, version: float) -> _Elements:
    """A row is: number, type, number of tags, tags, nodes. Format 1 has the group third.

    Binary files have runs instead: type, length, number of tags, and rows of number, tags, nodes.
    """
    values = section.take_all()
    padded = np.append(values, [0, 0])
    kinds, tags = padded[:-2] if section.order else padded[1:-1], padded[2:]
    if version == 1:
        tags = np.full(len(values), 2)
    sizes = look_up(_SIZES, kinds)
    widths = (3 + padded[1:-1] * (1 + tags + sizes)) if section.order else 3 + tags + sizes
    widths[(sizes == 0) | (tags < 0) | (tags > len(values))] = 0
    starts = record_starts(widths)
    if len(starts) and starts[-1] + widths[starts[-1]] != len(values):
        _size(int(kinds[starts[-1]]))
        raise section.miscounted()
    kinds, tags, sizes, firsts = kinds[starts], tags[starts], sizes[starts], starts + 3
    if section.order:
        runs = values[starts + 1]
        if (runs < 0).any():
            raise section.miscounted()
        within = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs, runs)
        kinds, tags, sizes, firsts = (np.repeat(a, runs) for a in (kinds, tags, sizes, firsts))
        firsts += 1 + within * (1 + tags + sizes)
    if len(kinds) != count:
        raise section.miscounted()
    elements: _Elements = {}
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        rows = np.flatnonzero(kinds == kind)
        groups = np.where(tags[rows] > 0, np.abs(values[firsts[rows] - (version == 1)]), 0)
        elements[kind] = [(rows, groups, rows_at(values, firsts[rows] + tags[rows], _SIZES[kind]))]
    return elements


def _blocks(elements: _Elements, tags: np.ndarray) -> list[Block]:
    blocks = []
    for kind, parts in elements.items():
        shape, order, _ = _TYPES[kind]
        places, groups, nodes = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if len(places):
            nodes = _indices(tags, nodes)
            lattice = gmsh_lattice(shape, order)[: _SIZES[kind]]
            blocks.append(Block(shape, places, groups, nodes[:, : shape.size], nodes, lattice))
    return blocks


def _indices(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted tag is in `tags`, which may have gaps and any order."""
    if len(tags) == 0:
        raise InputError("the file has no nodes. Generate the mesh before you export it.")
    order = np.argsort(tags, kind="stable")
    ranked = tags[order]
    if (twice := ranked[1:][ranked[1:] == ranked[:-1]]).size:
        raise InputError(f"the node number {twice[0]} occurs twice in $Nodes. {AGAIN}")
    if int(ranked[-1]) - int(ranked[0]) == len(tags) - 1:
        ranks = wanted - ranked[0]
    else:
        ranks = np.searchsorted(ranked, wanted)
    if (missing := wanted[ranked.take(ranks, mode="clip") != wanted]).size:
        raise InputError(
            f"the node index {missing[0]} is out of range: $Nodes has no such node. "
            "Correct the index, or export the mesh again."
        )
    return order.take(ranks)
