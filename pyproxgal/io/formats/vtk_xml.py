"""VTK's XML formats for one piece of a data set: text, base64 or raw data, compressed or not."""

import base64
import lzma
import math
import re
import zlib
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from .listing import Listing
from .scanner import AGAIN, Scanner
from .vtk_cells import (
    ATTRIBUTE_ARRAYS,
    POLYGONAL_TYPES,
    Cells,
    grid_cells,
    grid_points,
    image_points,
    vtk_listing,
)

_DECOMPRESSORS = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_DTYPES = {f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)}
_DTYPES |= {"Float32", "Float64"}
_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
_POLYGONAL = ("Verts", "Lines", "Polys", "Strips")
_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*_")


def parse_vtk_xml(data: bytes) -> Listing:
    file = _File(data)
    pieces = [(grid, p) for grid in file.root if grid.tag in _KINDS for p in grid.findall("Piece")]
    if not pieces:
        raise InputError(
            f"the XML holds {file.root.get('type', file.root.tag)[:40]!r}, not a grid. "
            "Save the mesh as one .vtu file (in ParaView, after Append Datasets)."
        )
    if len(pieces) > 1:
        raise InputError("the grid has several pieces. Merge them (in ParaView, Clean to Grid).")
    ((grid, piece),) = pieces
    points, lists = (_listed if grid.tag in _KINDS[:2] else _structured)(file, grid, piece)
    count = sum(len(cells[3]) for cells in lists)
    arrays = {
        name: file.array(piece, path, count)
        for name in ATTRIBUTE_ARRAYS
        if (found := piece.find(path := f"CellData/DataArray[@Name='{name}']")) is not None
        and found.get("type") in _DTYPES
    }
    return vtk_listing(
        points.astype(float).reshape(-1, 3), lists, arrays, b"by pyproxgal" in data[:100]
    )


def _listed(file: "_File", grid: Element, piece: Element) -> tuple[np.ndarray, list[Cells]]:
    points = file.array(piece, "Points/DataArray", 3 * _number(piece, "NumberOfPoints"))
    polygonal = zip(_POLYGONAL, POLYGONAL_TYPES, strict=True)
    kinds = {name: kind for name, kind in polygonal if f"NumberOf{name}" in piece.attrib}
    lists = []
    for name, kind in (kinds if grid.tag == "PolyData" else {"Cells": 0}).items():
        if count := _number(piece, f"NumberOf{name}"):
            ends = file.indices(piece, name, "offsets", count)
            connectivity = file.indices(piece, name, "connectivity", int(ends[-1]))
            sizes = np.diff(ends, prepend=0)
            types = np.full(count, kind) if kind else file.indices(piece, name, "types", count)
            lists.append((connectivity, ends - sizes, sizes, types))
    return points, lists


def _structured(file: "_File", grid: Element, piece: Element) -> tuple[np.ndarray, list[Cells]]:
    low, high = _numbers(piece, "Extent", "0 " * 6, np.int64).reshape(3, 2).T.tolist()
    counts = [end - start + 1 for start, end in zip(low, high, strict=True)]
    if grid.tag == "StructuredGrid":
        points = file.array(piece, "Points/DataArray", 3 * math.prod(counts)).reshape(-1, 3)
    elif grid.tag == "RectilinearGrid":
        paths = (f"Coordinates/DataArray[{axis}]" for axis in (1, 2, 3))
        points = grid_points([file.array(piece, *a) for a in zip(paths, counts, strict=True)])
    else:
        spacing = _numbers(grid, "Spacing", "1 1 1")
        directions = _numbers(grid, "Direction", "1 0 0 0 1 0 0 0 1").reshape(3, 3)
        with np.errstate(over="ignore", invalid="ignore"):  # refused later, as not finite
            points = image_points(counts, spacing * low, spacing) @ directions.T
            points += _numbers(grid, "Origin", "0 0 0")
    return points, [grid_cells(counts, len(points))]


def _numbers(element: Element, name: str, default: str, dtype: type = float) -> np.ndarray:
    values = _parsed(element.get(name, default).encode(), dtype, name)
    if len(values) != len(default.split()):
        raise InputError(f"{name} needs {len(default.split())} numbers. {AGAIN}")
    return values


