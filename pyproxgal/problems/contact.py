"""An elastic body against rigid ones."""

from typing import Any

from .. import checks
from .._typing import Datum, Mesh, Part
from ..constraints.contact.constraint import Contact
from ..errors import InputError
from ..fem.dirichlet import Dirichlet
from ..fem.spaces import Space
from ..linalg.dense import join
from ..mesh.domain import Domain, engine_for
from ..methods.iterate import Iterate
from ..methods.saddle import Saddle
from ..operators.elasticity.loads import Loads
from ..operators.elasticity.operator import Elasticity
from ..results.base import Outcome
from ..results.contact import ContactResult
from .base import Problem
from .limits import check_discretization


class ContactProblem(Problem[ContactResult]):
    """Linear elasticity (in 2D, plane strain) in frictionless contact with rigid bodies.

    `contact` is {part: d}, where d is the signed distance from a rigid body, positive outside it,
    or a list of such. The constraint is d + ∇d·u ≥ 0 at that part's nodes. `lame` is (λ, μ), and
    `order` the degree of u. `fixed` is a part, a list of parts or {part: components}, and
    `displacement`, `traction` and `force` (in total) are {part: vector}.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int = 1,
        *,
        lame: Datum,
        contact: dict[Part, Datum],
        fixed: Any = None,
        displacement: dict[Part, Datum] | None = None,
        body_force: Datum = None,
        traction: dict[Part, Datum] | None = None,
        force: dict[Part, Any] | None = None,
        comm: Any = None,
    ) -> None:
        engine, dim = engine_for(mesh, comm), mesh.Dimension()
        order = checks.integer("order", order, 1)
        if dim == 1:
            raise InputError(
                "ContactProblem needs a 2D or 3D mesh. For a bar against a stop, use "
                "ObstacleProblem with boundary_lower or boundary_upper."
            )
        check_discretization(engine, mesh, order, "lumped", dim)
        with engine.working():
            # NURBS geometry takes the degree of u, so that u's nodes lie exactly on its surface.
            space = Space(Domain(engine, mesh, order), order, order, dim)
            loads = Loads(body_force, traction, force)
            self._body = body = Elasticity(space, lame, fixed, displacement, loads)
            self._contact = Contact(body, contact, body.loose, space.whole.scatter(body.load))
            # The unknown is u less a rigid motion, which may exceed the deformation by far.
            self._rest = join(space.whole.gather(self._contact.rest))
            given = body.dirichlet
            moved = given.fixed * space.nodes(given.unknowns).pick(space.cells(self._rest))
            body.dirichlet = Dirichlet(
                space, given.boundary, given.unknowns, given.fixed, given.values - moved
            )
            self._saddle = Saddle(body, self._contact.constraints(from_rest=True))

    def _result(self, problem: Saddle, iterate: Iterate, outcome: Outcome) -> ContactResult:
        pressure = self._contact.outcome(*map(problem.parts, (iterate.latent, iterate.multiplier)))
        displacement = self._body.function(iterate.u + self._rest)
        return ContactResult(displacement, self._body.stress(iterate.u), pressure, outcome)

    def _check_accuracy(self, problem: Saddle, result: ContactResult) -> None:
        with problem.engine.working():
            self._contact.warn_if_overlapping(result._displacement)
