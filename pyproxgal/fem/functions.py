"""Functions on a mesh: polynomials in each cell, and what is computed from them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..engines import SERIAL, engine_of
from ..engines.arrays import nodal_view
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.basis import Basis, collection, nodal_basis
from ..mesh.cells import check_kind, describe_point, nodal_family
from ..mesh.domain import Block, Domain, Points, Quadrature
from ..mesh.locate import NEAR, Locator

_USED: ContextVar[list["Function"] | None] = ContextVar("used", default=None)


@contextmanager
def watching() -> Iterator[list["Function"]]:
    """Lists the functions that users' callables and coefficients evaluate in the block."""
    used: list[Function] = []
    token = _USED.set(used)
    try:
        yield used
    finally:
        _USED.reset(token)


def _note(function: "Function") -> None:
    if (used := _USED.get()) is not None:
        used.append(function)


class Function:
    """A scalar or vector function on a domain. Only `at` is local; the rest is collective."""

    links = 0  # how many earlier results its own result keeps alive, through its bounds

    def __init__(
        self,
        domain: Domain,
        name: str,
        degree: int,
        values: Callable[[Points], Array] | None,
        components: int | None = None,
    ) -> None:
        self.domain = domain
        self.name = name
        self.degree = degree  # of the polynomials that represent it well
        self._values = values
        self.leading = () if components is None else (components,)

    def at(self, points: Points) -> Array:
        """Values at points of the field's own domain."""
        assert self._values is not None
        _note(self)
        return self._values(points)

    def sample(self, points: Points, extend: bool = False) -> Array:
        """Values at points of any domain. `extend` continues the field beyond its mesh."""
        engine = self.domain.engine
        engine.agree()
        if points.domain.dim != self.domain.dim:
            raise InputError(
                f"A field on a {self.domain.dim}D mesh is no datum for a {points.domain.dim}D one."
            )
        if not engine.any(not self.domain.has_cells_of(points.domain)):
            return self.at(Points(self.domain, points.blocks))
        return self.lookup(points.coordinates(), extend)

    @cached_property
    def _locator(self) -> Locator:
        """Shared by the functions on a domain, such as the steps of a run in time."""
        if self.domain.locator is None:
            self.domain.locator = Locator(self.domain)
        return self.domain.locator

    def lookup(self, x: Array, extend: bool) -> Array:
        """Ask the ranks whose boxes hold a point, and keep the answer from the nearest cell."""
        engine = self.domain.engine
        _note(self)
        asked = self._route(x)
        questions = engine.exchange({rank: x[:, columns] for rank, columns in asked.items()})
        gathered = np.hstack([x[:, :0], *questions.values()])
        points, order, distances = self._locator.find(gathered)
        found = np.zeros((*self.leading, gathered.shape[1]))
        found[..., order] = self.at(points)
        ends = np.cumsum([question.shape[1] for question in questions.values()], dtype=int)
        replies = zip(np.split(found, ends, axis=-1), np.split(distances, ends), strict=True)
        answers = engine.exchange(dict(zip(questions, replies, strict=False)))
        values, best = np.zeros((*self.leading, x.shape[1])), np.full(x.shape[1], np.nan)
        for rank, (found, distances) in answers.items():
            better = ~(distances >= best[asked[rank]])
            columns = asked[rank][better]
            values[..., columns], best[columns] = found[..., better], distances[better]
        with engine.together():
            outside = np.flatnonzero(best > NEAR)
            if len(outside) and not extend:
                raise InputError(
                    f"The point {describe_point(x[:, outside[0]])} lies outside the mesh of the "
                    f"field {self.name}."
                )
        return values

    def _route(self, x: Array) -> dict[int, Array]:
        boxes = self.domain.engine.allgather(self.domain.local_box)
        if len(boxes) == 1:
            return {0: np.arange(x.shape[1])}
        asked = {}
        unasked = np.ones(x.shape[1], dtype=bool)
        for rank, (low, high) in enumerate(boxes):
            if (low <= high).all():
                margin = 2 * NEAR * (high - low)
                asked[rank] = ((low - margin <= x.T) & (high + margin >= x.T)).all(axis=1)
                unasked &= ~asked[rank]
        return {rank: np.flatnonzero(inside | unasked) for rank, inside in asked.items()}

    def quadrature(self) -> Quadrature:
        """The rule for its integrals."""
        return self.domain.rule_for(self.degree)

    def polynomial(self) -> "Polynomial":
        """The function itself if it is a polynomial in each cell, and else its interpolant."""
        return interpolate(self, "L2", self.degree)

    @cached_property
    def grid_function(self) -> Any:
        """An MFEM grid function on this rank's mesh. It interpolates a field like `u_tilde`."""
        return self.polynomial().grid_function

    @cached_property
    def coefficient(self) -> Any:
        """An MFEM coefficient, for meshes whose cells are numbered as the problem's."""
        if self.leading:
            return self.polynomial().coefficient
        bare = Function(self.domain, self.name, self.degree, self._values)  # holds no cycle
        return _FunctionCoefficient(self.domain, bare.at, self.grid_function)


class Holder:
    """What users see of a function. As a datum, it stands for that function."""

    def __init__(self, function: Function) -> None:
        self._function = function


