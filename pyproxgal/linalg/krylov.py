"""Conjugate gradients and GMRES, with every inner product taken through the engine."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..engines import Engine

Operator = Callable[[Array], Array]
_RESTART = 100
_ROUGH = 1e-3
_BEST_RATE = 0.03  # by which a cycle can be trusted to cut the error's energy


class Outcome(NamedTuple):
    x: Array
    iterations: int
    converged: bool
    reduction: float

    def describe(self) -> str:
        return (
            f"a linear solve stalled at a relative residual of {self.reduction:.1e} after "
            f"{self.iterations} iterations"
        )


def _hopeless(iterations: int, reduction: float, tolerance: float, limit: int) -> bool:
    """Whether the rate so far would miss the tolerance within the limit."""
    return iterations >= 2 and (reduction >= 1 or reduction ** (limit / iterations) > tolerance)


def conjugate_gradients(
    engine: Engine,
    matrix: Operator,
    preconditioner: Operator,
    rhs: Array,
    tolerance: float,
    limit: int,
    impatient: bool = False,
) -> Outcome:
    """Stop when the error's energy, as the preconditioner sees it, is small beside the answer's.

    An impatient solve gives up as soon as its rate cannot reach that within the limit.
    """
    x, residual = np.zeros_like(rhs), rhs.copy()
    direction = preconditioner(residual)
    error = engine.dot(residual, direction)
    energy, gain, reduction, count = 0.0, 0.0, 1.0, 0
    while count < limit and 0 < error < math.inf:
        count += 1
        image = matrix(direction)
        curvature = engine.dot(direction, image)
        if not 0 < curvature < math.inf:
            break
        step = error / curvature
        x += step * direction
        residual -= step * image
        last_gain, gain = gain, step * error
        energy += gain
        # In a rough solve, the next cycle is a large share of the work. Skip it if the steps so far
        # show that it would gain too little.
        if tolerance >= _ROUGH and gain < last_gain:
            predicted = math.sqrt(gain * max(gain / last_gain, _BEST_RATE) / energy)
            if predicted <= tolerance:
                return Outcome(x, count, True, predicted)
        smoothed = preconditioner(residual)
        previous, error = error, engine.dot(residual, smoothed)
        # A preconditioner that takes too short steps would understate the error.
        reduction = math.sqrt(abs(error) * max(step, 1) / energy)
        if reduction <= tolerance:
            return Outcome(x, count, True, reduction)
        if impatient and _hopeless(count, reduction, tolerance, limit):
            break
        direction *= error / previous
        direction += smoothed
    return Outcome(x, count, False, reduction)


def gmres(
    engine: Engine,
    matrix: Operator,
    preconditioner: Operator,
    rhs: Array,
    tolerance: float,
    limit: int,
    impatient: bool = False,
) -> Outcome:
    """Flexible, restarted GMRES, preconditioned on the right, so its residual is the true one."""
    x, residual = np.zeros_like(rhs), rhs
    initial = norm = math.sqrt(engine.dot(rhs, rhs))
    count, given_up = 0, False
    while count < limit and tolerance * initial < norm < math.inf and not given_up:
        basis = np.empty(
            (min(_RESTART, limit - count) + 1, len(rhs))
        )  # untouched rows cost nothing
        basis[0] = residual / norm
        directions: list[Array] = []
        hessenberg = np.zeros((len(basis), len(basis) - 1))
        for j in range(len(basis) - 1):
            count += 1
            directions.append(preconditioner(basis[j]))
            image = matrix(directions[j])
            for _ in range(2):  # classical Gram–Schmidt twice: few reductions, and stable
                overlaps = engine.sum(basis[: j + 1] @ image)
                if not np.isfinite(overlaps).all():
                    return Outcome(x, count, False, math.inf)
                image -= overlaps @ basis[: j + 1]
                hessenberg[: j + 1, j] += overlaps
            length = hessenberg[j + 1, j] = math.sqrt(engine.dot(image, image))
            q, r = np.linalg.qr(hessenberg[: j + 2, : j + 1], mode="complete")
            reduction = engine.max(abs(q[0, -1])) * norm / initial
            given_up = impatient and _hopeless(count, reduction, tolerance, limit)
            if reduction <= tolerance or given_up or not length > 0:
                break
            basis[j + 1] = image / length
        if not (np.isfinite(r).all() and r.diagonal().all()):
            break
        for weight, direction in zip(
            np.linalg.solve(r[:-1], norm * q[0, :-1]), directions, strict=True
        ):
            x += weight * direction
        residual = rhs - matrix(x)
        previous, norm = norm, math.sqrt(engine.dot(residual, residual))
        given_up |= not norm < 0.9 * previous
    return Outcome(x, count, norm <= tolerance * initial, norm / initial)
