"""Gmsh's formats 2.2 and 4.1, as text or binary."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from .groups import resolve_groups
from .lattices import gmsh_lattice, node_count
from .listing import Block, Listing, listing_of, representatives
from .scanner import AGAIN, Scanner, look_up, record_starts, rows_at, shown
from .shapes import (
    HEX,
    POINT,
    QUAD,
    SEGMENT,
    TET,
    TRIANGLE,
    WEDGE,
    Shape,
    no_pyramids,
    no_serendipity,
)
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
_TYPES = {t: (shape, i + 1) for shape, types in _FAMILIES.items() for i, t in enumerate(types)}
_SIZES = {kind: node_count(*cell) for kind, cell in _TYPES.items()}
_PYRAMIDS = (7, 14, 19, *range(118, 132))
_INCOMPLETE = (16, 17, 18, 20, 22, 24, 32, 33, 39, 40, 41, *range(52, 62), *range(99, 106), 137)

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
    header = sections["MeshFormat"]
    version = header.word("the version")
    binary, size = header.count("the file type"), header.count("the data size")
    if version not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise InputError(f"Gmsh's format {shown(version)} is not supported. Save as 4.1 or 2.2.")
    order = ""
    if binary:
        header.line()
        mark = data[header.position : header.position + 4]
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(mark, "")
        if not order or size not in (4, 8):
            raise InputError(f"the header of the binary data is damaged. {AGAIN}")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"the file is cut short or has no mesh: ${name} is missing. {AGAIN}")

    def section(name: str, text: type) -> _Section:
        return _Section(name, sections[name], order, text, size)

    pairs = np.empty((0, 2), np.int64)
    if version == b"4.1":
        groups: dict[tuple[int, int], list[int]] = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                groups |= _entities(section(name, float))
        tags, points = _nodes_4(section("Nodes", float))
        elements = _elements_4(section("Elements", np.int64), groups)
        if "Periodic" in sections:
            pairs = _periodic_4(section("Periodic", float))
    else:
        count = sections["Nodes"].count("the number of nodes")
        sections["Nodes"].line()
        tags, points = _nodes_2(section("Nodes", float), count)
        count = sections["Elements"].count("the number of elements")
        sections["Elements"].line()
        elements = _elements_2(section("Elements", np.int64), count)
        if "Periodic" in sections:
            pairs = _periodic_2(sections["Periodic"])

    listing = listing_of(points, _blocks(elements, tags), periodic=len(pairs) > 0)
    names = _physical_names(sections["PhysicalNames"]) if "PhysicalNames" in sections else {}
    dim = listing.dim
    listing.cells, listing.cell_names = resolve_groups(listing.cells, names.get(dim, {}))
    listing.boundary, listing.boundary_names = resolve_groups(
        listing.boundary, names.get(dim - 1, {})
    )
    if len(pairs):
        same = representatives(_indices(tags, pairs), len(points))
        listing.cells = [replace(b, vertices=same[b.vertices]) for b in listing.cells]
        listing.boundary = [replace(b, vertices=same[b.vertices]) for b in listing.boundary]
    return listing


def _sections(data: bytes) -> dict[str, Scanner]:
    sections: dict[str, Scanner] = {}
    scanner = Scanner(data)
    while (start := data.find(b"$", scanner.position)) >= 0:
        scanner.position = start + 1
        name = scanner.line()
        end = data.find(b"$End" + name, scanner.position)
        if end < 0 or not name:
            raise InputError(f"the file is cut short: {shown(b'$' + name)} has no end. {AGAIN}")
        if name in (b"Nodes", b"Elements") and name.decode() in sections:
            raise InputError(f"${name.decode()} occurs twice. Save one mesh to a file.")
        sections[name.decode(errors="replace")] = Scanner(data, scanner.position, end)
        scanner.position = end + 1
    return sections


def _cell(kind: int) -> tuple[Shape, int]:
    if kind in _PYRAMIDS:
        raise no_pyramids()
    if kind in _INCOMPLETE:
        raise no_serendipity()
    if kind not in _TYPES:
        raise InputError(f"$Elements is damaged or has the unsupported type {kind}. {AGAIN}")
    return _TYPES[kind]


def _physical_names(scanner: Scanner) -> dict[int, dict[int, str]]:
    names: dict[int, dict[int, str]] = {}
    for _ in range(scanner.count("the number of physical names")):
        dim, tag = scanner.count("a group's dimension"), scanner.count("a group's number")
        names.setdefault(dim, {})[tag] = decode_name(scanner.line().strip(b'"'))
    if scanner.peek():
        raise scanner.error("$PhysicalNames has more names than it announces. Correct the count.")
    return names


def _entities(section: _Section) -> dict[tuple[int, int], list[int]]:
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
            section.take("real", 6 if dim else 3)
            physical = np.abs(section.take("int", section.one("size"))).tolist()
            groups[dim, tag] = physical if parent_dim == dim else []
            if dim:
                section.take("int", section.one("size"))
    section.finish()
    return groups


def _nodes_4(section: _Section) -> tuple[np.ndarray, np.ndarray]:
    blocks, total, _, _ = section.take("size", 4).tolist()
    tags, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        dim, _, parametric = section.take("int", 3).tolist()
        count, width = section.one("size"), 3 + (dim % 4 if parametric else 0)
        tags.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    section.finish()
    if total != sum(map(len, tags)):
        raise section.miscounted()
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(section: _Section, groups: dict[tuple[int, int], list[int]]) -> _Elements:
    blocks, total, _, _ = section.take("size", 4).tolist()
    elements: _Elements = {}
    place = 0
    for _ in range(blocks):
        dim, entity, kind = section.take("int", 3).tolist()
        count, width = section.one("size"), 1 + node_count(*_cell(kind))
        nodes = section.take("size", count * width).reshape(count, width)[:, 1:]
        for group in groups.get((dim, entity)) or [0]:  # once for each, as format 2.2 has it
            rows = place + np.arange(count), np.full(count, group), nodes
            elements.setdefault(kind, []).append(rows)
            place += count
        total -= count
    section.finish()
    if total:
        raise section.miscounted()
    return elements


def _periodic_4(section: _Section) -> np.ndarray:
    pairs = [np.empty(0, np.int64)]
    for _ in range(section.one("size")):
        section.take("int", 3)
        section.take("real", section.one("size"))
        pairs.append(section.take("size", 2 * section.one("size")))
    section.finish()
    return np.concatenate(pairs).reshape(-1, 2)


def _nodes_2(section: _Section, count: int) -> tuple[np.ndarray, np.ndarray]:
    if section.order:
        rows = section.take("int", 7 * count).astype(section.order + "i4").reshape(count, 7)
        tags, points = rows[:, 0], rows[:, 1:].copy().view(section.order + "f8")
    else:
        rows = section.take("real", 4 * count).reshape(count, 4)
        tags, points = rows[:, 0], rows[:, 1:]
    section.finish()
    return section.integers(tags), points.astype(float)


def _elements_2(section: _Section, count: int) -> _Elements:
    """A row is: number, type, number of tags, tags, nodes.

    Binary files have runs instead: type, length, number of tags, and rows of number, tags, nodes.
    """
    values = section.take("int", len(section.bytes) // 4 if section.order else len(section.values))
    section.finish()
    padded = np.append(values, [0, 0])
    kinds, tags = padded[:-2] if section.order else padded[1:-1], padded[2:]
    sizes = look_up(_SIZES, kinds)
    widths = (3 + padded[1:-1] * (1 + tags + sizes)) if section.order else 3 + tags + sizes
    widths[(sizes == 0) | (tags < 0) | (tags > len(values))] = 0
    starts = record_starts(widths)
    if len(starts) and starts[-1] + widths[starts[-1]] != len(values):
        _cell(int(kinds[starts[-1]]))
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
        groups = np.where(tags[rows] > 0, np.abs(values[firsts[rows]]), 0)
        elements[kind] = [(rows, groups, rows_at(values, firsts[rows] + tags[rows], _SIZES[kind]))]
    return elements


def _periodic_2(scanner: Scanner) -> np.ndarray:
    text = re.sub(rb"Affine.*", b"", scanner.data[scanner.position : scanner.end])
    section = _Section("Periodic", Scanner(text), "", np.int64)
    pairs = [np.empty(0, np.int64)]
    for _ in range(section.one("size")):
        section.take("int", 3)
        pairs.append(section.take("size", 2 * section.one("size")))
    section.finish()
    return np.concatenate(pairs).reshape(-1, 2)


def _blocks(elements: _Elements, tags: np.ndarray) -> list[Block]:
    blocks = []
    for kind, parts in elements.items():
        shape, order = _TYPES[kind]
        places, groups, nodes = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if len(places):
            nodes = _indices(tags, nodes)
            lattice = gmsh_lattice(shape, order)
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
