"""From a path to plain bytes: unpacked, and in UTF-8 if the file was in a wider encoding."""

import codecs
import gzip
import re
import stat
import zlib
from pathlib import Path

from ...errors import InputError

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_NO_BREAK_SPACE = "\xa0".encode()


def read_bytes(path: Path) -> bytes:
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError("this is a directory. Give the path of a mesh file in it.")
        if not stat.S_ISREG(mode):  # a pipe or a device could block for ever
            raise InputError("this is not a regular file. Save the mesh to a file first.")
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path and the current folder.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be opened ({error}). Check the path and its rights.") from None
    data = _narrowed(_unpacked(data)).rstrip(b"\x1a")  # DOS ends text files with Ctrl-Z
    if re.match(rb"\s*(MFEM|#)" + _NO_BREAK_SPACE, data):  # pasted from a web page
        data = data.replace(_NO_BREAK_SPACE, b" ")
    if not data or data.isspace():
        raise InputError("the file is empty. Export the mesh again.")
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def decode_name(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return gzip.decompress(data)
    except (EOFError, OSError, zlib.error) as error:
        raise InputError(
            f"the gzip archive is cut short or damaged ({error}). Copy or pack it again."
        ) from None


def _narrowed(data: bytes) -> bytes:
    for encoding in _WIDE_ENCODINGS:
        # Without a mark, go by the first character: every format starts with one of these.
        if data.startswith(tuple(first.encode(encoding) for first in "\ufeffM$#<\r\n ")):
            try:
                data = data.decode(encoding).encode()
            except UnicodeDecodeError:
                raise InputError(
                    f"the {encoding.upper()} text is cut short or damaged. Save it again as UTF-8."
                ) from None
            break
    return data.removeprefix(codecs.BOM_UTF8)
