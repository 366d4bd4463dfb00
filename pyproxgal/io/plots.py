"""Pictures of fields and results. All ranks sample their cells, and rank 0 draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._typing import Array
from ..errors import InputError
from ..fem.functions import Function
from ..fem.patches import SurfaceFunction
from ..mesh.domain import Domain, Points
from . import figures
from .facets import Facets, facets
from .skins import Skin, skins

_AXES = ("x", "y", "z")
_TITLES = {
    "u": "$u$",
    "u_tilde": r"$\tilde u$",
    "psi": r"$\psi$",
    "contact": "contact set",
    "plastic": "plastic zone",
    "filtered_density": "filtered density",
    "boundary_multiplier": "multiplier on the boundary",
    "von_mises": "von Mises stress",
}
# A deformation below the first share of the body's size is magnified to about the second.
_VISIBLE, _MAGNIFIED = 0.01, 0.04
_BAND = 0.12  # the height of the pressure beside a body, relative to its size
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
    # In 1D: drawn with u, thick where "contact" says.
    bounds: Mapping[str, Callable[[Points], Array]]
    displacement: Function | None = None  # the fields are drawn on the body that it deforms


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
        elif name in panels.ZONES:
            panels.zones(ax, found, values, name, **style)
        else:
            own = (
                _DENSITY if name.endswith("density") else {"vmin": 0} if name == "von_mises" else {}
            )
            panels.field(ax, found, values, self.axes, **({} if "norm" in style else own) | style)
        panels.edges(ax, found)
        ax.set_title(_TITLES.get(name, name) + (self._where if self._plane else ""))
        for label, axis in zip((ax.set_xlabel, ax.set_ylabel), self.axes, strict=False):
            label(f"${_AXES[axis]}$")

    def draw_skins(self, ax: Any, found: list[Skin], name: str, along: bool, **style: Any) -> None:
        """`along` looks along the plane's axis, and else at the load."""
        from . import skin_panels

        skin_panels.draw(ax, found, self._plane[0] if along and self._plane else None, **style)
        ax.set_title(_TITLES.get(name, name))

    def finish(self, figure: Any, show: bool = True) -> None:
        if self.path is not None:
            figures.write(figure, self.path)
        elif show:
            figures.present(figure)


def plot_field(
    field: Function, path: Any, mesh: bool, plane: Any, ax: Any, style: dict[str, Any]
) -> Any:
    view = _View(field.domain, path, mesh, plane)
    on_faces = skins(field) if isinstance(field, SurfaceFunction) else None
    found = view.sample(field.at) if on_faces is None else None
    with field.domain.engine.together():
        if field.domain.engine.rank != 0:
            return None
        if ax is None:
            width = 4.2 if found is None or view.height(1) > 0.6 else 6.5
            height = 3.2 if found is None else view.height(width)
            figure = figures.new_figure(view.path, (width + 1.4, height + 0.9))
        elif hasattr(ax, "tripcolor"):
            figure = ax.figure.figure  # the whole of it, if the axes are in a subfigure
        else:
            raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        try:
            axes = ax or figure.add_subplot()
            if found is not None:
                view.draw(axes, found, field.name, found.values[0], **style)
            elif on_faces is not None:
                view.draw_skins(axes, on_faces, field.name, plane is not None, **style)
        except (AttributeError, TypeError, ValueError) as error:
            if not style or isinstance(error, InputError):
                raise
            raise InputError(
                f"plot takes path, mesh, plane and ax, and passed {', '.join(style)} on to "
                f"matplotlib, which says: {str(error)[:200]}"
            ) from error
        view.finish(figure, show=ax is None)
        return figure


def plot_result(picture: Picture, path: Any, mesh: bool, plane: Any) -> Any:
    fields, charts, bounds, displacement = picture
    domain = next(iter(fields.values())).domain
    on_faces = {
        n: skins(f, displacement) for n, f in fields.items() if isinstance(f, SurfaceFunction)
    }
    inside = {name: f for name, f in fields.items() if name not in on_faces}
    if plane is None and domain.dim == 3 and on_faces:
        loads = next(iter(on_faces.values()))
        plane = domain.engine.allgather(_through(loads) if loads else None)[0]
    view = _View(domain, path, mesh, plane)
    moves = [] if displacement is None else [displacement.at]
    found = view.sample(*(field.at for field in inside.values()), *bounds.values(), *moves)
    with domain.engine.together():
        if found is None:
            return None
        from . import panels, skin_panels

        values = dict(zip([*inside, *bounds], found.values, strict=False))
        shown = ["u"] if bounds else list(inside)
        figure, pictures, graphs = _layout(view, len(shown), len(on_faces) + len(charts))
        if moves:
            size, moved = np.ptp(found.x, axis=1).max(), found.values[-1][view.axes]
            centre = moved.mean(axis=1, keepdims=True)
            scale = _magnification(np.ptp(moved, axis=1).max() / size)
            found = found._replace(x=found.x + centre + scale * (moved - centre))
        for ax, name in zip(pictures, shown, strict=True):
            style = {"color": "black", "label": "$u$", "zorder": 3} if bounds else {}
            view.draw(ax, found, name, values[name], **style)
            if moves:
                times = "" if scale == 1 else f" × {scale:g}"
                ax.set_title(f"{ax.get_title()}, deformed{times}")
            for loads in on_faces.values() if moves and domain.dim == 2 else ():
                skin_panels.bands(ax, loads, scale, centre, _BAND * size)
        for name in bounds:
            touching = values["contact"] == (1 if name == "lower" else -1)
            panels.obstacle(pictures[0], found, values[name], touching, name)
            pictures[0].legend(**panels.BESIDE)
        for ax, (name, loads) in zip(graphs, on_faces.items(), strict=False):
            view.draw_skins(ax, loads, name, False)
        for ax, chart in zip(graphs[len(on_faces) :], charts, strict=True):
            panels.history(ax, chart.records, chart.names, chart.over)
            ax.set_title(chart.title)
        view.finish(figure)
        return figure


def _through(loads: list[Skin]) -> tuple[str, float]:
    """The plane through the peak of a load that comes closest to holding the normal there."""
    skin = max(loads, key=lambda skin: np.abs(skin.values).max())
    size = np.abs(skin.values)
    top = np.flatnonzero(size >= (1 - 1e-6) * size.max())
    peak = top[np.argmin(np.square(skin.x[:, top].T - skin.x[:, top].mean(axis=1)).sum(axis=1))]
    axis = min((1, 0, 2), key=lambda axis: round(abs(skin.normals[axis, peak]), 1))
    return _AXES[axis], float(skin.x[axis, peak])


def _magnification(share: float) -> float:
    """1, 2 or 5 times a power of ten."""
    if not 1e-14 < share < _VISIBLE:
        return 1.0
    decade = 10 ** np.floor(np.log10(_MAGNIFIED / share))
    return float(
        max(step * decade for step in (1, 2, 5) if step * decade <= 1.001 * _MAGNIFIED / share)
    )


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
