"""The methods by which fields and results are shown and written.

Each imports its work when it is called. Under MPI all of them are collective.
"""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FilePath: TypeAlias = str | os.PathLike[str]
Plane: TypeAlias = str | tuple[str, float]


class FieldOutput:
    def plot(
        self,
        path: FilePath | None = None,
        *,
        mesh: bool = False,
        plane: Plane | None = None,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> "Figure | None":
        """Draw the field with matplotlib, and return the figure (None on ranks other than 0).

        path: write the picture there. Without `path` and `ax`, show it if there is a screen.
        mesh: also draw the cells' edges.
        plane: where to slice a 3D mesh, as in ("y", 0.25); "x", "y" or "z" (default) is halfway.
        ax: draw into these axes.
        style: for matplotlib's `tripcolor` (`cmap`, `vmin`, `vmax`, …), or in 1D for its `plot`.
        """
        from ..io.plots import plot_field

        return plot_field(self, path, mesh, plane, ax, style)

    def show(
        self, host: str | None = None, port: int | None = None, title: str | None = None
    ) -> Any:
        """Send the field to a GLVis server. If there is none, say so once and go on.

        host, port: by default PYPROXGAL_GLVIS_HOST and PYPROXGAL_GLVIS_PORT, or localhost:19916.
        title: calls with the same title update one window. By default, the field's name.

        In Jupyter, unless a server is named, this returns a `glvis` widget instead.
        """
        from ..io.glvis import show

        return show(self, host, port, title)

    def save_glvis(self, prefix: FilePath) -> None:
        """Write MFEM's files for `glvis -m prefix.mesh -g prefix.gf`.

        If N > 1 ranks have cells, each writes its own pair of files: add `-np N` to that command.
        """
        from ..io.mfem_text import save_glvis

        save_glvis(self, prefix)


class ResultOutput:
    def plot(
        self, path: FilePath | None = None, *, mesh: bool = False, plane: Plane | None = None
    ) -> "Figure | None":
        """Draw the solution with its contact set, or the density, and the convergence history.

        The arguments and the return value are those of `Field.plot`.
        """
        from ..io.plots import plot_result

        return plot_result(self, path, mesh, plane)

    def save(self, path: FilePath) -> None:
        """Write one file for `pg.load`. If that fails or is killed, an earlier file stays whole."""
        from ..io.storage import save

        save(self, path)

    def save_paraview(self, folder: FilePath, cycle: int | None = None) -> None:
        """Write all fields on high-order cells. Open `folder/result.pvd` in ParaView.

        cycle: add the result to a series in that folder, after those with smaller numbers.
        """
        from ..io.paraview import save_paraview

        save_paraview(self, folder, cycle)
