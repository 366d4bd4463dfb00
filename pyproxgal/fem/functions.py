"""Functions on a mesh: what a result is made of."""

import numbers
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, Datum
from ..engines import SERIAL, engine_of
from ..engines.arrays import nodal_view
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.basis import Basis, collection, nodal_basis
from ..mesh.cells import check_kind, describe_point, nodal_family
from ..mesh.domain import Block, Domain, Points, Quadrature
from ..mesh.locate import NEAR, Locator
from ..results.output import FieldOutput
from .data import evaluate


class Field(FieldOutput):
    """A scalar or vector function on a mesh. Results hold fields; users do not construct them.

    Under MPI the methods are collective. A field keeps its own copy of the mesh.
    """

    def __init__(
        self,
        domain: Domain,
        name: str,
        degree: int,
        values: Callable[[Points], Array] | None,
        components: int | None = None,
    ) -> None:
        self._domain = domain
        self._name = name
        self._degree = degree  # of the polynomials that represent it well
        self._values = values
        self._leading = () if components is None else (components,)

    def _at(self, points: Points) -> Array:
        """Values at points of the field's own domain."""
        assert self._values is not None
        return self._values(points)

    def __call__(self, x: Any) -> Any:
        """Values at points x of shape (dim, n) or (dim, ...), or at one point of shape (dim,)."""
        dim = self._domain.dim
        with self._domain.engine.together():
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
        values = self._lookup(points.reshape(dim, -1), extend=False)
        return values.reshape(self._leading + points.shape[1:])[()]

    def _sample(self, points: Points, extend: bool = False) -> Array:
        """Values at points of any domain. `extend` continues the field beyond its mesh."""
        engine = self._domain.engine
        engine.agree()
        if points.domain.dim != self._domain.dim:
            raise InputError(
                f"A field on a {self._domain.dim}D mesh is no datum for a {points.domain.dim}D one."
            )
        if not engine.any(not self._domain.has_cells_of(points.domain)):
            return self._at(Points(self._domain, points.blocks))
        return self._lookup(points.coordinates(), extend)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._domain)

    def _lookup(self, x: Array, extend: bool) -> Array:
        """Ask the ranks whose boxes hold a point, and keep the answer from the nearest cell."""
        engine = self._domain.engine
        asked = self._route(x)
        questions = engine.exchange({rank: x[:, columns] for rank, columns in asked.items()})
        gathered = np.hstack([x[:, :0], *questions.values()])
        points, order, distances = self._locator.find(gathered)
        found = np.zeros((*self._leading, gathered.shape[1]))
        found[..., order] = self._at(points)
        ends = np.cumsum([question.shape[1] for question in questions.values()], dtype=int)
        replies = zip(np.split(found, ends, axis=-1), np.split(distances, ends), strict=True)
        answers = engine.exchange(dict(zip(questions, replies, strict=False)))
        values, best = np.zeros((*self._leading, x.shape[1])), np.full(x.shape[1], np.nan)
        for rank, (found, distances) in answers.items():
            better = ~(distances >= best[asked[rank]])
            columns = asked[rank][better]
            values[..., columns], best[columns] = found[..., better], distances[better]
        with engine.together():
            outside = np.flatnonzero(best > NEAR)
            if len(outside) and not extend:
                raise InputError(
                    f"The point {describe_point(x[:, outside[0]])} lies outside the mesh of the "
                    f"field {self._name}."
                )
        return values

    def _route(self, x: Array) -> dict[int, Array]:
        boxes = self._domain.engine.allgather(self._domain.local_box)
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

    def _quadrature(self) -> Quadrature:
        return Quadrature(self._domain, 2 * self._degree + 3)

    def integral(self) -> Any:
        """The integral over the domain; an array for a vector field."""
        rule = self._quadrature()
        total = rule.integrate(self._at(rule))
        return total if self._leading else float(total)

    def l2_error(self, exact: Datum = 0) -> float:
        """The L2 norm of the difference from a datum."""
        return float(np.sqrt(self._squared_error(self._quadrature(), exact)))

    def _squared_error(self, rule: Quadrature, exact: Datum) -> float:
        difference = self._at(rule) - evaluate(exact, rule, "exact", *self._leading)
        return float(np.sum(rule.integrate(np.square(difference, out=difference))))

    def h1_error(self, exact: Datum = 0, gradient: Datum = None) -> float:
        """The full H1 norm, cell by cell, of the difference from a datum with this gradient.

        The gradient may be left out for a number, or for a field on the same mesh.
        """
        if self._leading:
            raise InputError("h1_error takes a scalar field.")
        rule = self._quadrature()
        total = self._squared_error(rule, exact)
        if gradient is None and not isinstance(exact, numbers.Real):
            expected = self._gradient_of(exact, rule)
        else:
            gradient = 0 if gradient is None else gradient
            expected = rule.cut(evaluate(gradient, rule, "gradient", self._domain.dim))
        polynomial = self._polynomial()
        local = 0.0
        for g, _, span in rule.chunks(self._domain.dim**2):
            difference = polynomial._gradient(g, span, rule.rules[g].points) - expected[g][:, span]
            local += np.einsum("ieq,ieq,eq->", difference, difference, rule.cell_weights[g][span])
        return float(np.sqrt(total + self._domain.engine.sum(local)))

    def _gradient_of(self, other: Datum, rule: Quadrature) -> list[Array]:
        same = isinstance(other, Field) and other._domain.has_cells_of(self._domain)
        if self._domain.engine.any(not same):
            raise InputError(
                "h1_error needs the gradient, unless exact is a field on the same mesh."
            )
        polynomial = other._polynomial()
        return [polynomial._gradient(*block) for block in rule.blocks]

    def _polynomial(self) -> "PolynomialField":
        """The field itself if it is a polynomial in each cell, and else its interpolant."""
        return interpolate(self, "L2", self._degree)

    @cached_property
    def grid_function(self) -> Any:
        """An MFEM grid function on this rank's mesh. It interpolates a field like `u_tilde`."""
        return self._polynomial().grid_function

    @cached_property
    def coefficient(self) -> Any:
        """An MFEM coefficient, for meshes whose cells are numbered as the problem's."""
        return _FieldCoefficient(self._domain, self._values, self.grid_function)

    def __repr__(self) -> str:
        return f"<Field {self._name} on {self._domain.cells} cells in {self._domain.dim}D>"


