"""VTK's XML format for unstructured grids: text, base64 or raw data, compressed or not."""

import base64
import lzma
import re
import zlib
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from .listing import Listing
from .scanner import AGAIN, Scanner
from .vtk_cells import ATTRIBUTE_ARRAYS, vtk_listing

_DECOMPRESSORS = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_DTYPES = {f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)}
_DTYPES |= {"Float32", "Float64"}
_APPENDED = re.compile(rb"<AppendedData\b([^>]*)>\s*_")


def parse_vtu(data: bytes) -> Listing:
    file = _File(data)
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError(
            f"the XML holds {file.root.get('type', file.root.tag)[:40]!r}, not an unstructured "
            "grid. Save the mesh as one .vtu file (in ParaView, after Append Datasets)."
        )
    if len(pieces) > 1:
        raise InputError("the grid has several pieces. Merge them (in ParaView, Clean to Grid).")
    (piece,) = pieces
    count = _number(piece, "NumberOfCells")
    points = file.array(piece, "Points/DataArray", 3 * _number(piece, "NumberOfPoints"))
    ends = file.indices(piece, "offsets", count)
    connectivity = file.indices(piece, "connectivity", int(ends[-1]) if count else 0)
    sizes = np.diff(ends, prepend=0)
    paths = {name: f"CellData/DataArray[@Name='{name}']" for name in ATTRIBUTE_ARRAYS}
    arrays = {n: file.array(piece, p, count) for n, p in paths.items() if piece.find(p) is not None}
    types = file.indices(piece, "types", count)
    points = points.astype(float).reshape(-1, 3)
    return vtk_listing(points, connectivity, ends - sizes, sizes, types, arrays)


def _number(element: ElementTree.Element, name: str) -> int:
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

    def indices(self, piece: ElementTree.Element, name: str, count: int) -> np.ndarray:
        values = self.array(piece, f"Cells/DataArray[@Name='{name}']", count)
        if values.dtype.kind == "f":
            raise InputError(f"the array {name!r} must hold integers. {AGAIN}")
        return values

    def array(self, piece: ElementTree.Element, path: str, count: int) -> np.ndarray:
        element = piece.find(path)
        if element is None or element.get("type") not in _DTYPES:
            raise InputError(f"{path} is missing or has an unknown type. {AGAIN}")
        what = f"the array {element.get('Name', 'Points')!r}"
        dtype = np.dtype(element.attrib["type"].lower()).newbyteorder(self.order)  # type: ignore[arg-type]
        wide = float if dtype.kind == "f" else np.int64
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if element.get("format", "ascii") == "ascii":
            try:
                values = Scanner(text + b"\n").rest(wide, what)
            except InputError as error:  # its line is the array's, not the file's
                raise InputError(str(error).partition(": ")[2]) from None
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

    def _bytes(self, element: ElementTree.Element, text: bytes) -> bytes:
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
