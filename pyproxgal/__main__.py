"""Name the engine and the versions in use, and solve a problem whose answer is known."""

import argparse
import platform
import sys
from importlib.metadata import version

import pyproxgal as pg

from . import _sphere
from .engines import get_engine

# The paper's H1 error on this mesh is 8.73e-3.
_REFINEMENTS, _LARGEST_ERROR = 4, 1e-2


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m pyproxgal", description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="also write a picture of the result")
    arguments = parser.parse_args()
    engine = get_engine()
    say = print if engine.rank == 0 else lambda line: None
    packages = ["mfem", "numpy", "scipy", "pyamg" if engine.name == "serial" else "mpi4py"]
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in packages)]
    say(f"pyproxgal {pg.__version__}, engine {engine.name}, {engine.size} rank(s)")
    say(", ".join(versions + engine.versions()))
    result = pg.ObstacleProblem(pg.disk(_REFINEMENTS), lower=_sphere.obstacle).solve()
    error = result.u.h1_error(_sphere.solution, _sphere.gradient)
    say(f"Spherical obstacle: {result}")
    say(f"L2 error {result.u.l2_error(_sphere.solution):.3e}, H1 error {error:.3e}")
    if arguments.plot:
        result.plot(arguments.plot)
        say(f"Wrote {arguments.plot}")
    if not error < _LARGEST_ERROR:
        say(f"The H1 error should be below {_LARGEST_ERROR}: this installation is faulty.")
    return int(not error < _LARGEST_ERROR)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except pg.InputError as error:
        sys.exit(f"error: {error}")
