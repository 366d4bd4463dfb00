"""Draw facets and histories into matplotlib axes. Nothing here is collective."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from .._typing import Array
from .facets import Facets

LOWER, FREE, UPPER = "#0072b2", "#e6e6e6", "#d55e00"
ZONES = {
    "contact": [(1, LOWER, "on lower"), (-1, UPPER, "on upper"), (0, FREE, "free")],
    "plastic": [(1, LOWER, "plastic"), (0, FREE, "elastic")],
}
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "handlelength": 1}
_ARROWS = 22  # along the longer side
_EDGES_PER_LINE = 2000  # fewer, longer lines draw faster, up to what the renderer can take


def curve(ax: Any, facets: Facets, values: Array, **style: Any) -> None:
    """The graph of a function in 1D, with gaps where the mesh has them."""
    x = facets.x[0]
    ends = facets.corners[np.argsort(x[facets.corners].sum(axis=1))]
    order = np.take_along_axis(ends, np.argsort(x[ends], axis=1), axis=1).ravel()
    gaps = 2 + 2 * np.flatnonzero(x[order[2::2]] - x[order[1:-1:2]] > 1e-9 * np.ptp(x))
    for component in np.atleast_2d(values):
        ax.plot(
            np.insert(x[order], gaps, np.nan), np.insert(component[order], gaps, np.nan), **style
        )
    ax.margins(x=0)


def colours(ax: Any, facets: Facets, values: Array, **style: Any) -> Any:
    # Rasterized, or a PDF would hold every triangle.
    defaults = {"shading": "gouraud", "rasterized": True}
    x, y = facets.x
    image = ax.tripcolor(Triangulation(x, y, facets.corners), values, **defaults | style)
    ax.grid(False)
    ax.locator_params(nbins=5)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect="equal")
    return image


def field(ax: Any, facets: Facets, values: Array, axes: Sequence[int], **style: Any) -> None:
    """A scalar in colour, or a vector's length in colour under arrows of its part in the plane."""
    scalar = values if values.ndim == 1 else np.linalg.norm(values, axis=0)
    if np.ptp(scalar) <= 1e-12 * np.abs(scalar).max():  # do not magnify round-off
        scalar = np.full_like(scalar, scalar[0])
    image = colours(ax, facets, scalar, **style)
    ax.figure.colorbar(image, cax=_bar_axes(ax, facets))
    if values.ndim > 1 and len(values) > max(axes) and values[list(axes)].any():
        _arrows(ax, facets.x, values[list(axes)])


def _bar_axes(ax: Any, facets: Facets) -> Any:
    """Axes for a colour bar as tall as the picture, whatever that one's shape."""
    width, height = np.ptp(facets.x, axis=1)
    scale = np.clip(height / width, 0.6, 5)
    return ax.inset_axes((1 + 0.04 * scale, 0, 0.045 * scale, 1))


def _arrows(ax: Any, x: Array, vectors: Array) -> None:
    """One arrow in each square of a grid, at the point nearest to its centre."""
    extent = np.ptp(x, axis=1, keepdims=True)
    counts = np.ceil(_ARROWS * extent / extent.max())
    position = (x - x.min(axis=1, keepdims=True)) / extent * counts
    square = np.minimum(np.floor(position), counts - 1)
    order = np.argsort(np.square(position - square - 0.5).sum(axis=0))
    chosen = order[np.unique((square[0] + _ARROWS * square[1])[order], return_index=True)[1]]
    longest = np.linalg.norm(vectors[:, chosen], axis=0).max() or 1.0
    arrows = vectors[:, chosen] / longest * 0.9 * extent.max() / _ARROWS
    style = {
        "color": "white",
        "edgecolor": "black",
        "linewidth": 0.25,
        "pivot": "middle",
        "width": 0.004,
    }
    ax.quiver(*x[:, chosen], *arrows, angles="xy", scale_units="xy", scale=1, **style)


def zones(ax: Any, facets: Facets, values: Array, name: str, **style: Any) -> None:
    scale = LinearSegmentedColormap.from_list("contact", [UPPER, FREE, LOWER], 255)
    colours(ax, facets, values, **{"cmap": scale, "vmin": -1, "vmax": 1} | style)
    kinds = ZONES[name]
    keys = [Patch(color=colour, label=label) for value, colour, label in kinds if value in values]
    ax.legend(handles=keys, **BESIDE)


def obstacle(ax: Any, facets: Facets, bound: Array, touching: Array, name: str) -> None:
    """In 1D: a bound, drawn thick where it bears a force."""
    colour = LOWER if name == "lower" else UPPER
    curve(ax, facets, bound, color=colour, linewidth=1, label=name)
    if touching.any():
        style = {"color": colour, "linewidth": 6, "alpha": 0.35, "solid_capstyle": "butt"}
        curve(ax, facets, np.where(touching, bound, np.nan), label=f"on {name}", **style)


def edges(ax: Any, facets: Facets) -> None:
    if not len(facets.edges):
        return
    if len(facets.x) == 1:
        x = facets.x[0, facets.edges[:, 0]]
        ax.plot(x, 0 * x, "|", color="0.3", transform=ax.get_xaxis_transform(), markersize=10)
        return
    segments = facets.x.T[facets.edges]
    total = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()
    # Thinner on fine meshes, so that the lines leave room for the colours.
    width = float(np.clip(60 * np.ptp(facets.x, axis=1).max() / total, 0.05, 0.5))
    broken = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    step = 3 * _EDGES_PER_LINE
    lines = [broken[start : start + step] for start in range(0, len(broken), step)]
    style: dict[str, Any] = {"colors": "0.15", "linewidths": width, "capstyle": "round"}
    ax.add_collection(LineCollection(lines, rasterized=len(lines) > 10, **style), autolim=False)


def history(ax: Any, records: Sequence[dict[str, Any]], names: Sequence[str], over: str) -> None:
    """The positive values of some entries, on a logarithmic scale if they span a decade."""
    for name in names:
        rows = [(r[over], r[name]) for r in records if 0 < (r.get(name) or 0) < np.inf]
        if rows:
            marker = "o" if len(records) <= 40 else ""
            ax.semilogy(*np.transpose(rows), marker=marker, markersize=3.5, label=name)
    low, high = ax.dataLim.intervaly
    if over == "k" and high < 10 * low:  # too narrow for decades
        ax.set_yscale("linear")
    if over == "k":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    else:
        ax.set_xscale("log")
    ax.set_xlabel("iteration" if over == "k" else "unknowns")
    ax.grid(True, color=rcParams["grid.color"], alpha=0.4, linewidth=0.5)
    if len(names) > 1 and ax.lines:
        ax.legend(frameon=False)
