"""Draw functions on the boundary into matplotlib axes. Nothing here is collective."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from .._typing import Array
from ..errors import InputError
from . import panels
from .facets import Facets
from .skins import Skin, joined

_AXES = "xyz"
_MARGIN = 0.35  # around the loaded zone, relative to its size


def draw(ax: Any, skins: Sequence[Skin], axis: int | None, **style: Any) -> None:
    """The zone where the function is not zero: a graph in 2D, and a view along an axis in 3D."""
    if len(skins[0].x) == 3:
        _view(ax, skins, facing(skins) if axis is None else axis, **style)
    else:
        _graph(ax, skins, **style)


def facing(skins: Sequence[Skin]) -> int:
    """The axis along which the most of the load is seen."""
    seen = [np.abs(skin.normals) @ (np.abs(skin.values) + 1e-300) for skin in skins]
    return int(np.argmax(np.sum(seen, axis=0)))


def _window(x: Array, loaded: Array) -> Array:
    """(axes, 2): limits around some of the points."""
    low, high = x[:, loaded].min(axis=1), x[:, loaded].max(axis=1)
    margin = _MARGIN * (high - low).max() or np.inf
    x = x.mean(axis=1, keepdims=True) * -1e-5 + x * (1 + 1e-5)  # keep the ticks at the ends
    return np.transpose(
        [np.maximum(low - margin, x.min(axis=1)), np.minimum(high + margin, x.max(axis=1))]
    )


def _loaded(skins: Sequence[Skin]) -> list[Skin]:
    return [skin for skin in skins if skin.values.any()] or list(skins)


def _graph(ax: Any, skins: Sequence[Skin], **style: Any) -> None:
    """Each part against the coordinate along which its load is spread."""
    windows, names = [], []
    for skin in _loaded(skins):
        axis = int(np.argmax(np.ptp(skin.x[:, skin.loaded], axis=1)))
        name, x = f"${_AXES[axis]}$", skin.x[axis]
        own = {"color": (panels.LOWER, panels.UPPER)[axis > 0 and len(skins) > 1]}
        own |= {} if name in names else {"label": f"along {name}"}
        names.append(name)
        if len(skin.x) == 1:
            ax.plot(x, skin.values, "o", **own | style)
            continue
        # Pieces that face away from the load lie behind it.
        towards = skin.normals[:, skin.loaded].mean(axis=1) @ skin.normals > -0.3
        pieces = skin.corners[(towards | skin.loaded)[skin.corners].any(axis=1)]
        broken = lambda values: np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        ax.plot(
            broken(x[pieces]),
            broken(skin.values[pieces]),
            **{"solid_capstyle": "round"} | own | style,
        )
        windows.append(_window(x[None], skin.loaded)[0])
    if windows and np.ptp(windows) > 0:
        ax.set_xlim(np.min(windows), np.max(windows))
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    ax.locator_params(nbins=5)
    ax.set_xlabel(" or ".join(sorted(set(names))))
    if len(set(names)) > 1:
        ax.legend(frameon=False)


def _view(ax: Any, skins: Sequence[Skin], axis: int, **style: Any) -> None:
    axes, whole = [a for a in range(3) if a != axis], joined(skins)
    seen = whole.corners[np.abs(whole.normals[axis][whole.corners]).max(axis=1) > 0.02]
    if not len(seen):
        raise InputError(f"Along {_AXES[axis]} these faces are seen on edge. Choose another plane.")
    x, used = whole.x[axes], np.unique(seen)
    window = _window(x[:, used], whole._replace(values=whole.values[used]).loaded)
    inside: Any = ((x >= window[:, :1]) & (x <= window[:, 1:])).all(axis=0)
    seen = seen[inside[seen].any(axis=1)]
    seen = seen[np.argsort(np.abs(whole.values)[seen].max(axis=1), kind="stable")]  # loads on top
    used, numbers = np.unique(seen, return_inverse=True)
    facets = Facets(x[:, used], numbers.reshape(-1, 3), [], seen[:0, :2])
    own: dict[str, Any] = {"cmap": "Oranges"}
    if whole.values.min() >= 0 and "norm" not in style:
        own["vmin"] = 0
    panels.field(ax, facets, whole.values[used], axes, **own | style)
    ax.set(
        xlim=window[0], ylim=window[1], xlabel=f"${_AXES[axes[0]]}$", ylabel=f"${_AXES[axes[1]]}$"
    )


def bands(ax: Any, skins: Sequence[Skin], scale: float, centre: Array, height: float) -> None:
    """In 2D: the function as a band outside the deformed body, at most so high."""
    peak = max(np.abs(skin.values).max() for skin in skins)
    for skin in skins if peak else ():
        foot = skin.x + centre + scale * (skin.moves - centre)
        top = foot + height * skin.values / peak * skin.normals
        a, b = skin.corners[skin.loaded[skin.corners].any(axis=1)].T
        quads = np.transpose([foot[:, a], foot[:, b], top[:, b], top[:, a]], (2, 0, 1))
        ax.add_collection(PolyCollection(list(quads), color=panels.UPPER, linewidth=0.3))
    (x0, y0), (x1, y1) = ax.dataLim.get_points()
    ax.set(xlim=(x0, x1), ylim=(y0, y1))
