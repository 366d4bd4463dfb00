"""Pictures of fields and results. All ranks sample their cells, and rank 0 draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._typing import Array
from ..errors import InputError
from ..fem.functions import Function
from ..mesh.domain import Domain, Points
from . import figures
from .facets import Facets, facets

_AXES = ("x", "y", "z")
_TITLES = {
    "u": "$u$",
    "u_tilde": r"$\tilde u$",
    "psi": r"$\psi$",
    "contact": "contact set",
    "filtered_density": "filtered density",
}
_DENSITY = {"cmap": "gray_r", "vmin": 0, "vmax": 1}


class Chart(NamedTuple):
    title: str
    records: Sequence[dict[str, Any]]
    names: list[str]  # the entries that are drawn
    over: str = "k"


class Picture(NamedTuple):
    """What a result wants drawn."""

    fields: dict[str, Function]
    charts: list[Chart]
    bounds: Mapping[
        str, Callable[[Points], Array]
    ]  # in 1D: drawn with u, thick where "contact" says


class _View:
    """The plane of a picture, and the facets in it."""

    def __init__(self, domain: Domain, path: Any, mesh: bool, plane: Any) -> None:
        self._domain, self._mesh = domain, bool(mesh)
        domain.engine.agree()  # callbacks run in a `together` block
        with domain.engine.together():
            self._plane = self._checked(plane)
            self.path = figures.picture_path(path) if domain.engine.rank == 0 else None
        self.axes = [a for a in range(domain.dim) if self._plane is None or a != self._plane[0]]

    def _checked(self, plane: Any) -> tuple[int, float] | None:
        if self._domain.dim < 3:
            if plane is not None:
                raise InputError(f"plane slices a 3D mesh, and this one is {self._domain.dim}D.")
            return None
        plane = "z" if plane is None else plane
        name, position = (
            plane if isinstance(plane, tuple | list) and len(plane) == 2 else (plane, None)
        )
        if not isinstance(name, str) or name not in _AXES:
            raise InputError(
                f'plane must be "x", "y", "z" or a pair like ("z", 0.5), not {plane!r}.'
            )
        axis = _AXES.index(name)
        low, high = self._domain.box[:, axis]
        position = (
            (low + high) / 2 if position is None else checks.real("plane's position", position)
        )
        margin = 1e-7 * (high - low)
        if not low - margin <= position <= high + margin:
            raise InputError(
                f"The plane {name} = {position:g} misses the mesh, which spans {low:g} to {high:g}."
            )
        self._where = f" at ${name}$ = {0 if abs(position) < margin else position:.4g}"
        # A plane along the cells' faces is moved into the cells on one side.
        return axis, min(position + margin, high - margin)

    def sample(self, *functions: Any) -> Facets | None:
        engine = self._domain.engine
        with engine.working():
            found = facets(self._domain, functions, self._plane, self._mesh)
        with engine.together():
            if found is not None and not len(found.corners):
                raise InputError("The plane passes between the mesh's cells. Choose another.")
        if found is not None:
            self._extent = np.ptp(found.x, axis=1)
        return found

    def height(self, width: float) -> float:
        """The height of a panel of this width, in inches."""
        if len(self.axes) == 1:
            return 0.7 * width
        x, y = self._extent
        return float(np.clip(y / x, 0.15, 1.3) * width)

    def draw(self, ax: Any, found: Facets, name: str, values: Any, **style: Any) -> None:
        from . import panels

        if len(self.axes) == 1:
            panels.curve(ax, found, values, **style)
        elif name == "contact":
            panels.contact(ax, found, values, **style)
        else:
            plain = name.endswith("density") and "norm" not in style
            panels.field(ax, found, values, self.axes, **(_DENSITY if plain else {}) | style)
        panels.edges(ax, found)
        ax.set_title(_TITLES.get(name, name) + (self._where if self._plane else ""))
        for label, axis in zip((ax.set_xlabel, ax.set_ylabel), self.axes, strict=False):
            label(f"${_AXES[axis]}$")

    def finish(self, figure: Any, show: bool = True) -> None:
        if self.path is not None:
            figures.write(figure, self.path)
        elif show:
            figures.present(figure)


def plot_field(
    field: Function, path: Any, mesh: bool, plane: Any, ax: Any, style: dict[str, Any]
) -> Any:
    view = _View(field.domain, path, mesh, plane)
    found = view.sample(field.at)
    with field.domain.engine.together():
        if found is None:
            return None
        if ax is None:
            width = 4.2 if view.height(1) > 0.6 else 6.5
            figure = figures.new_figure(view.path, (width + 1.4, view.height(width) + 0.9))
        elif hasattr(ax, "tripcolor"):
            figure = ax.figure.figure  # the whole of it, if the axes are in a subfigure
        else:
            raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        try:
            view.draw(ax or figure.add_subplot(), found, field.name, found.values[0], **style)
        except (AttributeError, TypeError, ValueError) as error:
            if not style:
                raise
            raise InputError(
                f"plot takes path, mesh, plane and ax, and passed {', '.join(style)} on to "
                f"matplotlib, which says: {str(error)[:200]}"
            ) from error
        view.finish(figure, show=ax is None)
        return figure


def plot_result(picture: Picture, path: Any, mesh: bool, plane: Any) -> Any:
    fields, charts, bounds = picture
    domain = next(iter(fields.values())).domain
    view = _View(domain, path, mesh, plane)
    found = view.sample(*(field.at for field in fields.values()), *bounds.values())
    with domain.engine.together():
        if found is None:
            return None
        from . import panels

        values = dict(zip([*fields, *bounds], found.values, strict=True))
        shown = ["u"] if bounds else list(fields)
        figure, pictures, graphs = _layout(view, len(shown), len(charts))
        for ax, name in zip(pictures, shown, strict=True):
            style = {"color": "black", "label": "$u$", "zorder": 3} if bounds else {}
            view.draw(ax, found, name, values[name], **style)
        for name in bounds:
            touching = values["contact"] == (1 if name == "lower" else -1)
            panels.obstacle(pictures[0], found, values[name], touching, name)
            pictures[0].legend(**panels.BESIDE)
        for ax, chart in zip(graphs, charts, strict=True):
            panels.history(ax, chart.records, chart.names, chart.over)
            ax.set_title(chart.title)
        view.finish(figure)
        return figure


def _layout(view: _View, pictures: int, charts: int) -> tuple[Any, list[Any], list[Any]]:
    """Wide pictures go above the charts, and others beside them."""
    if view.height(1) < 0.6:
        heights = [view.height(6.5)] * pictures + [2.2]
        figure = figures.new_figure(view.path, (8, sum(heights) + 0.85 * len(heights)))
        grid = figure.add_gridspec(len(heights), charts, height_ratios=heights)
        places = [grid[i, :] for i in range(pictures)] + [grid[-1, i] for i in range(charts)]
    else:
        count = pictures + charts
        columns = 2 if count == 4 else count
        rows = count // columns
        size = 4.2 * columns, rows * (max(view.height(3), 2.4) + 0.8)
        figure = figures.new_figure(view.path, size)
        grid = figure.add_gridspec(rows, columns)
        places = [grid[i] for i in range(count)]
    axes = [figure.add_subplot(place) for place in places]
    return figure, axes[:pictures], axes[pictures:]
