"""The functions that a result is made of, as users see them."""

import math
import numbers
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Datum, FilePath, Mesh, Plane
from ..errors import InputError
from ..fem.data import evaluate
from ..fem.functions import Holder, gradient_of
from ..fem.samples import from_array
from ..fem.tensors import row_by_row
from ..mesh.domain import Block, Points, Quadrature

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Field(Holder):
    """A scalar or vector function on a mesh. It keeps its own copy of the mesh.

    Under MPI the methods are collective. Those that draw or write import their work when called.
    """

    @classmethod
    def from_vertices(cls, mesh: Mesh, values: Any) -> "Field":
        """The continuous field that is linear along each edge, with these values at the vertices.

        `values` has the shape (vertices,) or (vertices, components), in the order of
        `mesh.GetVertexArray()`; under MPI, for this rank's part. As a bound, it may have ±inf.
        """
        return cls(from_array(mesh, values, on_vertices=True))

    @classmethod
    def from_cells(cls, mesh: Mesh, values: Any) -> "Field":
        """The field that is constant in each cell. `values` is as in `from_vertices`."""
        return cls(from_array(mesh, values, on_vertices=False))

    def __call__(self, x: Any) -> Any:
        """Values at points x of shape (dim, n) or (dim, ...), or at one point of shape (dim,)."""
        f, dim = self._function, self._function.domain.dim
        with f.domain.engine.together():
            try:
                points = np.array(x, dtype=float, ndmin=1)
            except (TypeError, ValueError):
                raise InputError(f"A field takes points of shape ({dim}, n), not {x!r}.") from None
            if dim == 1 and len(points) != 1 and points.ndim == 1:
                points = points[None]
            if len(points) != dim or not np.isfinite(points).all():
                raise InputError(
                    f"A field on a {dim}D mesh takes finite points of shape ({dim}, n), "
                    f"but got shape {points.shape}."
                )
        values = f.lookup(points.reshape(dim, -1), extend=False)
        return values.reshape(f.leading + points.shape[1:])[()]

    def integral(self) -> Any:
        """The integral over the domain; an array for a vector field."""
        rule = self._function.quadrature()
        total = rule.integrate(self._function.at(rule))
        return total if self._function.leading else float(total)

    def l2_error(self, exact: Datum = 0) -> float:
        """The L2 norm of the difference from a datum."""
        return float(np.sqrt(self._squared_error(self._error_rule(), exact)))

    def _error_rule(self) -> Quadrature:
        return Quadrature(self._function.domain, 2 * self._function.degree + 3)

    def _squared_error(self, rule: Quadrature, exact: Datum) -> float:
        f = self._function
        difference = f.at(rule) - evaluate(exact, rule, "exact", *f.leading)
        return float(np.sum(rule.integrate(np.square(difference, out=difference))))

    def h1_error(self, exact: Datum = 0, gradient: Datum = None) -> float:
        """The full H1 norm, cell by cell, of the difference from a datum with this gradient.

        The gradient may be left out for constants, or for a field. That of a vector field has a
        row for each component.
        """
        rule, own = self._error_rule(), gradient_of(self._function)
        total = self._squared_error(rule, exact)
        if gradient is None:
            entries = exact if isinstance(exact, tuple | list | np.ndarray) else [exact]
            if isinstance(exact, Field):
                gradient = exact.gradient
            elif all(isinstance(entry, numbers.Real) for entry in np.array(entries, object).flat):
                gradient = 0
            else:
                raise InputError(
                    "h1_error needs the gradient, unless exact is a constant or a field."
                )
        elif self._function.leading:
            gradient = row_by_row(gradient, *self._function.leading, rule.domain.dim)
        expected, local = rule.cut(evaluate(gradient, rule, "gradient", *own.leading)), 0.0
        for g, _, span in rule.chunks(rule.domain.dim * math.prod(own.leading)):
            values = own.at(Points(rule.domain, [Block(g, span, rule.rules[g].points)]))
            difference = values.reshape(expected[g][:, span].shape) - expected[g][:, span]
            local += np.einsum("ieq,ieq,eq->", difference, difference, rule.cell_weights[g][span])
        return float(np.sqrt(total + rule.engine.sum(local)))

    @cached_property
    def gradient(self) -> "Field":
        """A vector field that jumps between cells. For a vector u, component a·dim + i is ∂uₐ/∂xᵢ.

        For a field like `u_tilde` it is that of the interpolant.
        """
        return Field(gradient_of(self._function))

    @property
    def grid_function(self) -> Any:
        """An MFEM grid function on this rank's mesh. It interpolates a field like `u_tilde`."""
        return self._function.grid_function

    @property
    def coefficient(self) -> Any:
        """An MFEM coefficient, for meshes whose cells are numbered as the problem's."""
        return self._function.coefficient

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

        return plot_field(self._function, path, mesh, plane, ax, style)

    def show(
        self, host: str | None = None, port: int | None = None, title: str | None = None
    ) -> Any:
        """Send the field to a GLVis server. If there is none, say so once and go on.

        host, port: by default PYPROXGAL_GLVIS_HOST and PYPROXGAL_GLVIS_PORT, or localhost:19916.
        title: calls with the same title update one window. By default, the field's name.

        In Jupyter, unless a server is named, this returns a `glvis` widget instead.
        """
        from ..io.glvis import show

        return show(self._function, host, port, title)

    def save_glvis(self, prefix: FilePath) -> None:
        """Write MFEM's files for `glvis -m prefix.mesh -g prefix.gf`.

        If N > 1 ranks have cells, each writes its own pair of files: add `-np N` to that command.
        """
        from ..io.mfem_text import save_glvis

        save_glvis(self._function, prefix)

    def __repr__(self) -> str:
        f = self._function
        return f"<Field {f.name} on {f.domain.cells} cells in {f.domain.dim}D>"
