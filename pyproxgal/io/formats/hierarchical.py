"""MFEM's nonconforming and NURBS formats.

Counts, ranges, numbers, faces and edges are checked here. Whether a refinement tree or a set of
patches hangs together only MFEM can tell, so it reads the file in another process first.
"""

from typing import Any

import numpy as np

from ...errors import InputError
from . import native
from .faces import match_faces, no_face
from .listing import Block, check_attributes, check_range, flattened
from .loading import as_file, load
from .scanner import AGAIN, Scanner, cut_short, look_up, record_starts, rows_at, shown
from .shapes import SHAPES, no_pyramids
from .trial import try_in_subprocess

_CHILDREN = {1: 2, 2: 2, 3: 4, 4: 2, 5: 4, 6: 4, 7: 8}  # for each kind of refinement
_ROW_WIDTHS = {"edges": 3, "vertex_parents": 3, "root_state": 1, "mesh_elements": 1}
_UNCHECKED = {"sfc_version", "spacing", "refinements", "knotvector_refinements", "periodic"}
_UNCHECKED |= {"coarse_elements", "patch_cp", "patches", "nodes"}
_UNCHECKED |= {"unitweights", "autoweights", "mfem_mesh_end"}


def read_hierarchical(scanner: Scanner, header: str) -> Any:
    file = _File(scanner, header)
    while scanner.peek():
        file.read_section()
    file.check()
    try:
        return _load(file)
    except InputError:
        # Some spacing formulas cannot be halved. They only steer refinement, so do without.
        if "spacing" not in file.sections():
            raise
        file.pieces[file.sections().index("spacing")] = ("spacing", b"\nspacing\n0\n")
        return _load(file)


def _load(file: "_File") -> Any:
    with as_file(b"".join(text for _, text in file.pieces) + b"\n") as path:
        try_in_subprocess(path, file.node_values)
        return load(path)


