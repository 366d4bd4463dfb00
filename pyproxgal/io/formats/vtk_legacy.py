"""VTK's legacy format, versions 2 to 5.1, as text or binary."""

import re

import numpy as np

from ...errors import InputError
from .listing import Listing
from .scanner import AGAIN, Scanner, cut_short, record_starts, shown
from .vtk_cells import ATTRIBUTE_ARRAYS, vtk_listing

_DTYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"}
for _name, _size in {"char": 1, "short": 2, "int": 4, "long": 8}.items():
    _DTYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _DTYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
_COMPONENTS = {b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9, b"TENSORS6": 6, b"GLOBAL_IDS": 1}
_COMPONENTS |= {b"PEDIGREE_IDS": 1, b"EDGE_FLAGS": 1}
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")


def parse_legacy_vtk(data: bytes) -> Listing:
    scanner = Scanner(data, data.index(b"#"))
    scanner.line(), scanner.line()  # the version and the title
    file = _File(scanner)
    scanner.expect("DATASET")
    if (kind := scanner.word("the kind of data set")) != b"UNSTRUCTURED_GRID":
        raise InputError(
            f"the data set is {shown(kind)}, not 'UNSTRUCTURED_GRID'. "
            "Convert it (in ParaView, with Append Datasets)."
        )
    while scanner.peek():
        file.read_section(scanner.word("a section").upper())
    for name in ("POINTS", "CELLS", "CELL_TYPES"):
        if name not in file.mesh:
            raise cut_short(f"it has no {name}")
    mesh = file.mesh
    points = mesh["POINTS"].astype(float).reshape(-1, 3)
    return vtk_listing(
        points, mesh["CELLS"], mesh["starts"], mesh["sizes"], mesh["CELL_TYPES"], file.cell_data
    )


class _File:
    """Reads every section, also those that a mesh does not need: any of them may be cut short."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        encoding = scanner.word("ASCII or BINARY").upper()
        if encoding not in (b"ASCII", b"BINARY"):
            raise scanner.error(f"expected ASCII or BINARY but found {shown(encoding)}. {AGAIN}")
        self.binary = encoding == b"BINARY"
        self.mesh: dict[str, np.ndarray] = {}
        self.cell_data: dict[str, np.ndarray] = {}
        self.rows, self.on_cells = 0, False

    def read_section(self, keyword: bytes) -> None:
        scanner, what = self.scanner, shown(keyword)
        if keyword == b"POINTS":
            count = scanner.count("the number of points")
            self.mesh["POINTS"] = self._array(3 * count, self._dtype(), what)
        elif keyword == b"CELLS":
            self._cells()
        elif keyword == b"CELL_TYPES":
            self.mesh["CELL_TYPES"] = self._array(scanner.count("the number of types"), "i4", what)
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
                name = scanner.word("a name")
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

    def _cells(self) -> None:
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
        self.mesh |= {"CELLS": values, "starts": starts, "sizes": sizes}

    def _indices(self, count: int, what: str) -> np.ndarray:
        if (dtype := self._dtype())[0] == "f":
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
        wanted = self.on_cells and text in ATTRIBUTE_ARRAYS
        values = self._array(count, dtype, f"the data {shown(name)}", wanted)
        if wanted:
            self.cell_data[text] = values

    def _array(self, count: int, dtype: str, what: str, wanted: bool = True) -> np.ndarray:
        scanner, values = self.scanner, np.empty(0)
        wide = float if dtype[0] == "f" else np.int64
        if self.binary:
            scanner.line()
            start = scanner.position
            scanner.position += count * int(dtype[1])
            if scanner.position > scanner.end:
                raise cut_short(f"it ends inside {what}")
            if wanted:
                with np.errstate(invalid="ignore"):
                    values = np.frombuffer(scanner.data, ">" + dtype, count, start).astype(wide)
        elif wanted:
            values = scanner.numbers(wide, what, count)
            if len(values) != count:
                raise scanner.error(f"{what} has characters that are not text. {AGAIN}")
            # A type that lost a digit no longer fits its cell, so that needs no guess.
            if scanner.position == scanner.end and what != "'CELL_TYPES'":
                scanner.check_last_number()
        else:
            scanner.skip(count, what)
        if scanner.peek() == b"METADATA":
            scanner.expect("METADATA")
            blank = _BLANK_LINE.search(scanner.data, scanner.position)
            scanner.position = blank.end() if blank else scanner.end
        return values
