"""Bounds on the boundary in a form that a file can hold: constants, and polynomials."""

import numbers
from typing import Any

import numpy as np

from ..constraints.boundary.bounds import SIGNS, Barrier, OnBoundary
from ..fem.functions import Function, Polynomial, interpolate
from ..fem.patches import Patch, SurfaceFunction

_CHEAP = 500_000  # samples in all that may be spent on a higher degree
_NONE = 1e30  # a finite number that counts as no bound


def stored(bounds: OnBoundary) -> tuple[dict[str, Any], dict[str, Polynomial]]:
    entries, functions = [], bounds.multiplier.stored()
    for number, barrier in enumerate(bounds.barriers):
        name, datum = f"barrier.{number}", barrier.datum
        functions |= barrier.patch.stored(name)
        constant = isinstance(datum, numbers.Real) and abs(float(datum)) < _NONE
        entries.append({"name": barrier.name, "constant": float(datum) if constant else None})
        if not constant:
            functions[name] = _interpolant(barrier, *bounds.multiplier.leading)
    return {"barriers": entries}, functions


def restored(header: dict[str, Any], functions: dict[str, Polynomial]) -> OnBoundary:
    barriers = []
    for number, entry in enumerate(header["barriers"]):
        name = f"barrier.{number}"
        datum = functions[name] if entry["constant"] is None else entry["constant"]
        barriers.append(Barrier(entry["name"], Patch.restored(name, functions), datum))
    return OnBoundary(SurfaceFunction.restored("boundary_multiplier", functions), barriers)


def _interpolant(barrier: Barrier, *leading: int) -> Polynomial:
    """At nodes on the faces, with up to four degrees more than u has on a small mesh.

    A cell in which the bound ends has none.
    """
    domain, degree = barrier.patch.marks.domain, barrier.patch.marks.degree
    cheap = int((_CHEAP / domain.cells) ** (1 / domain.dim)) - 1
    values = lambda points: np.where(barrier.patch.holds(points), barrier.at(points, *leading), 0)
    exact = Function(domain, "", degree, values, *leading)
    sampled = interpolate(exact, "H1", int(np.clip(cheap, degree, degree + 4)))
    for part in sampled.coefficients:
        part[np.isinf(part).any(axis=-1)] = -SIGNS[barrier.name] * _NONE
    return sampled
