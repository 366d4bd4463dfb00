"""Newton's method near the free boundary only, with all other unknowns held.

From a good start, a global step is wrong only where it changed the contact. Settling those few
unknowns first leaves the next global step a linear problem.
"""

import math
from dataclasses import replace

from ..constraints.pointwise import Pointwise
from ..linalg.system import Springs
from .iterate import Iterate
from .saddle import Saddle

_MOST_STEPS = 30
_CONTRACTION = 0.1  # that the next update is expected to have
_ACCURACY = 1e-2  # of the linear solves


def relax(
    problem: Saddle, iterate: Iterate, alpha: float, target: float, negligible: float
) -> tuple[Iterate, float]:
    """The iterate with its band settled to a target, and how far that moved: inf with no band.

    A `negligible` update ends the work too. u stays as it was, so a global step must follow.
    """
    if len(problem.constraints) != 1 or not isinstance(whole := problem.constraints[0], Pointwise):
        return iterate, math.inf
    seeds = whole.unsettled(iterate.anchors[0], target)
    band = (
        None if seeds is None else problem.system.band(seeds, iterate.unknowns, iterate.multiplier)
    )
    if band is None:
        return iterate, math.inf
    system, (constraint, points) = band.system, whole.part(band.latent)
    x, multiplier = iterate.unknowns[band.unknowns], iterate.multiplier[band.latent]
    latent, anchor = iterate.latent[band.latent], iterate.anchors[0].part(points)
    moments = start = system.constraint(x, multiplier)
    for _ in range(_MOST_STEPS):
        tangent = constraint.tangent(anchor, latent, alpha)
        step, force = system.solve(x, multiplier, [tangent], _ACCURACY, Springs())
        x, multiplier, before, latent = x + step, multiplier + force, latent, latent - alpha * force
        earlier, moments = moments, system.constraint(x, multiplier)
        update = constraint.norm(moments - earlier)
        anchor = constraint.next_anchor(anchor, before, latent, alpha, _CONTRACTION * update)
        if max(anchor.error or 0, _ACCURACY * update) <= target or update <= negligible:
            break
    merged = iterate.unknowns.copy(), iterate.multiplier.copy(), iterate.latent.copy()
    merged[0][band.unknowns], merged[1][band.latent], merged[2][band.latent] = x, multiplier, latent
    anchors = (iterate.anchors[0].merged(points, anchor),)
    iterate = replace(iterate, unknowns=merged[0], multiplier=merged[1], latent=merged[2])
    return replace(iterate, anchors=anchors), constraint.norm(moments - start)
