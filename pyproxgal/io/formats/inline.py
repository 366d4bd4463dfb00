"""MFEM's INLINE format: a few settings that describe a Cartesian mesh."""

import math
import re
from typing import Any

from ...engines import SERIAL
from ...errors import InputError
from ...mesh.distribute import check_size
from .loading import as_file, load
from .scanner import Scanner, cut_short, shown
from .shapes import no_pyramids

# The dimension of each type, and how many of its cells fill a box.
_TYPES = {"segment": (1, 1), "quad": (2, 1), "tri": (2, 2), "hex": (3, 1), "wedge": (3, 2)}
_TYPES["tet"] = (3, 6)
_SETTING = re.compile(rb"\s*(type|[ns][xyz])\s*=\s*([^\s;]+)\s*;?")


def read_inline(scanner: Scanner) -> Any:
    settings = {}
    while scanner.peek():
        match = _SETTING.match(scanner.data, scanner.position)
        if not match:
            word = shown(scanner.word("a setting"))
            raise scanner.error(
                f"{word} is cut short or not a setting. Write 'type = quad', 'nx = 4', 'sx = 1.0'."
            )
        settings[match[1].decode()] = Scanner(scanner.data, *match.span(2))
        scanner.position = match.end()
        if not match[1].startswith(b"s"):  # compare a last length with lengths only
            scanner.last_array = scanner.position
    scanner.check_last_number()

    def setting(name: str) -> Scanner:
        if name not in settings:
            raise cut_short(f"it does not set {name!r}")
        return settings[name]

    kind = setting("type").peek().decode(errors="replace")
    if kind == "pyramid":
        raise no_pyramids()
    if kind not in _TYPES:
        raise InputError(f"the type is {kind[:40]!r}. Use one of {', '.join(_TYPES)}.")
    dim, cells = _TYPES[kind]
    text = f"MFEM INLINE mesh v1.0\ntype = {kind}\n"
    for axis in "xyz"[:dim]:
        count = setting("n" + axis).count("n" + axis)
        length = math.prod(setting("s" + axis).rest(float, "s" + axis).tolist())
        if count < 1 or not 1e-100 < length < 1e100:
            raise InputError(f"n{axis} is {count} and s{axis} is {length}. Both must be positive.")
        text += f"n{axis} = {count}\ns{axis} = {length!r}\n"
        cells *= count
    check_size(SERIAL, dim, cells, "what it asks for")
    with as_file(text.encode()) as path:
        return load(path)
