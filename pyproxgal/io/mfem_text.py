"""A field in MFEM's text formats, for GLVis."""

import tempfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from .display import displayed
from .files import as_path, replacing

_DIGITS = 17


def texts(field: Any) -> tuple[bytes, bytes] | None:
    """This rank's mesh and grid function; None if it has no cells, which GLVis could not read."""
    domain = field.domain
    function = displayed(field)
    # Through files, because PyMFEM never frees its copy of a `StringIO`.
    with domain.engine.together():
        if not domain.groups:
            return None
        with tempfile.TemporaryDirectory(prefix="pyproxgal-") as folder:
            path = Path(folder, "text")
            return _printed(domain.mesh.Print, path), _printed(function.Save, path)


def _printed(method: Any, path: Path) -> bytes:
    method(str(path), _DIGITS)
    return path.read_bytes()


def save_glvis(field: Any, prefix: Any) -> None:
    engine = field.domain.engine
    engine.agree()
    with engine.together():
        stem = as_path("prefix", prefix)
        if stem.is_dir():
            raise InputError(f"prefix starts the files' names, but {stem} is a folder. Add a name.")
    pair = texts(field)
    filled = engine.allgather(pair is not None)
    number = f".{sum(filled[: engine.rank]):06d}" if sum(filled) > 1 else ""
    with engine.together():
        for suffix, text in zip((".mesh", ".gf"), pair or (), strict=False):
            with replacing(Path(f"{stem}{suffix}{number}")) as file:
                file.write(text)