class Polynomial(Function):
    """A field given by its coefficients in each cell, one (..., cells, functions) array a group."""

    def __init__(
        self,
        domain: Domain,
        name: str,
        family: str,
        degree: int,
        bases: Sequence[Basis],
        coefficients: Sequence[Array],
        components: int | None = None,
    ) -> None:
        super().__init__(domain, name, degree, None, components)
        self.family = family  # of the MFEM collection that holds it
        self.bases = bases
        self.coefficients = coefficients

    def at(self, points: Points) -> Array:
        parts = [
            self.bases[g].evaluate(self.coefficients[g][..., cells, :], reference)
            for g, cells, reference in points.blocks
        ]
        return join(parts, self.leading)

    def gradient(self, g: int, cells: Any, reference: Array) -> Array:
        """The physical gradient, (dim, ..., cells, points)."""
        inverse = self.domain.groups[g].metric(reference, cells)[0]
        slopes = self.bases[g].gradient(self.coefficients[g][..., cells, :], reference)
        return np.einsum("kieq,k...eq->i...eq", inverse, slopes)

    def polynomial(self) -> "Polynomial":
        return self

    @cached_property
    def grid_function(self) -> Any:
        domain, engine = self.domain, self.domain.engine
        elements = collection(self.family, self.degree, domain.dim)
        function = engine.grid_function(engine.space(domain.mesh, elements, *self.leading))
        function._mesh = domain.mesh
        for group, basis, values in zip(domain.groups, self.bases, self.coefficients, strict=True):
            target = nodal_basis(group.shape, self.degree, self.family)
            values = values if target is basis else basis.evaluate(values, target.nodes)
            nodal_view(function)[:, group.dofs(function.FESpace())] = values
        return function

    @cached_property
    def coefficient(self) -> Any:
        kind = mfem.VectorGridFunctionCoefficient if self.leading else mfem.GridFunctionCoefficient
        coefficient = kind(self.grid_function)
        coefficient._function = self.grid_function
        return coefficient


class _FunctionCoefficient(mfem.PyCoefficient):
    def __init__(self, domain: Domain, values: Any, interpolant: Any) -> None:
        super().__init__()
        self.domain, self._values, self._interpolant = domain, values, interpolant

    def Eval(self, transformation: Any, point: Any) -> float:
        if transformation.ElementType != mfem.ElementTransformation.ELEMENT:
            return float(self._interpolant.GetValue(transformation, point))
        group, place = (int(a[transformation.ElementNo]) for a in self.domain.cell_places)
        reference = np.array([(point.x, point.y, point.z)[: self.domain.dim]])
        block = Block(group, slice(place, place + 1), reference)
        return float(self._values(Points(self.domain, [block], SERIAL))[0])


def interpolate(field: Function, family: str, degree: int) -> Polynomial:
    """The polynomial in each cell that agrees with a field at the nodes of a family."""
    domain = field.domain
    bases = [nodal_basis(group.shape, degree, family) for group in domain.groups]
    nodes = domain.at_nodes(bases)
    values = nodes.cut(field.at(nodes))
    return Polynomial(domain, field.name, family, degree, bases, values, *field.leading)


def gradient_of(field: Function) -> Function:
    """Of its `polynomial`, in each cell. That of a vector has ∂uₐ/∂xᵢ as component a·dim + i."""
    domain, polynomial = field.domain, field.polynomial()
    if any(b is not nodal_basis(b.shape, b.degree, polynomial.family) for b in polynomial.bases):
        polynomial = interpolate(polynomial, polynomial.family, polynomial.degree)  # no bubbles
    count = domain.dim * (field.leading or (1,))[0]

    def values(points: Points) -> Array:
        parts = [np.moveaxis(polynomial.gradient(*block), 0, -3) for block in points.blocks]
        return join([part.reshape(count, *part.shape[-2:]) for part in parts], (count,))

    return Function(domain, f"gradient of {field.name}", field.degree, values, count)


def broken(domain: Domain, name: str, degree: int, values: Sequence[Array]) -> Polynomial:
    """The polynomial with these values at the nodes of each group's "L2" basis."""
    bases = [nodal_basis(group.shape, degree, "L2") for group in domain.groups]
    return Polynomial(domain, name, "L2", degree, bases, values)


def function_of(function: Any) -> Polynomial:
    """A copy of an MFEM grid function as a function."""
    space = function.FESpace()
    mesh = space.GetMesh()
    if hasattr(mfem, "ParMesh") and isinstance(function, mfem.ParGridFunction):
        mesh = function.ParFESpace().GetParMesh()
    mesh = getattr(function, "_mesh", mesh)  # our own know their mesh with its notes
    check_kind(mesh)
    if mesh.NURBSext is None and function.Size() != (
        SERIAL.space(mesh, space.FEColl(), space.GetVDim()).GetVSize()
    ):
        raise InputError("The grid function is older than its mesh. Update its space, then itself.")
    engine = engine_of(mesh) or SERIAL
    degree = int(engine.max(space.GetMaxElementOrder()))
    domain = Domain(engine, mesh, degree)
    width = function.VectorDim() if mesh.GetNE() else space.GetVDim()
    family = nodal_family(function)
    if family is None:
        source = mfem.VectorGridFunctionCoefficient(function)
        function = SERIAL.grid_function(
            SERIAL.space(mesh, collection("L2", degree, domain.dim), width)
        )
        function.ProjectCoefficient(source)
        family = ("L2", degree)
    bases = [nodal_basis(group.shape, family[1], family[0]) for group in domain.groups]
    nodal = nodal_view(function) if width > 1 else nodal_view(function)[0]
    values = [nodal[..., group.dofs(function.FESpace())] for group in domain.groups]
    components = width if width > 1 else None
    return Polynomial(domain, "grid function", *family, bases, values, components)
