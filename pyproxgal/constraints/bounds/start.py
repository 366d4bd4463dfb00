"""The first iterate: from nothing, from a guess, or from an earlier solution."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import evaluate
from ...fem.functions import Function
from ...methods.newton import Iterate
from ...methods.saddle import Discretization

# A warm start lies this far inside the bounds, relative to u's size, and its first step is this
# many times the natural one. Both were tuned on uniform and adaptive refinement.
_WARM_MARGIN, _WARM_STEP = 1e-3, 300


class Start(NamedTuple):
    iterate: Iterate
    step: float  # the first automatic step


class Earlier(NamedTuple):
    """What a warm start takes from an earlier solution."""

    u: Function
    multiplier: Function


def _iterate(problem: Discretization, u: Array, latent: Array) -> Iterate:
    unknowns = (
        problem.space.nodes(problem.free).pick(problem.cells(u))
        if u.any()
        else np.zeros(problem.free.size)
    )
    return Iterate(unknowns, u, latent, np.zeros_like(latent), problem.latent_values(latent))


def _neutral_latent(problem: Discretization, whole_decades: bool) -> Array:
    """ψ at the points, for an R(ψ) about one typical size inside the bounds."""
    scales = problem.scales
    level = np.broadcast_to(scales.level, problem.latent.weights.shape)
    room = np.maximum(problem.entropy.room(level), 0) + scales.size
    if whole_decades:
        room = 10 ** np.round(np.log10(room))
    return problem.entropy.latent(*room)


def cold_start(problem: Discretization, guess: Datum, automatic: bool) -> Start:
    """Start from u = guess and ψ = R⁻¹(guess), or from a neutral ψ where the guess has none.

    Steps that users choose are tuned, like the paper's, to ψ = 0 on problems of size about one.
    """
    latent = _neutral_latent(problem, whole_decades=not automatic)
    u = np.zeros_like(problem.lift)
    if guess is not None:
        u = np.array(evaluate(guess, problem.domain.at_nodes(problem.space.bases), "initial"))
        values = problem.latent.sample(lambda points: evaluate(guess, points, "initial"))
        room = np.array(problem.entropy.room(values))
        inside = (room > 1e-14 * problem.scales.size).all(axis=0)
        latent[inside] = problem.entropy.latent(*room[:, inside])
    step = 2 * problem.scales.response / problem.scales.size
    return Start(_iterate(problem, u, problem.latent.fit(latent)), step)


def warm_start(
    problem: Discretization, u: Function, multiplier: Function, automatic: bool
) -> Start:
    """Start near an earlier solution, with its contact set as a guess that may prove wrong.

    The earlier ψ is useless: it is so negative on the contact set that the free boundary could
    not move. The new ψ sits a small margin inside the bounds, and only the first linearization
    uses the earlier multiplier.
    """
    space, latent, scales = problem.space, problem.latent, problem.scales
    nodal = np.array(u.sample(problem.domain.at_nodes(space.bases), extend=True))
    if problem.pair == "lumped":
        values = space.nodes(problem.free).pick(problem.cells(nodal))
    else:
        values = latent.sample(lambda _: problem.at_quadrature(nodal))
    if latent.coupled is None:
        force = latent.sample(lambda points: multiplier.sample(points, extend=True))
    else:  # the nodes are fewer than the points, and each has to be searched for
        force = latent.values(
            multiplier.sample(problem.domain.at_nodes(latent.coupled), extend=True)
        )
    margin = _WARM_MARGIN * scales.size
    room = np.maximum(problem.entropy.room(values), 0) + margin
    iterate = _iterate(problem, nodal, latent.fit(problem.entropy.latent(*room)))
    step = _WARM_STEP * scales.response / scales.size
    if not automatic:
        return Start(iterate, step)
    anchor = iterate.anchor - np.where(np.minimum(*room) < 2 * margin, step * force, 0)
    anchor = problem.entropy.safeguard(iterate.anchor, anchor, np.zeros_like(anchor))
    return Start(Iterate(iterate.unknowns, nodal, iterate.latent, iterate.multiplier, anchor), step)