def _parsed(text: bytes, dtype: type, what: str) -> np.ndarray:
    try:
        return Scanner(text + b"\n").rest(dtype, what)
    except InputError as error:  # its line is the array's, not the file's
        raise InputError(str(error).partition(": ")[2]) from None


def _number(element: Element, name: str) -> int:
    text = element.get(name, "").strip()
    if not re.fullmatch("[0-9]{1,18}", text):
        raise InputError(f"{name} is {text[:40]!r}, which is not a count. {AGAIN}")
    return int(text)


class _File:
    def __init__(self, data: bytes) -> None:
        self.appended, self.raw = b"", False
        if appended := _APPENDED.search(data):  # raw bytes are not XML, so take them out
            end = data.rfind(b"</AppendedData>")
            if end < appended.end():
                raise InputError(f"the file is cut short inside its appended data. {AGAIN}")
            self.appended, self.raw = data[appended.end() : end], b"raw" in appended[1]
            data = data[: appended.end()] + data[end:]
        if b"<!ENTITY" in data:
            raise InputError("the XML defines entities, which VTK files do not. Remove them.")
        try:
            # All that matters is ASCII, so any comment is fine and any declared encoding wrong.
            parser = ElementTree.XMLParser(encoding="iso-8859-1")
            self.root = ElementTree.fromstring(data.lstrip(), parser)
        except ElementTree.ParseError as error:
            raise InputError(f"the XML is cut short or damaged ({error}). {AGAIN}") from None
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header = np.dtype(
            self.order + ("u8" if "64" in self.root.get("header_type", "") else "u4")
        )
        self.compressor = self.root.get("compressor")

    def indices(self, piece: Element, section: str, name: str, count: int) -> np.ndarray:
        values = self.array(piece, f"{section}/DataArray[@Name='{name}']", count)
        if values.dtype.kind == "f":
            raise InputError(f"the array {name!r} must hold integers. {AGAIN}")
        return values

    def array(self, piece: Element, path: str, count: int) -> np.ndarray:
        element = piece.find(path)
        if element is None or element.get("type") not in _DTYPES:
            raise InputError(f"{path} is missing or has an unknown type. {AGAIN}")
        what = f"the array {element.get('Name', 'Points')!r}"
        dtype = np.dtype(element.attrib["type"].lower()).newbyteorder(self.order)  # type: ignore[arg-type]
        wide = float if dtype.kind == "f" else np.int64
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if element.get("format", "ascii") == "ascii":
            values = _parsed(text, wide, what)
        else:
            try:
                with np.errstate(invalid="ignore"):
                    values = np.frombuffer(self._bytes(element, text), dtype).astype(wide)
            except InputError:
                raise
            except (ValueError, IndexError, zlib.error, lzma.LZMAError):
                raise InputError(f"the binary data of {what} are damaged. {AGAIN}") from None
        if len(values) != count:
            raise InputError(f"{what} has {len(values)} numbers where {count} are due. {AGAIN}")
        return values

    def _bytes(self, element: Element, text: bytes) -> bytes:
        """An array is a header and data. The header is the data's length or, if compressed, the
        number of blocks, two sizes before compression and each block's size after it."""
        data = text
        if element.get("format") == "appended":
            start = _number(element, "offset")
            offsets = [_number(e, "offset") for e in self.root.iterfind(".//*[@offset]")]
            data = self.appended[start : min((o for o in offsets if o > start), default=None)]
        if element.get("format") != "appended" or not self.raw:
            data = _from_base64(data)
        first, size = int(np.frombuffer(data, self.header, 1)[0]), self.header.itemsize
        if not self.compressor:
            return data[size : size + first]
        if self.compressor not in _DECOMPRESSORS:
            raise InputError(f"{self.compressor[:40]} is not supported. Compress with zlib.")
        start = size * (3 + first)
        blocks = []
        for length in np.frombuffer(data[3 * size : start], self.header).tolist():
            blocks.append(_DECOMPRESSORS[self.compressor](data[start : start + length]))  # type: ignore[operator]
            start += length
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded one after the other, with padding in between."""
    return b"".join(base64.b64decode(part + b"==") for part in text.split(b"=") if part.strip())
