"""Keep the garbage collector from sweeping PyMFEM's and SciPy's many objects in vain."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Pause the collector, and then hide what was imported from it: a fifth of a short run.

    That hides the program's own objects too, so it is done only at the start of a script, which
    has not loaded MFEM itself and is not interactive.
    """
    collecting = gc.isenabled()
    starting = not ({"mfem", "IPython"} & sys.modules.keys() or hasattr(sys, "ps1"))
    gc.disable()
    try:
        yield
        if starting:
            gc.freeze()
    finally:
        if collecting:
            gc.enable()
