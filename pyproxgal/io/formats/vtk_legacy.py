"""VTK's legacy format, versions 2 to 5.1, as text or binary."""

import re

import numpy as np

from ...errors import InputError
from .listing import Listing
from .scanner import AGAIN, Scanner, cut_short, record_starts, shown
from .vtk_cells import (
    ATTRIBUTE_ARRAYS,
    POLYGONAL_TYPES,
    Cells,
    grid_cells,
    grid_points,
    image_points,
    vtk_listing,
)

_DTYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"}
_DTYPES |= {"string": "text", "utf8_string": "text", "bit": "bit"}
for _name, _size in {"char": 1, "short": 2, "int": 4, "long": 8}.items():
    _DTYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _DTYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
_COMPONENTS = {b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9, b"TENSORS6": 6, b"GLOBAL_IDS": 1}
_COMPONENTS |= {b"PEDIGREE_IDS": 1, b"EDGE_FLAGS": 1}
_POLYGONAL = (b"VERTICES", b"LINES", b"POLYGONS", b"TRIANGLE_STRIPS")
_AXES = (b"X_COORDINATES", b"Y_COORDINATES", b"Z_COORDINATES")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")


def parse_legacy_vtk(data: bytes) -> Listing:
    scanner = Scanner(data, data.index(b"#"))
    scanner.line(), scanner.line()  # the version and the title
    file = _File(scanner)
    scanner.expect("DATASET")
    kind = scanner.word("the kind of data set").upper()
    while scanner.peek():
        file.read_section(scanner.word("a section").upper())
    return vtk_listing(*file.data_set(kind), file.cell_data)


