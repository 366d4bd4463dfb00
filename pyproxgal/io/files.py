"""Write files so that a reader never finds half of one."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..errors import InputError

_BAD_PATH = (
    errno.EACCES,
    errno.EEXIST,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
)


def as_path(name: str, value: Any) -> Path:
    try:
        text = os.fsdecode(value)
    except TypeError:
        text = ""
    if not text or "\0" in text:
        raise InputError(f"{name} must be a path, not {value!r}.")
    return Path(os.path.expanduser(text))


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name the path in errors. A wrong one is bad input; a full disk stays an `OSError`."""
    try:
        yield
    except OSError as error:
        if error.errno in _BAD_PATH:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose a folder that exists and that you "
                "may write to."
            ) from None
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` once the block has ended without an error.

    A `durable` file reaches the disk first, so that it also survives a crash of the machine.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name[:40]}.{secrets.token_hex(4)}.part"
    with writing_to(path):
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        try:
            with open(draft, "xb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise
