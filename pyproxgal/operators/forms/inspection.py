"""Check forms before MFEM assembles them: it would abort, or read past the end of an array."""

import ctypes
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..._typing import Mesh
from ...engines.arrays import view
from ...engines.notes import known
from ...engines.runtime import mfem
from ...errors import InputError

_NOT_FOR_H1 = re.compile("VectorFE|CurlCurl|DivDiv")


@cache
def _size_offset() -> int:
    """Where an `mfem::Array` keeps its size, after the pointer to its entries."""
    probe = mfem.intArray(91)
    probe.SetSize(73)
    return next(i for i in range(8, 64, 4) if _integer(int(probe.this) + i) == 73)


def _integer(address: int) -> int:
    return ctypes.c_int.from_address(address).value


def _addresses(array: Any) -> list[int]:
    """The entries of an `mfem::Array` of pointers, which PyMFEM hands out opaque."""
    address = int(getattr(array, "this", array))
    size, entries = _integer(address + _size_offset()), ctypes.c_void_p.from_address(address).value
    return list((ctypes.c_size_t * size).from_address(entries)) if size and entries else []


def integrators(form: Any, getter: str) -> list[Any]:
    """Those integrators in one of a form's lists that Python knows."""
    listed = _addresses(getattr(form, getter)()) if hasattr(form, getter) else []
    kept = [*getattr(form, "_integrators", ()), *getattr(form, "_kept", ())]
    by_address = {int(item.this): item for item in kept}
    return [by_address[address] for address in listed if address in by_address]


def is_parallel(item: Any) -> bool:
    """Whether a space or a form is one of MFEM's `Par` classes."""
    return hasattr(item, "GetParMesh") or hasattr(item, "ParFESpace")


def space_of(form: Any) -> Any:
    if hasattr(form, "_space"):
        return form._space
    return form.ParFESpace() if is_parallel(form) else form.FESpace()


def mesh_of(space: Any) -> Mesh:
    mesh = known(space.GetParMesh() if is_parallel(space) else space.GetMesh())
    if not hasattr(mesh, "GetComm") and mesh.GetGlobalNE() != mesh.GetNE():
        raise InputError("The form is serial, but its mesh is a ParMesh. Use the Par classes.")
    return mesh


def check_marker(size: int, mesh: Mesh, cells: bool) -> None:
    name = "attributes" if cells else "bdr_attributes"
    attributes = getattr(mesh, name)
    needed = attributes.Max() if attributes.Size() else 0
    if size < needed or (cells and size > needed):
        raise InputError(
            f"An integrator's marker has {size} entries, but mesh.{name}.Max() is {needed}. Make "
            "it that long, and keep a reference to it for as long as the form lives."
        )


def check_kinds(a: Any, b: Any) -> None:
    if not isinstance(a, mfem.BilinearForm | mfem.NonlinearForm):
        raise InputError(
            f"a must be an MFEM BilinearForm or NonlinearForm on one H1 space, not "
            f"{type(a).__name__}. Make it with pg.BilinearForm(space) or pg.NonlinearForm(space)."
        )
    if not (b is None or isinstance(b, mfem.LinearForm)):
        raise InputError(f"b must be None or an MFEM LinearForm, not {type(b).__name__}.")


def check_space(a: Any, b: Any) -> None:
    space = space_of(a)
    name = space.FEColl().Name()
    if not re.fullmatch(r"H1(Pos|@\w)?_\dD_P\d+|Linear|Quadratic|Cubic", name):
        raise InputError(
            f"The form's space has the elements {name}, but a bound needs continuous polynomials: "
            "an H1 space. Make it with pg.h1_space."
        )
    if space.IsVariableOrder():
        raise InputError("The form's space has a variable order. Use one degree in all cells.")
    if space.GetNVDofs() != space.GetMesh().GetNV():
        raise InputError("The form's space is older than its mesh. Call space.Update().")
    if b is not None and _layout(space_of(b)) != _layout(space):
        raise InputError("a and b are forms on different spaces. Make both on the same one.")


def _layout(space: Any) -> tuple[Any, ...]:
    ordering = space.GetOrdering() if space.GetVDim() > 1 else None
    mesh = int(space.GetMesh().this)
    return mesh, space.FEColl().Name(), space.GetVDim(), ordering, space.GetVSize()


@contextmanager
def assembling(name: str) -> Iterator[None]:
    """MFEM's exceptions, and those of integrators written in Python, as errors of the input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:300]
        raise InputError(
            f"MFEM could not assemble {name}: {reason}. Check its integrators and coefficients."
        ) from error


def check_integrators(form: Any, name: str) -> None:
    """Local. Tries each integrator that Python knows on one element."""
    space = space_of(form)
    linear, bilinear = isinstance(form, mfem.LinearForm), isinstance(form, mfem.BilinearForm)
    domain, boundary, faces = (
        ("GetDLFI", "GetBLFI", "GetIFLFI")
        if linear
        else ("GetDBFI", "GetBBFI", "GetFBFI")
        if bilinear
        else ("GetDNFI", "GetBNFI", "GetInteriorFaceIntegrators")
    )
    if _addresses(getattr(form, faces)()):
        raise InputError(
            f"{name} has an interior face integrator, which couples cells across faces and ranks. "
            "Only domain and boundary integrators are supported."
        )
    if not linear and not _addresses(getattr(form, domain)()):
        raise InputError(f"{name} has no domain integrator. Add one with AddDomainIntegrator.")
    for getter in "GetDBFI", "GetBBFI", "GetBFBFI", "GetDLFI", "GetFLFI":
        markers = getattr(form, getter + "_Marker", None)
        for address in filter(None, _addresses(markers()) if markers else ()):
            check_marker(_integer(address + _size_offset()), space.GetMesh(), getter == domain)
    for getter, count, element, transformation in (
        (domain, space.GetNE(), space.GetFE, space.GetElementTransformation),
        (boundary, space.GetNBE(), space.GetBE, space.GetBdrElementTransformation),
    ):
        for integrator in integrators(form, getter):
            kind = type(integrator).__name__
            if type(integrator).__module__.startswith("mfem.") and _NOT_FOR_H1.search(kind):
                raise InputError(f"The {kind} in {name} is for vector elements, not an H1 space.")
            if count:
                needed = element(0).GetDof() * space.GetVDim()
                with assembling(name):
                    rows = _rows(form, integrator, element(0), transformation(0), needed)
                if rows != needed:
                    raise InputError(
                        f"The {kind} in {name} gives {rows} rows for an element with {needed} "
                        f"dofs. Use an integrator for a space with {space.GetVDim()} component(s)."
                    )


def _rows(form: Any, integrator: Any, element: Any, transformation: Any, dofs: int) -> int:
    if isinstance(integrator, mfem.BilinearFormIntegrator):
        matrix = mfem.DenseMatrix()
        integrator.AssembleElementMatrix(element, transformation, matrix)
        return int(matrix.Height() if matrix.Width() == dofs else matrix.Width())
    vector = mfem.Vector()
    if isinstance(form, mfem.LinearForm):
        integrator.AssembleRHSElementVect(element, transformation, vector)
    elif type(integrator).__module__.startswith("mfem."):
        state = mfem.Vector(3 * dofs)  # room for one that expects a vector space
        view(state)[:] = 0
        integrator.AssembleElementVector(element, transformation, state, vector)
    else:
        return dofs
    return int(vector.Size())
