"""Loops compiled by numba, with their machine code kept on disk.

Compiling takes a second or so once on each machine, so a kernel serves only large arrays. Each
has a twin from NumPy, SciPy or PyAMG for small ones, and `pays` chooses by size alone, so that a
run repeats exactly.

numba's own cache starts its whole compiler before it loads anything, which costs every process
0.4 s and 50 MB. A kernel here is a C function of plain pointers, which LLVM loads in milliseconds.
"""

import ctypes
import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array, Sparse

LEAST_WORK = 400_000
_ENTRY = "kernel"
_DIGEST_BYTES = 32
_AT_HAND = r"llvm\..*|sqrt|exp|log|log1p|expm1|pow"  # functions that every process has


def pays(work: int) -> bool:
    """Whether a loop over this many entries is worth a kernel."""
    return work >= LEAST_WORK


def arrays_of(matrix: Sparse) -> tuple[Array, Array, Array]:
    """A CSR matrix as a kernel takes it: the rows' starts, the columns and the entries."""
    return matrix.indptr, matrix.indices, np.ascontiguousarray(matrix.data)


def shorten(count: int, *arrays: Array) -> None:
    """Give back, in place, the room that a kernel did not fill. No views of it may exist."""
    for array in arrays:
        array.resize(count, refcheck=False)


class Kernel:
    """Decorates a function of integers, floats and C-contiguous arrays that returns an integer.

    Inside, an array is a pointer: it takes one flat index, unchecked, and has no length. The
    function may not allocate, raise, or use globals that can change.
    """

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function
        self._loaded: dict[tuple[Any, ...], Any] = {}

    def __call__(self, *arguments: Any) -> int:
        key = tuple(a.dtype.char if isinstance(a, np.ndarray) else type(a) for a in arguments)
        if key not in self._loaded:
            self._loaded[key] = _load(self._function, tuple(map(_kind, arguments)))
        return self._loaded[key](*map(_to_c, arguments))


def _kind(argument: Any) -> str:
    if isinstance(argument, np.ndarray):
        return "*" + argument.dtype.name
    return "float64" if isinstance(argument, float) else "int64"


def _to_c(argument: Any) -> Any:
    if not isinstance(argument, np.ndarray):
        return argument
    if not argument.flags.c_contiguous:
        raise ValueError("a kernel takes contiguous arrays")
    return argument.ctypes.data


def _load(function: Callable[..., int], kinds: tuple[str, ...]) -> Callable[..., int]:
    import llvmlite.binding as llvm

    scalars: dict[str, Any] = {"float64": ctypes.c_double, "int64": ctypes.c_int64}
    types = [scalars.get(kind, ctypes.c_void_p) for kind in kinds]
    name = _file_name(function, kinds)
    code = name and _read(name)
    if not code:
        compiled = _compile(function, kinds)
        code = _machine_code(compiled)
        if code is None:
            prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *types)
            return lambda *values: prototype(compiled.address)(*values)
        if name:
            _write(name, code)
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    # numba's calling convention: a status, with places for the result and for an exception.
    prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *types)
    entry = prototype(linker.get_function_address(_ENTRY))

    def call(*values: Any, _owner: Any = linker) -> int:
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        if entry(ctypes.byref(result), ctypes.byref(exception), *values):
            raise RuntimeError(f"the kernel {function.__name__} failed")
        return result.value

    return call


def _compile(function: Callable[..., int], kinds: tuple[str, ...]) -> Any:
    import numba

    types = [getattr(numba.types, kind.lstrip("*")) for kind in kinds]
    pairs = zip(types, kinds, strict=True)
    signature = numba.int64(*(numba.types.CPointer(t) if "*" in k else t for t, k in pairs))
    return numba.cfunc(signature, error_model="numpy", fastmath={"contract"})(function)


def _machine_code(compiled: Any) -> bytes | None:
    """An object file; None if the function needs numba's runtime, and so cannot stand alone."""
    import llvmlite.binding as llvm

    # The wrapper around it reports exceptions, for which it needs the runtime.
    text = re.sub(r'(?ms)^define [^\n]*@"?cfunc\..*?^}', "", compiled.inspect_llvm())
    try:
        module = llvm.parse_assembly(text)
        entry = module.get_function(compiled.native_name.removeprefix("cfunc."))
    except (RuntimeError, NameError):
        return None
    if [argument.name for argument in entry.arguments][:2] != ["retptr", "excinfo"]:
        return None
    declared = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    for name in declared:
        if not re.fullmatch(_AT_HAND, name) and len(re.findall(rf"@{re.escape(name)}\b", text)) > 1:
            return None
    entry.name = _ENTRY
    return _machine().emit_object(module)


@cache
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # some platforms do not tell
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    """A new one each time, since a linker takes it over."""
    import llvmlite.binding as llvm

    triple, cpu, features = _processor()
    relocation = "pic" if triple.startswith("p") else "default"  # as numba does on PowerPC
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _file_name(function: Callable[..., int], kinds: tuple[str, ...]) -> str | None:
    """It changes with all that the code depends on. A cluster's nodes may share the folder."""
    import numba

    try:
        sources = [Path(file).read_bytes() for file in (inspect.getfile(function), __file__)]
    except OSError:
        return None
    key = repr((sources, kinds, numba.__version__, _processor()))
    return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "pyproxgal")
        return
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pyproxgal")


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:  # LLVM would abort on a damaged file
                return code
    return None


def _write(name: str, code: bytes) -> None:
    """Into the first folder that takes it, whole or not at all: ranks may write at once."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                Path(scratch, name).write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(Path(scratch, name), folder / name)
            return
