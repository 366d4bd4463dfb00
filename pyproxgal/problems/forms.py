"""A user's own MFEM forms under constraints."""

from typing import Any

import numpy as np

from .. import checks
from .._typing import Array, Datum, Mesh, Part
from ..constraints.base import Constraint
from ..constraints.bounds.limits import Limits
from ..engines import SERIAL, engine_of
from ..engines.arrays import view
from ..engines.notes import vertex_coordinates
from ..engines.runtime import mfem
from ..errors import InputError
from ..fem.data import evaluate
from ..fem.dirichlet import Dirichlet, dirichlet_on
from ..fem.spaces import PAIRS, Space, degrees, quadrature_degree
from ..fem.timing import at_time, unsteady
from ..mesh.boundary import Boundary
from ..mesh.domain import Domain, Quadrature, engine_for
from ..methods.iterate import Iterate
from ..methods.saddle import Saddle
from ..operators.base import Operator
from ..operators.forms import inspection
from ..operators.forms.layout import Layout
from ..operators.forms.operator import LinearOperator, NonlinearOperator
from ..results.base import BaseResult, Outcome
from .boundary import constrained, contact_on
from .bounded import BoundedProblem, bounds_on, offset_for
from .evolution import Posed
from .gradient import gradient_bound, gradient_result


def _state_of(mesh: Mesh) -> tuple[int, int]:
    """Changes when the mesh is refined or moved."""
    nodes = vertex_coordinates(mesh) if mesh.GetNodes() is None else view(mesh.GetNodes())
    return mesh.GetSequence(), hash(nodes.tobytes())


