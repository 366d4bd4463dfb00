"""Constraints on the boundary, as any problem with bounds takes them."""

from typing import Any

import numpy as np

from ..constraints.boundary.bounds import BoundaryBounds
from ..constraints.boundary.nodal import AtNodes
from ..constraints.bounds.fields import Solution
from ..constraints.contact.constraint import Contact, Touching
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.boundary import parts_of
from ..methods.iterate import Iterate
from ..methods.saddle import Saddle
from ..operators.base import Operator
from ..operators.diffusion.estimator import Barriers
from ..operators.elasticity.supports import loose_pieces, unresisted
from ..results.base import Outcome
from ..results.boundary import BoundaryResult
from ..results.bounded import Result


def constrained(**keywords: Any) -> dict[str, dict[Any, Any]]:
    """{keyword: {part: datum}}, without what is None or empty."""
    given = {name: parts_of(parts, name) for name, parts in keywords.items()}
    given = {
        name: {p: d for p, d in parts.items() if d is not None} for name, parts in given.items()
    }
    return {name: parts for name, parts in given.items() if parts}


def contact_on(operator: Operator, given: Any, positional: bool) -> list[AtNodes]:
    """For any operator on displacements, or on deformed positions."""
    space, whole = operator.space, operator.space.whole
    if space.components != space.domain.dim:
        raise InputError(
            f"contact needs a displacement with {space.domain.dim} components, and this space has "
            f"{space.components}. For a scalar, use boundary_lower or boundary_upper."
        )
    origin = space.positions(whole).T.ravel() if positional else np.zeros(whole.size)
    loose, load = loose_pieces(operator.dirichlet), np.zeros(whole.size)
    if loose:
        start = operator.start()
        jacobian, parts = operator.linearize(start)
        load = whole.scatter(parts if operator.linear else [-f for f in operator.residual(start)])
        loose = unresisted(loose, jacobian.assemble(whole))
    return Contact(operator, given, loose, load, origin).constraints()


def result_of(problem: Saddle, iterate: Iterate, solution: Solution, outcome: Outcome) -> Result:
    operator = problem.operator
    parts = zip(
        problem.constraints, *map(problem.parts, (iterate.latent, iterate.multiplier)), strict=True
    )
    found = [part for part in parts if isinstance(part[0], AtNodes)]
    if not found:
        return Result(solution, outcome, operator.scales.response)
    result = BoundaryResult(solution, outcome, operator.scales.response)
    for constraint, _, multiplier in found:
        if isinstance(constraint, BoundaryBounds):
            result._add_bounds(constraint.outcome(multiplier))
    if touching := [part for part in found if isinstance(part[0], Touching)]:
        layers, latents, multipliers = zip(*touching, strict=True)
        contact: Contact = layers[0].contact
        moved = operator.function(iterate.u - join(operator.space.whole.gather(contact.origin)))
        moved.name = "displacement"
        result._add_contact(contact.outcome(latents, multipliers), moved)
    return result


def warn_on_boundary(problem: Saddle, result: Result, noise: float) -> None:
    if not isinstance(result, BoundaryResult):
        return
    if result._on_boundary:
        result._on_boundary.warn_if_violated(result._solution.u, noise)
    touching = [c for c in problem.constraints if isinstance(c, Touching)]
    if result.displacement and touching:
        touching[0].contact.warn_if_overlapping(result.displacement._function)


def barriers_of(result: Result) -> Barriers | None:
    """For the estimator."""
    if not isinstance(result, BoundaryResult) or (bounds := result._on_boundary) is None:
        return None
    rule = bounds.multiplier.quadrature()
    return Barriers(rule, bounds.multiplier.at(rule), bounds.limits(rule))