class PolynomialField(Field):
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
        self._family = family  # of the MFEM collection that holds it
        self._bases = bases
        self._coefficients = coefficients

    def _at(self, points: Points) -> Array:
        parts = [
            self._bases[g].evaluate(self._coefficients[g][..., cells, :], reference)
            for g, cells, reference in points.blocks
        ]
        return join(parts, self._leading)

    def _gradient(self, g: int, cells: Any, reference: Array) -> Array:
        """The physical gradient, (dim, ..., cells, points)."""
        inverse = self._domain.groups[g].metric(reference, cells)[0]
        slopes = self._bases[g].gradient(self._coefficients[g][..., cells, :], reference)
        return np.einsum("kieq,k...eq->i...eq", inverse, slopes)

    def _polynomial(self) -> "PolynomialField":
        return self

    @cached_property
    def grid_function(self) -> Any:
        domain, engine = self._domain, self._domain.engine
        elements = collection(self._family, self._degree, domain.dim)
        function = engine.grid_function(engine.space(domain.mesh, elements, *self._leading))
        function._mesh = domain.mesh
        for group, basis, values in zip(
            domain.groups, self._bases, self._coefficients, strict=True
        ):
            target = nodal_basis(group.shape, self._degree, self._family)
            values = values if target is basis else basis.evaluate(values, target.nodes)
            nodal_view(function)[:, group.dofs(function.FESpace())] = values
        return function

    @cached_property
    def coefficient(self) -> Any:
        kind = mfem.VectorGridFunctionCoefficient if self._leading else mfem.GridFunctionCoefficient
        coefficient = kind(self.grid_function)
        coefficient._function = self.grid_function
        return coefficient


class _FieldCoefficient(mfem.PyCoefficient):
    def __init__(self, domain: Domain, values: Any, interpolant: Any) -> None:
        super().__init__()
        self._domain, self._values, self._interpolant = domain, values, interpolant

    def Eval(self, transformation: Any, point: Any) -> float:
        if transformation.ElementType != mfem.ElementTransformation.ELEMENT:
            return float(self._interpolant.GetValue(transformation, point))
        group, place = (int(a[transformation.ElementNo]) for a in self._domain.cell_places)
        reference = np.array([(point.x, point.y, point.z)[: self._domain.dim]])
        block = Block(group, slice(place, place + 1), reference)
        return float(self._values(Points(self._domain, [block], SERIAL))[0])


def interpolate(field: Field, family: str, degree: int) -> PolynomialField:
    """The polynomial in each cell that agrees with a field at the nodes of a family."""
    domain = field._domain
    bases = [nodal_basis(group.shape, degree, family) for group in domain.groups]
    nodes = domain.at_nodes(bases)
    values = nodes.cut(field._at(nodes))
    return PolynomialField(domain, field._name, family, degree, bases, values, *field._leading)


def field_of(function: Any) -> PolynomialField:
    """A copy of an MFEM grid function as a field."""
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
    return PolynomialField(domain, "grid function", *family, bases, values, components)
