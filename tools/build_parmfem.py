"""Build a parallel PyMFEM from packages alone, into a new conda environment.

    python3 tools/build_parmfem.py PREFIX

conda-forge supplies MFEM 4.8 with MPICH and hypre. PyPI's wheel `mfem` supplies the serial half of
PyMFEM, and its source package the SWIG interfaces of the parallel half. Only those wrappers are
compiled. They merely convert arguments, so they go without optimization, and share one precompiled
header. It needs `micromamba`, and Linux on x86-64.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

VERSION = "4.8.0.1"
CONDA_PACKAGES = ["python=3.11", "pip", "mfem=4.8=mpi_mpich*", "mpi4py", "clangxx", "swig=4.3"]
PYTHON_PACKAGES = [f"mfem=={VERSION}", "setuptools>=80"]
# These need MFEM's miniapps or libraries that this build of MFEM lacks, or are not modules.
SKIPPED = {"auxiliary", "dist_solver", "navier_solver", "schwarz", "gslib", "pumi", "strumpack"}
SKIPPED |= {"sidredatacollection", "istream_typemap", "ostream_typemap"}
# With mpi4py.h ahead of every `using namespace mfem`, whose names would make its own ambiguous.
HEADER = """
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <mpi4py/mpi4py.h>
#include "mfem.hpp"
"""
# MPICH never gives up the core in these calls, which hypre repeats until a message arrives. With
# more ranks than cores, the tests then run several times slower. They preload this cure.
YIELDING = """
#include <mpi.h>
#include <unistd.h>
static int unless(int code, int *done) { if (!*done) usleep(1); return code; }
int MPI_Test(MPI_Request *r, int *done, MPI_Status *s)
{ return unless(PMPI_Test(r, done, s), done); }
int MPI_Testall(int n, MPI_Request *r, int *done, MPI_Status *s)
{ return unless(PMPI_Testall(n, r, done, s), done); }
int MPI_Iprobe(int rank, int tag, MPI_Comm comm, int *done, MPI_Status *s)
{ return unless(PMPI_Iprobe(rank, tag, comm, done, s), done); }
int MPI_Probe(int rank, int tag, MPI_Comm comm, MPI_Status *s)
{ int code, done; while (!(code = MPI_Iprobe(rank, tag, comm, &done, s)) && !done); return code; }
"""


def run(*command: object, cwd: Path | None = None) -> None:
    """Run a command, and show its output only if it fails."""
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")


def create_environment(prefix: Path) -> None:
    if not shutil.which("micromamba"):
        sys.exit("This build needs micromamba.")
    channel = ["--override-channels", "--channel", "conda-forge"]
    run("micromamba", "create", "--yes", "--prefix", prefix, *channel, *CONDA_PACKAGES)
    run(prefix / "bin" / "python", "-m", "pip", "install", "--only-binary=mfem", *PYTHON_PACKAGES)


def unpack_source(folder: Path) -> Path:
    """PyMFEM's source package, made ready for SWIG."""
    options = ["--no-deps", "--no-binary", "mfem", "--no-build-isolation", "--dest", folder]
    run(sys.executable, "-m", "pip", "download", *options, f"mfem=={VERSION}")
    with tarfile.open(folder / f"mfem-{VERSION}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    source = folder / f"mfem-{VERSION}"
    # The interfaces ask these macros which headers MFEM has.
    include = Path(sys.prefix, "include", "mfem")
    stems = (str(path.relative_to(include).with_suffix("")) for path in include.rglob("*.hpp"))
    macros = (f"#define FILE_EXISTS_{re.sub('[/-]', '_', stem).upper()}\n" for stem in stems)
    (source / "mfem" / "common" / "existing_mfem_headers.i").write_text("".join(macros))
    return source


def compile_wrappers(folder: Path) -> None:
    import mpi4py
    import numpy

    prefix = Path(sys.prefix)
    paths = [prefix / "include", prefix / "include" / "mfem", mpi4py.get_include()]
    includes = [f"-I{path}" for path in paths]
    swig = ["swig", "-c++", "-python", "-fastproxy", "-olddefs", "-keyword", *includes]
    clang = ["clang++", "-std=c++17", "-O0", "-w", "-fPIC", *includes]
    clang += [f"-I{numpy.get_include()}", f"-I{sysconfig.get_path('include')}"]
    clang += ["-DSWIG_TYPE_TABLE=PyMFEM", "-DTARGET_PY3", "-DMPICH_SKIP_MPICXX"]
    link = ["-shared", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-lmfem", "-lHYPRE", "-lmpi"]
    (folder / "all.hpp").write_text(HEADER)
    run(*clang, "-fpch-instantiate-templates", "-c", "all.hpp", "-o", "all.pch", cwd=folder)

    def build(name: str) -> None:
        run(*swig, f"{name}.i", cwd=folder)
        files = [f"{name}_wrap.cxx", "-o", f"_{name}{sysconfig.get_config_var('EXT_SUFFIX')}"]
        run(*clang, "-include-pch", "all.pch", *files, *link, cwd=folder)

    names = sorted({path.stem for path in folder.glob("*.i")} - SKIPPED)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(build, names))


def compile_yielding(folder: Path) -> None:
    (folder / "yielding.c").write_text(YIELDING)
    lib = Path(sys.prefix, "lib")
    flags = ["-shared", "-fPIC", f"-I{sys.prefix}/include", f"-L{lib}", f"-Wl,-rpath,{lib}"]
    run("clang", *flags, "yielding.c", "-lmpi", "-o", lib / "libyielding.so", cwd=folder)


def install(folder: Path) -> None:
    target = Path(sysconfig.get_path("platlib"), "mfem", "_par")
    for path in [*folder.glob("*.so"), *folder.glob("*.py")]:
        shutil.copy(path, target)
    run(sys.executable, "-m", "compileall", target)
    run(sys.executable, "-c", "import mfem.par")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    prefix = Path(sys.argv[1]).resolve()
    if Path(sys.prefix).resolve() != prefix:
        print(f"Installing MFEM, MPICH and the compilers in {prefix}", flush=True)
        create_environment(prefix)
        os.environ["PATH"] = f"{prefix / 'bin'}{os.pathsep}{os.environ['PATH']}"
        os.execvp("python", ["python", __file__, str(prefix)])
    print("Compiling PyMFEM's wrappers, which takes a few minutes", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        wrappers = unpack_source(Path(folder)) / "mfem" / "_par"
        compile_wrappers(wrappers)
        install(wrappers)
        compile_yielding(Path(folder))


if __name__ == "__main__":
    main()
