"""Meshes and exact solutions that several test files share."""

from pathlib import Path

import numpy as np

import pyproxgal as pg
from pyproxgal import _sphere as sphere

__all__ = ["sphere"]

PAIRS = ["broken", "bubble", "continuous", "lumped"]
DATA = Path(pg.mfem.__file__).parent / "external" / "ser" / "data"
ROOT = Path(__file__).parent.parent


def _mixed(n):
    """The unit square as a checkerboard of quads and pairs of triangles."""
    mesh = pg.mfem.Mesh(2, (n + 1) ** 2, 0, 0, 2)
    for j, i in np.ndindex(n + 1, n + 1):
        mesh.AddVertex(i / n, j / n)
    for j, i in np.ndindex(n, n):
        a = j * (n + 1) + i
        if (i + j) % 2:
            mesh.AddQuad(a, a + 1, a + n + 2, a + n + 1)
        else:
            mesh.AddTriangle(a, a + 1, a + n + 2)
            mesh.AddTriangle(a, a + n + 2, a + n + 1)
    mesh.FinalizeTopology()
    mesh.Finalize(True, True)
    return mesh


def _hanging(mesh):
    mesh.EnsureNCMesh(True)
    mesh.GeneralRefinement(pg.mfem.intArray(list(range(0, mesh.GetNE(), 3))))
    return mesh


def _curved(n):
    """The unit square, with its inside warped."""
    mesh = pg.mfem.Mesh.MakeCartesian2D(n, n, pg.mfem.Element.QUADRILATERAL, True)
    mesh.SetCurvature(3)
    x = mesh.GetNodes().GetDataArray().reshape(-1, 2)
    x += 0.06 * np.prod(np.sin(np.pi * x * (1, 2)), axis=1, keepdims=True)
    return mesh


_Mesh, _Element = pg.mfem.Mesh, pg.mfem.Element
# Meshes of the unit interval, square or cube, with n cells across: name -> (dim, maker).
MESHES = {
    "segment": (1, pg.interval),
    "quad": (2, lambda n: pg.rectangle(n, n)),
    "triangle": (2, lambda n: pg.rectangle(n, n, cell="triangle")),
    "mixed": (2, _mixed),
    "curved": (2, _curved),
    "hanging quad": (2, lambda n: _hanging(_Mesh.MakeCartesian2D(n, n, _Element.QUADRILATERAL))),
    "hanging triangle": (2, lambda n: _hanging(_Mesh.MakeCartesian2D(n, n, _Element.TRIANGLE))),
    "hex": (3, lambda n: pg.box(n, n, n)),
    "tet": (3, lambda n: pg.box(n, n, n, cell="tet")),
    "wedge": (3, lambda n: _Mesh.MakeCartesian3D(n, n, n, _Element.WEDGE)),
    "hanging hex": (3, lambda n: _hanging(_Mesh.MakeCartesian3D(n, n, n, _Element.HEXAHEDRON))),
}


def lumps(name, order):
    return order == 1 or name.split()[-1] in ("segment", "quad", "hex", "curved")


class Wave:
    """u = 2 + sin(k·x), which is smooth and far from zero."""

    def __init__(self, dim):
        self.k = np.array([2.0, 1.3, -1.7])[:dim]

    def u(self, x):
        return 2 + np.sin(self.k @ x)

    def gradient(self, x):
        return self.k[:, None] * np.cos(self.k @ x)

    def load(self, x):
        return self.k @ self.k * np.sin(self.k @ x)


class Ball:
    """u = max(r² − a², 0)² ≥ 0, in contact on the ball r ≤ a, with multiplier 8a² there."""

    def __init__(self, dim, radius=0.55):
        self.dim, self.a2 = dim, radius**2

    def _excess(self, x):
        return np.maximum((x**2).sum(axis=0) - self.a2, 0)

    def u(self, x):
        return self._excess(x) ** 2

    def gradient(self, x):
        return 4 * self._excess(x) * x

    def multiplier(self, x):
        return 8 * self.a2 * (self._excess(x) == 0)

    def load(self, x):
        """Continuous across the free boundary."""
        excess = self._excess(x)
        return -(4 * self.dim * excess + 8 * (excess + self.a2))


def rate(coarse, fine):
    return np.log2(coarse / fine)


def last_iterate(problem, **options):
    try:
        return problem.solve(**options)
    except pg.ConvergenceError as error:
        return error.result