class _File:
    """Reads every section, also those that a mesh does not need: any of them may be cut short."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        encoding = scanner.word("ASCII or BINARY").upper()
        if encoding not in (b"ASCII", b"BINARY"):
            raise scanner.error(f"expected ASCII or BINARY but found {shown(encoding)}. {AGAIN}")
        self.binary = encoding == b"BINARY"
        self.mesh: dict[bytes, np.ndarray] = {}
        self.lists: dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self.cell_data: dict[str, np.ndarray] = {}
        self.rows, self.on_cells = 0, False

    def data_set(self, kind: bytes) -> tuple[np.ndarray, list[Cells]]:
        def part(name: bytes) -> np.ndarray:
            if name not in self.mesh:
                raise cut_short(f"it has no {name.decode()}")
            return self.mesh[name]

        if kind == b"UNSTRUCTURED_GRID":
            if b"CELLS" not in self.lists:
                raise cut_short("it has no CELLS")
            return part(b"POINTS"), [(*self.lists[b"CELLS"], part(b"CELL_TYPES"))]
        if kind == b"POLYDATA":
            named = zip(map(self.lists.get, _POLYGONAL), POLYGONAL_TYPES, strict=True)
            return part(b"POINTS"), [(*c, np.full(len(c[1]), t)) for c, t in named if c]
        if kind not in (b"STRUCTURED_GRID", b"RECTILINEAR_GRID", b"STRUCTURED_POINTS"):
            raise InputError(f"the data set is {shown(kind)}, which is no mesh. {AGAIN}")
        counts = part(b"DIMENSIONS").tolist()
        if kind == b"STRUCTURED_GRID":
            points = part(b"POINTS")
        elif kind == b"RECTILINEAR_GRID":
            points = grid_points([part(name).astype(float) for name in _AXES])
            if counts != [len(part(name)) for name in _AXES]:
                raise InputError(f"the coordinates do not match DIMENSIONS. {AGAIN}")
        else:
            points = image_points(counts, part(b"ORIGIN"), part(b"SPACING"))
        return points, [grid_cells(counts, len(points))]

    def read_section(self, keyword: bytes) -> None:
        scanner, what = self.scanner, shown(keyword)
        if keyword == b"POINTS":
            count = scanner.count("the number of points")
            points = self._array(3 * count, self._dtype(), what)
            self.mesh[keyword] = points.astype(float).reshape(-1, 3)
        elif keyword == b"CELLS" or keyword in _POLYGONAL:
            self._cells(keyword)
        elif keyword == b"CELL_TYPES":
            self.mesh[keyword] = self._array(scanner.count("the number of types"), "i4", what)
        elif keyword == b"DIMENSIONS":
            self.mesh[keyword] = np.array([scanner.count(what) for _ in range(3)])
        elif keyword in (b"ORIGIN", b"SPACING", b"ASPECT_RATIO"):
            name = keyword.replace(b"ASPECT_RATIO", b"SPACING")
            self.mesh[name] = self._text(3, float, what)
        elif keyword in _AXES:
            self.mesh[keyword] = self._array(scanner.count(what), self._dtype(), what)
        elif keyword in (b"CELL_DATA", b"POINT_DATA"):
            self.rows, self.on_cells = scanner.count(what), keyword == b"CELL_DATA"
            if not scanner.data[scanner.position :][:1].isspace():
                raise cut_short(f"it ends inside {what}")
        elif keyword == b"SCALARS":
            name, dtype = scanner.word("a name"), self._dtype()
            width = scanner.count(what) if scanner.peek().isdigit() else 1
            scanner.expect("LOOKUP_TABLE")
            scanner.word("a name")
            self._data(name, width * self.rows, dtype)
        elif keyword == b"FIELD":
            scanner.word("a name")
            for _ in range(scanner.count(what)):
                if (name := scanner.word("a name")) != b"NULL_ARRAY":
                    self._data(name, scanner.count(what) * scanner.count(what), self._dtype())
        elif keyword in _COMPONENTS:
            self._data(scanner.word("a name"), _COMPONENTS[keyword] * self.rows, self._dtype())
        elif keyword == b"TEXTURE_COORDINATES":
            self._data(scanner.word("a name"), scanner.count(what) * self.rows, self._dtype())
        elif keyword in (b"COLOR_SCALARS", b"LOOKUP_TABLE"):
            rows = 4 if keyword == b"LOOKUP_TABLE" else self.rows
            self._data(scanner.word("a name"), scanner.count(what) * rows, "u1")
        else:
            raise scanner.error(
                f"expected a section but found {what}: the file is cut short, or the count of "
                f"the section before is wrong. {AGAIN}"
            )

    def _cells(self, keyword: bytes) -> None:
        scanner = self.scanner
        count, size = scanner.count("the number of cells"), scanner.count("the size of CELLS")
        if scanner.peek() == b"OFFSETS":
            scanner.expect("OFFSETS")
            offsets = self._indices(count, "OFFSETS")
            scanner.expect("CONNECTIVITY")
            values, starts, sizes = (
                self._indices(size, "CONNECTIVITY"),
                offsets[:-1],
                np.diff(offsets),
            )
        else:
            values = self._array(size, "i4", "CELLS")
            heads = record_starts(values + 1)
            starts, sizes = heads + 1, values[heads]
            if len(heads) != count:
                raise InputError(f"CELLS announces {count} cells and has {len(heads)}. {AGAIN}")
        self.lists[keyword] = values, starts, sizes

    def _indices(self, count: int, what: str) -> np.ndarray:
        if (dtype := self._dtype())[0] not in "iu":
            raise self.scanner.error(f"{what} must be integers. {AGAIN}")
        return self._array(count, dtype, what)

    def _dtype(self) -> str:
        word = self.scanner.word("a data type")
        name = word.decode(errors="replace").lower()
        if name not in _DTYPES:
            raise self.scanner.error(
                f"the data type {shown(word)} is cut short or not supported. Export numbers only."
            )
        return _DTYPES[name]

    def _data(self, name: bytes, count: int, dtype: str) -> None:
        text = name.decode(errors="replace")
        wanted = self.on_cells and text in ATTRIBUTE_ARRAYS and dtype not in ("text", "bit")
        values = self._array(count, dtype, f"the data {shown(name)}", wanted)
        if wanted:
            self.cell_data[text] = values

    def _array(self, count: int, dtype: str, what: str, wanted: bool = True) -> np.ndarray:
        scanner, values = self.scanner, np.empty(0)
        wide = float if dtype[0] == "f" else np.int64
        if wanted and dtype in ("text", "bit"):
            raise scanner.error(f"{what} must be numbers. {AGAIN}")
        if dtype == "text":
            self._skip_texts(count, what)
        elif self.binary:
            scanner.line()
            start = scanner.position
            scanner.position += -(-count // 8) if dtype == "bit" else count * int(dtype[1])
            if scanner.position > scanner.end:
                raise cut_short(f"it ends inside {what}")
            if wanted:
                with np.errstate(invalid="ignore"):
                    values = np.frombuffer(scanner.data, ">" + dtype, count, start).astype(wide)
        elif wanted:
            values = self._text(count, wide, what)
        else:
            scanner.skip(count, what)
        if scanner.peek() == b"METADATA":
            scanner.expect("METADATA")
            blank = _BLANK_LINE.search(scanner.data, scanner.position)
            scanner.position = blank.end() if blank else scanner.end
        return values

    def _text(self, count: int, dtype: type, what: str) -> np.ndarray:
        scanner = self.scanner
        values = scanner.numbers(dtype, what, count)
        if len(values) != count:
            raise scanner.error(f"{what} has characters that are not text. {AGAIN}")
        # A type that lost a digit no longer fits its cell, so that needs no guess.
        if scanner.position == scanner.end and what != "'CELL_TYPES'":
            scanner.check_last_number()
        return values

    def _skip_texts(self, count: int, what: str) -> None:
        """Each has a line, or follows its length, whose first two bits tell that number's size."""
        scanner = self.scanner
        scanner.line()
        for _ in range(count):
            if (at := scanner.position) >= scanner.end:
                raise cut_short(f"it ends inside {what}")
            if self.binary:
                size = 8 >> (scanner.data[at] >> 6)
                length = int.from_bytes(scanner.data[at : at + size]) % 2 ** (8 * size - 2)
                scanner.position = min(at + size + length, scanner.end)
            else:
                scanner.line()
