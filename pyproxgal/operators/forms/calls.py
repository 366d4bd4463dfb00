"""MFEM's assembly of a user's forms, as local arrays. The forms are left as they were."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._typing import Array, Sparse
from ...engines import Engine
from ...engines.arrays import int_array, integers, to_scipy, view
from ...engines.runtime import mfem
from .inspection import assembling, integrators, is_parallel, space_of


def _sorted(matrix: Any) -> Sparse:
    copy = to_scipy(matrix)
    copy.sort_indices()
    return copy


def matrix_of(form: Any) -> Sparse:
    """Through a new form that borrows the integrators, and so has no state and no options.

    The user's may be assembled already, partially, or with static condensation.
    """
    with assembling("a"):
        twin = mfem.BilinearForm(space_of(form), form, 1)
        twin.Assemble(0)
        twin.Finalize(0)
        return _sorted(twin.SpMat())


def vector_of(form: Any, engine: Engine, parts: bool) -> Array:
    """`parts` says that the ranks have serial meshes, which would each count a point source."""
    space = space_of(form)
    with engine.together(), assembling("b"):
        twin = mfem.LinearForm(space, form)
        twin.Assemble()
        load = view(twin).copy()
    for integrator in integrators(form, "GetDLFI_Delta") if parts else ():
        dofs, values = _point_source(space, integrator)
        load[dofs] -= values * (1 - 1 / max(engine.sum(float(len(dofs) > 0)), 1))
    return load


def _point_source(space: Any, integrator: Any) -> tuple[list[int], Array]:
    centre, values = mfem.Vector(), mfem.Vector()
    integrator.GetDeltaCenter(centre)
    found, cells, points = space.GetMesh().FindPoints([view(centre).tolist()], False)
    if not found:
        return [], np.zeros(0)
    transformation = space.GetElementTransformation(cells[0])
    transformation.SetIntPoint(points[0])
    integrator.AssembleDeltaElementVect(space.GetFE(cells[0]), transformation, values)
    return list(space.GetElementVDofs(cells[0])), view(values).copy()


class NonlinearCalls:
    """A `NonlinearForm` works on true dofs. Their residuals go to the local dofs that they are."""

    def __init__(self, form: Any) -> None:
        self._form, space = form, space_of(form)
        restriction = space.GetRestrictionMatrix()
        self._size = space.GetVSize()
        self._true = slice(None) if restriction is None else to_scipy(restriction).indices
        if form.Height() != space.GetTrueVSize():
            form.Update()

    @contextmanager
    def _at(self, local: Array) -> Iterator[Any]:
        """The true dofs, while the form has no essential ones: it would zero their rows."""
        essential = integers(self._form.GetEssentialTrueDofs())
        values = local[self._true]
        x = mfem.Vector(len(values))
        view(x)[:] = values
        self._form.SetEssentialTrueDofs(int_array([]))
        try:
            with assembling("a"):
                yield x
        finally:
            self._form.SetEssentialTrueDofs(int_array(essential))

    def residual(self, local: Array) -> Array:
        residual = np.zeros(self._size)
        with self._at(local) as x:
            y = mfem.Vector(x.Size())
            self._form.Mult(x, y)
            residual[self._true] = view(y)
        return residual

    def gradient(self, local: Array) -> Sparse:
        with self._at(local) as x:
            if is_parallel(self._form):
                return _sorted(self._form.GetLocalGradient(x))
            if isinstance(self._true, slice):
                return _sorted(self._form.GetGradientMatrix(x))
            # Unfinalized, it is not yet reduced to the true dofs of a nonconforming mesh.
            matrix = mfem.Opr2SparseMatrix(self._form.GetGradient(x, False))
            matrix.Finalize(0)
            return _sorted(matrix)
