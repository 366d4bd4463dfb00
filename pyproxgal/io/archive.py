"""The container of a saved result: a ZIP file with a JSON header and NumPy arrays."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array
from ..engines import Engine
from ..errors import InputError
from .files import replacing

FORMAT = "pyproxgal result"
VERSION = 2
_HEADER = "header.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write_archive(
    engine: Engine, path: Path, header: dict[str, Any], parcels: Sequence[dict[str, Array]]
) -> None:
    """Rank 0 writes all ranks' parcels of named arrays, and holds one foreign parcel at a time."""
    arrivals = _arrivals(engine, parcels)
    failure = None
    try:
        if engine.rank == 0:
            _write(path, header, arrivals)
    except Exception as error:
        failure = error
    for _ in arrivals:  # the other ranks send here, and rank 0 keeps in step after a failure
        pass
    engine.agree(failure)


def _arrivals(engine: Engine, parcels: Sequence[dict[str, Array]]) -> Iterator[tuple[str, Array]]:
    for sender, count in enumerate(engine.allgather(len(parcels))):
        for index in range(count):
            received = engine.exchange({0: parcels[index]} if engine.rank == sender else {})
            yield from received.get(sender, {}).items()


def _write(path: Path, header: dict[str, Any], arrays: Iterator[tuple[str, Array]]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION} | header, default=_plain)
    with replacing(path, durable=True) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array), allow_pickle=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise InputError(
        f"A result's records can be saved with numbers, text and lists, but hold {value!r}. "
        "Remove that entry first."
    )


class Archive:
    """An open file. ZIP's checksums are verified on all that is read."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file
        self.header: dict[str, Any] = {}
        if _HEADER in file.namelist():
            self.header = json.loads(file.read(_HEADER))
        if not isinstance(self.header, dict) or self.header.get("format") != FORMAT:
            raise _foreign()
        if self.header["version"] > VERSION:
            raise InputError(
                f"it has format version {self.header['version']}, and this release reads versions "
                f"up to {VERSION}. Upgrade pyproxgal."
            )

    def array(self, name: str, kind: type, shape: tuple[int, ...]) -> Array:
        """An array of `int` or `float`, which must have the given shape."""
        array = np.load(io.BytesIO(self._file.read(f"{name}.npy")), allow_pickle=False)
        if array.shape != shape or array.dtype.kind != np.dtype(kind).kind:
            raise ValueError(f"{name} is {array.dtype} of shape {array.shape}, not {shape}")
        return array.astype(kind, copy=False)

    def indices(self, name: str, shape: tuple[int, ...], count: int) -> Array:
        array = self.array(name, int, shape)
        if array.size and not 0 <= array.min() <= array.max() < count:
            raise ValueError(f"{name} has a number out of range")
        return array


def _foreign() -> InputError:
    return InputError(
        "it is not a saved result, or its start is damaged. pg.load opens what result.save wrote, "
        "and pg.read_mesh opens meshes."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a bad file causes into an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(
            f"Cannot load {path}: it is damaged or cut short ({type(error).__name__}: "
            f"{str(error)[:200]}). Copy it again, in binary mode, or use an earlier one."
        ) from None


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    with ExitStack() as stack:
        with reading(path):
            try:
                if path.exists() and not path.is_file():
                    raise InputError("it is a folder or a device. Name a file.")
                file = stack.enter_context(open(path, "rb"))
            except OSError as error:
                raise InputError(f"{error.strerror}. Check the path.") from None
            start = file.read(4)
            if start.startswith(b"\x1f\x8b"):
                raise InputError("it is gzipped. Unpack it first.")
            if not b"PK\x03\x04".startswith(start):
                raise _foreign()
            archive = Archive(stack.enter_context(zipfile.ZipFile(file)))
        yield archive