class FormProblem(BoundedProblem):
    """a(u) = b, subject to lower ≤ u ≤ upper, for MFEM forms on one H1 space.

    `a` is a `BilinearForm` or a `NonlinearForm`, and `b` a `LinearForm`. Each `solve` assembles
    them and evaluates the data anew, and leaves the forms as they were. On a vector space the data
    are vectors: a bound is ±inf in its free components, and a Dirichlet datum None.
    `boundary_lower` and `boundary_upper` are as in `ObstacleProblem`, `contact` as in
    `ContactProblem`, and `max_gradient` as in `GradientProblem`, whose kind of result it gives if
    it is the only constraint.
    """

    def __init__(
        self,
        a: Any,
        b: Any = None,
        *,
        lower: Datum = None,
        upper: Datum = None,
        dirichlet: Datum = 0,
        pair: str | None = None,
        boundary_lower: dict[Part, Datum] | None = None,
        boundary_upper: dict[Part, Datum] | None = None,
        contact: dict[Part, Datum] | None = None,
        max_gradient: Datum = None,
        comm: Any = None,
    ) -> None:
        inspection.check_kinds(a, b)
        self._a, self._b, self._comm = a, b, comm
        self._bounds, self._dirichlet = (lower, upper), dirichlet
        self._on_boundary = constrained(
            boundary_lower=boundary_lower, boundary_upper=boundary_upper
        )
        self._contact = constrained(contact=contact)
        self._max_gradient = max_gradient
        self._pair = checks.choice("pair", pair, (None, *PAIRS)) or "lumped"
        self._state: tuple[int, int] | None = None
        named = {
            "lower": lower,
            "upper": upper,
            "dirichlet": dirichlet,
            "max_gradient": max_gradient,
        }
        named |= self._on_boundary | self._contact
        self._unsteady = unsteady(named)
        self._timed = bool(self._unsteady or unsteady(named, lone=True))
        self._checked_data(0 if self._timed else dirichlet)

    def _checked_data(self, dirichlet: Datum) -> Dirichlet:
        """All that can be checked without assembling."""
        theirs = inspection.space_of(self._a)
        mesh = inspection.mesh_of(theirs)
        engine = engine_for(mesh, self._comm)
        with engine.together():
            inspection.check_space(self._a, self._b)
            for form, name in (self._a, "a"), (self._b, "b"):
                if form is not None:
                    inspection.check_integrators(form, name)
        with engine.working():
            if engine.any(self._state != _state_of(mesh)):
                self._discretize(theirs, Domain(engine, mesh, theirs.FEColl().GetOrder() + 1))
                self._mesh, self._state = mesh, _state_of(mesh)
                whole = engine is not SERIAL and engine_of(mesh) is None
                self._layout = Layout(theirs, self._space, whole)
            taken = self._boundary.named(self._on_boundary | self._contact)
            return dirichlet_on(self._space, self._boundary, dirichlet, taken)

    def _discretize(self, theirs: Any, domain: Domain) -> None:
        degree = theirs.FEColl().GetOrder()
        self._order = order = degree - degrees(domain.shapes, 0, self._pair)[1]
        if order < 1:
            raise InputError(
                f'pair="{self._pair}" needs a space of degree {degree - order + 1} or more on '
                f'these cells, and this one has degree {degree}. Raise it, or use pair="lumped".'
            )
        self._space = Space(domain, *degrees(domain.shapes, order, self._pair), theirs.GetVDim())
        self._rule = Quadrature(domain, quadrature_degree(domain, degree, order))
        self._boundary = Boundary(domain)
        if self._state is None and not self._timed:  # later, each solve sees to it
            Limits(*self._bounds, *self._space.leading).at(domain.at_nodes(self._space.bases))

    def _guess(self, initial: Any) -> Array | None:
        space = self._space
        nodes = space.domain.at_nodes(space.bases)
        if isinstance(initial, BaseResult):
            u = initial._earlier().u
            return space.flat(u.sample(nodes, extend=True)) if u.leading == space.leading else None
        if initial is None:
            return None
        return np.array(space.flat(evaluate(initial, nodes, "initial", *space.leading)))

    def _operator(self, dirichlet: Datum, initial: Any) -> Operator:
        conditions = self._checked_data(dirichlet)
        parts = self._layout, self._rule, conditions, self._a, self._b
        with self._rule.engine.working():
            if isinstance(self._a, mfem.BilinearForm):
                return LinearOperator(*parts)
            return NonlinearOperator(*parts, self._guess(initial), bool(self._contact))

    def _pose(self, time: float, initial: Any) -> Posed:
        if self._space.leading or self._contact:
            raise InputError("evolve needs a scalar u, and takes no contact.")
        data = self._dirichlet, *self._bounds, self._on_boundary, self._max_gradient
        dirichlet, lower, upper, parts, slope = at_time(data, time)
        try:
            operator = self._operator(dirichlet, initial)
        except InputError:  # a form may be dead at the start, which the mass makes up for
            operator = self._operator(dirichlet, None)

        def constraints(step: Operator) -> list[Constraint]:
            pointwise = bounds_on(step, lower, upper, self._order, self._pair, on_boundary=parts)
            return pointwise if slope is None else [*pointwise, gradient_bound(step, slope)]

        return Posed(operator, constraints, self._order, self._pair)

    def _current(self, initial: Any = None) -> Saddle:
        if self._unsteady:
            raise InputError(self._unsteady)
        operator = self._operator(self._dirichlet, initial)
        with self._rule.engine.working():
            if not self._contact and (
                offset := offset_for(operator, *self._bounds, self._on_boundary)
            ):
                operator.shift(offset)
            constraints = bounds_on(
                operator, *self._bounds, self._order, self._pair, on_boundary=self._on_boundary
            )
            if self._contact:
                positional = isinstance(operator, NonlinearOperator) and operator.positional
                constraints += contact_on(operator, self._contact["contact"], positional)
            if self._max_gradient is not None:
                constraints += [gradient_bound(operator, self._max_gradient)]
            return Saddle(operator, constraints)

    def _result(self, problem: Saddle, iterate: Iterate, outcome: Outcome) -> Any:
        alone = self._max_gradient is not None and len(problem.constraints) == 1
        return (gradient_result if alone else super()._result)(problem, iterate, outcome)