class _File:
    def __init__(self, scanner: Scanner, header: str) -> None:
        self.scanner, self.header = scanner, header
        self.nurbs, self.tree = "NURBS" in header, " NC" in header
        self.dim = native.read_dimension(scanner)
        self.pieces = [(header, f"{header}\ndimension\n{self.dim}\n".encode())]
        self.counts: dict[str, int] = {}
        self.blocks: dict[str, list[Block]] = {"elements": [], "boundary": []}
        self.parents = self.edges = np.empty((0, 2), np.int64)
        self.knot_numbers = np.empty(0, np.int64)
        self.hanging = np.empty(0, np.int64)
        self.spans: list[int] = []  # of each knot vector
        self.on_knots: list[list[int]] = []
        self.node_values = 0
        self.patch_size = self.patch_dim = 0

    def sections(self) -> list[str]:
        return [name for name, _ in self.pieces]

    def read_section(self) -> None:
        """Check a section, and keep its text: rewritten if it had a constant last coordinate."""
        scanner = self.scanner
        start = scanner.position
        word = scanner.word("a section")
        name, flat = word.decode(errors="replace"), None
        if name == "elements" and self.tree:
            self._tree()
        elif name in ("elements", "boundary"):
            blocks = native.read_blocks(scanner, self.dim - (name == "boundary"), name)
            self.counts[name] = sum(len(block.places) for block in blocks)
            self.blocks[name] = blocks
            for block in blocks:
                _check_positive(block.attributes)
        elif name in _ROW_WIDTHS or name == "vertex_to_knotspan":
            self._table(name)
        elif name in ("vertices", "coordinates"):
            flat = self._points(name)
        elif name == "FiniteElementSpace":
            scanner.position = start
            flat = self._nodes()
        elif name == "knotvectors":
            self._knots()
        elif name == "weights":
            weights = scanner.numbers(float, "'weights'")
            self.counts[name] = len(weights)
            _check_weights(weights)
        elif name == "dimension":
            self.patch_dim = scanner.count("a patch's dimension")
            flat = b""  # written with the control points, once those are known to be flat
        elif name in ("controlpoints", "controlpoints_homogeneous", "controlpoints_cartesian"):
            flat = self._control_points(name)
        elif name == "rank":  # a parallel build of MFEM writes rank 0 for a whole mesh too
            if scanner.count("the rank"):
                raise native.one_rank_only()
        elif name in _UNCHECKED:
            scanner.numbers(float, repr(name))
        elif scanner.peek():
            raise scanner.error(f"{shown(word)} is not a section of this format. Correct the file.")
        else:
            raise cut_short(f"it ends in {shown(word)}")
        self.pieces.append((name, scanner.data[start : scanner.position] if flat is None else flat))

    def check(self) -> None:
        counts = self.counts
        if not self.blocks["elements"] or not counts.keys() & {"points", "patches"}:
            raise cut_short("its cells or its coordinates are missing")
        if self.tree and not self.nurbs and self.sections()[-1] != "mfem_mesh_end":
            raise cut_short("it ends before 'mfem_mesh_end'")
        self.scanner.check_last_number()
        if "patches" in counts and not self.tree and counts["patches"] != counts["elements"]:
            raise cut_short(f"it has {counts['patches']} of {counts['elements']} patches")
        if "weights" in counts and "mesh_elements" not in counts:
            nodes = self.node_values // self.dim
            if counts["weights"] != nodes:
                raise cut_short(f"it has {counts['weights']} weights and {nodes} control points")
        # With nodes instead of coordinates, a tree does not say how many vertices it has.
        count = counts.get("vertices", counts.get("coordinates", counts.get("points", 0)))
        if count > len(self.scanner.data):
            raise cut_short(f"it announces {count} vertices")
        check_range(self.hanging, 16 * len(self.scanner.data), "vertex")
        cells, boundary = self.blocks.values()
        for vertices in [self.parents, self.edges, *(block.vertices for block in cells + boundary)]:
            check_range(vertices[~np.isin(vertices, self.hanging)], count, "vertex")
        if "patches" not in counts:
            check_range(self.knot_numbers, counts.get("knotvectors", 0), "knot vector")
        # MFEM survives some of these faults by luck, so the trial alone would miss them.
        if match_faces(cells, boundary)[2]:
            raise no_face()
        if self.nurbs and self.dim > 1 and len(self.edges):
            _check_edges(cells, self.edges, complete=not self.tree)
        if self.on_knots and "patches" not in counts:
            self._check_hanging_on_knots()

    def _check_hanging_on_knots(self) -> None:
        """Rows of a vertex, its knot in each direction, and the corners of the face it is on."""
        numbers = zip(self.edges.tolist(), self.knot_numbers.tolist(), strict=True)
        spans = {frozenset(edge): self.spans[number] for edge, number in numbers}
        for vertex, *row in self.on_knots:
            knots, corners = row[: self.dim - 1], row[self.dim - 1 :]
            for axis, knot in enumerate(knots):
                if not 0 <= knot <= spans.get(frozenset(corners[axis : axis + 2]), -1):
                    raise InputError(
                        f"vertex {vertex} is not on a knot. Correct 'vertex_to_knotspan'."
                    )

    def _tree(self) -> None:
        """Rows of rank, attribute, geometry, kind of refinement, and vertices or children."""
        count = self.counts["elements"] = self.scanner.count("the count of 'elements'")
        values = self.scanner.numbers(np.int64, "'elements'")
        padded = np.append(values, [0, 0, 0])
        geometries, kinds = padded[2:-1], padded[3:]
        corners = look_up({s.geometry: s.size for s in SHAPES if s.dim == self.dim}, geometries)
        sizes = np.where(kinds == 0, corners, look_up(_CHILDREN, kinds)) * (corners > 0)
        widths = np.where(geometries == -1, 3, (4 + sizes) * (sizes > 0))
        starts = record_starts(widths)
        whole = len(starts) == 0 or starts[-1] + widths[starts[-1]] == len(values)
        if not whole and geometries[starts[-1]] == native.PYRAMID:
            raise no_pyramids()
        native.check_count(self.scanner, "elements", count, len(starts) - (not whole), whole)
        starts = starts[geometries[starts] >= 0]
        if values[starts[kinds[starts] == 0]].any():
            raise native.one_rank_only()
        _check_positive(values[starts + 1])
        leaves, place = starts[kinds[starts] == 0], 0
        for shape in SHAPES:
            if (rows := leaves[geometries[leaves] == shape.geometry]).size:
                places, place = place + np.arange(len(rows)), place + len(rows)
                vertices = rows_at(values, rows + 4, shape.size)
                self.blocks["elements"].append(Block(shape, places, values[rows + 1], vertices))
        parents = starts[kinds[starts] != 0]
        children = np.concatenate([values[parents[sizes[parents] > i] + 4 + i] for i in range(8)])
        check_range(children, count, "cell")
        if len(np.unique(children)) < len(children):
            raise InputError("a cell is the child of two cells. Correct the children's numbers.")

    def _table(self, name: str) -> None:
        count = self.counts[name] = self.scanner.count(f"the count of {name!r}")
        scaled = name == "vertex_parents" and self.header == "MFEM NC mesh v1.1"
        values = self.scanner.numbers(float, repr(name))
        width = _ROW_WIDTHS.get(name, 4 if self.dim == 2 else 7) + scaled
        native.check_count(self.scanner, name, count, len(values) // width, not len(values) % width)
        rows = (
            values.reshape(count, width)[:, : width - scaled].clip(-(2**31), 2**31).astype(np.int64)
        )
        if name == "vertex_parents":
            self.hanging, self.parents = rows[:, 0], rows[:, 1:]
        elif name == "edges":
            self.knot_numbers = np.maximum(rows[:, 0], -1 - rows[:, 0])  # negative if reversed
            self.edges = rows[:, 1:]
        elif name == "vertex_to_knotspan":
            self.on_knots = rows.tolist()
        elif name == "root_state":
            check_range(rows, 24 if self.dim == 3 else 8, "root state")

    def _points(self, name: str) -> bytes | None:
        count = self.counts[name] = self.scanner.count(f"the count of {name!r}")
        if count == 0 or not self.scanner.peek().isdigit():
            return None
        given = native.read_points(self.scanner, count, name)
        points = flattened(given, self.dim)
        if not self.nurbs:
            self.counts["points"] = count
        if points.shape == given.shape:
            return None
        return b"\n%b\n%d\n%d\n%b" % (name.encode(), count, self.dim, _numbers(points))

    def _nodes(self) -> bytes:
        collection, given = native.read_nodes(self.scanner)
        if not self.nurbs:
            native.check_polynomial(collection, self.dim)
        points = flattened(given, self.dim)
        self.counts["points"], self.node_values = len(points), points.size
        ordering, values = int(given.flags.c_contiguous), self.scanner.last_array
        text = self.scanner.data[values : self.scanner.position]
        if points.shape != given.shape:
            ordering, text = 1, _numbers(points)
        # MFEM takes no stray space in these lines.
        space = f"FiniteElementCollection: {collection}\nVDim: {self.dim}\nOrdering: {ordering}\n"
        return b"\nFiniteElementSpace\n" + space.encode() + text

    def _knots(self) -> None:
        """Each is a degree, a number of control points, and the knots."""
        count = self.counts["knotvectors"] = self.scanner.count("the count of 'knotvectors'")
        values, self.patch_size = self.scanner.numbers(float, "'knotvectors'"), 1
        for number in range(count):
            degree, size = map(int, values[:2]) if len(values) > 2 else (0, 0)
            knots, values = values[2 : 3 + degree + size], values[3 + degree + size :]
            if not 0 < degree < size or len(knots) != degree + size + 1:
                raise InputError(f"knot vector {number} is cut short or miscounted. {AGAIN}")
            if (knots[1:] < knots[:-1]).any() or knots[degree] == knots[size]:
                raise InputError(f"the knots of vector {number} do not increase. Correct them.")
            repeats = np.unique(knots, return_counts=True)[1]
            if not repeats[0] == repeats[-1] == repeats.max() == degree + 1:
                raise InputError(
                    f"knot vector {number} is not open. Repeat each end knot {degree + 1} times."
                )
            self.spans.append(len(repeats) - 1)
            self.patch_size *= size
        native.check_count(self.scanner, "knotvectors", count, count, len(values) == 0)

    def _control_points(self, name: str) -> bytes:
        values, width = self.scanner.numbers(float, repr(name)), self.patch_dim + 1
        found, extra = divmod(len(values), width)
        native.check_count(self.scanner, name, max(self.patch_size, 1), found, not extra)
        rows = values.reshape(found, width)
        _check_weights(rows[:, -1])
        points = rows[:, :-1] if name.endswith("cartesian") else rows[:, :-1] / rows[:, -1:]
        flattened(points, self.dim)
        self.counts["patches"] = self.counts.get("patches", 0) + 1
        kept = _numbers(rows[:, [*range(self.dim), -1]])
        return b"\ndimension\n%d\n%b\n%b" % (self.dim, name.encode(), kept)


def _check_edges(patches: list[Block], listed: np.ndarray, complete: bool) -> None:
    edges = {
        frozenset(pair)
        for block in patches
        for face in block.shape.faces
        for i in range(len(face))
        for pair in block.vertices[:, [face[i - 1], face[i]]].tolist()
    }
    given = {frozenset(pair) for pair in listed.tolist()}
    if len(given) < len(listed) or not given <= edges or (complete and given != edges):
        raise InputError("'edges' does not list each edge of the patches once. Correct it.")


def _numbers(values: np.ndarray) -> bytes:
    return " ".join(map(repr, values.ravel().tolist())).encode() + b"\n"


def _check_positive(attributes: np.ndarray) -> None:
    check_attributes(attributes)
    if (attributes < 1).any():
        raise InputError(f"an attribute is {attributes.min()}. Number them from 1.")


def _check_weights(weights: np.ndarray) -> None:
    if ((weights < 1e-100) | (weights > 1e100)).any():
        raise InputError("a NURBS weight is zero, negative or out of all scale. Correct it.")
