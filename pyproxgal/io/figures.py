"""Make a matplotlib figure, and write or show it."""

import sys
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import as_path, replacing

_HEADLESS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
_DPI = 200


def picture_path(path: Any) -> Path | None:
    """Check that matplotlib is there, and that it can write a file of this name."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError as error:
        raise InputError(
            f"plot() needs matplotlib ({error}). Install it, or pyproxgal[plot]."
        ) from None
    if path is None:
        return None
    target = as_path("path", path)
    formats = FigureCanvasBase.get_supported_filetypes()
    if target.suffix[1:].lower() not in formats:
        raise InputError(
            f"Cannot tell the kind of picture from the name {target}. End it in one of "
            f"{', '.join('.' + name for name in formats)}."
        )
    return target


def new_figure(path: Path | None, size: tuple[float, float]) -> Any:
    """Only a figure that will be shown is given to pyplot, which never lets go of one."""
    from matplotlib.figure import Figure

    if path is None:
        from matplotlib import pyplot

        if pyplot.get_backend().lower() not in _HEADLESS:
            return pyplot.figure(figsize=size, layout="compressed")
    return Figure(figsize=size, layout="compressed")


def write(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=_DPI, bbox_inches="tight")


@cache
def _say_unseen() -> None:
    """Once in a run. The caller may well go on to use the figure."""
    print(
        "pyproxgal: there is no screen to show the picture on. Write it to a file, as in "
        'plot("picture.png").',
        file=sys.stderr,
    )


def present(figure: Any) -> None:
    if figure.canvas.manager is None:
        _say_unseen()
        return
    pyplot = sys.modules["matplotlib.pyplot"]
    if "inline" not in pyplot.get_backend():
        pyplot.show()
        return

    # Jupyter shows open figures when the cell ends. One that is the cell's value would come twice.
    def display_once() -> None:
        del figure._ipython_display_
        pyplot.close(figure)
        sys.modules["IPython.display"].display(figure)

    figure._ipython_display_ = display_once
