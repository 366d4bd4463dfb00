"""Check that a shared library uses mpi4py's MPI. A handle from another one would crash it."""

import ctypes
import os

from mpi4py import MPI

from ..errors import InputError


class _Place(ctypes.Structure):
    """`Dl_info` of dlfcn.h."""

    _fields_ = (("file", ctypes.c_char_p), ("rest", ctypes.c_void_p * 3))


def _mpi_of(library: ctypes.CDLL) -> str | None:
    """The file that gives a library its MPI functions."""
    function, place = getattr(library, "PMPI_Comm_size", None), _Place()
    if function is None or not ctypes.CDLL(None).dladdr(function, ctypes.byref(place)):
        return None
    return os.path.realpath(os.fsdecode(place.file))


def check_same_mpi(name: str, library: ctypes.CDLL, cure: str) -> None:
    ours, theirs = _mpi_of(ctypes.CDLL(MPI.__file__)), _mpi_of(library)
    if ours is not None and ours != theirs:
        uses = f"uses {theirs}" if theirs else "was built without MPI"
        raise InputError(
            f"mpi4py and {name} must use the same MPI library, but mpi4py uses {ours}, and {name} "
            f"({library._name}) {uses}. {cure}"
        )
