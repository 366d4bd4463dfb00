"""The engine's own spaces and forms, so that one script serves every engine."""

from functools import cache
from typing import Any

from ... import checks
from ..._typing import Mesh
from ...engines import SERIAL, engine_of
from ...engines.runtime import mfem
from ...errors import InputError
from ...mesh.basis import collection
from ...mesh.distribute import split
from ...mesh.domain import engine_for
from .inspection import check_marker, is_parallel

_HIGHEST_DEGREE = 64
_ADDERS = "AddDomainIntegrator", "AddBoundaryIntegrator", "AddBdrFaceIntegrator"


def h1_space(mesh: Mesh, degree: int = 1, components: int = 1, *, comm: Any = None) -> Any:
    """MFEM's H1 space, with a node's components adjacent. Under MPI a whole mesh is distributed."""
    engine = engine_for(mesh, comm)
    if checks.integer("degree", degree, 1) > _HIGHEST_DEGREE:
        raise InputError(f"degree={degree} is above the limit of {_HIGHEST_DEGREE}.")
    components = checks.integer("components", components, 1)
    if engine is not SERIAL and engine_of(mesh) is None:
        mesh = split(engine, mesh)[0]
    space = engine.space(mesh, collection("H1", int(degree), mesh.Dimension()), components)
    space._mesh = mesh
    return space


@cache
def _keeping(base: Any) -> Any:
    """A form that keeps its integrators and markers alive, which PyMFEM's do not all do."""

    def adder(name: str) -> Any:
        def add(self: Any, integrator: Any, *marker: Any) -> None:
            if marker and isinstance(marker[0], mfem.intArray):
                mesh = self._space.GetMesh()
                check_marker(marker[0].Size(), mesh, "Domain" in name)
            getattr(base, name)(self, integrator, *marker)
            self._kept += [integrator, *marker]

        return add

    methods = {name: adder(name) for name in _ADDERS if hasattr(base, name)}
    return type(base.__name__, (base,), methods)


def _form(name: str, space: Any) -> Any:
    if not isinstance(space, mfem.FiniteElementSpace):
        raise InputError(f"{name} takes a space from pg.h1_space, not {type(space).__name__}.")
    form = _keeping(getattr(mfem, "Par" + name if is_parallel(space) else name))(space)
    form._space, form._kept = space, []
    return form


def BilinearForm(space: Any) -> Any:
    """MFEM's `BilinearForm`, or its `ParBilinearForm` on a parallel space."""
    return _form("BilinearForm", space)


def NonlinearForm(space: Any) -> Any:
    """MFEM's `NonlinearForm`, or its `ParNonlinearForm` on a parallel space."""
    return _form("NonlinearForm", space)


def LinearForm(space: Any) -> Any:
    """MFEM's `LinearForm`, or its `ParLinearForm` on a parallel space."""
    return _form("LinearForm", space)
