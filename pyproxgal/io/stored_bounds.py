"""Bounds in a form that a file can hold: constants, and polynomials in each cell."""

import numbers

import numpy as np

from .._typing import Array, Datum
from ..fem.data import evaluate
from ..fem.functions import Function, Polynomial, interpolate
from ..mesh.basis import nodal_basis
from ..mesh.domain import Domain, Points

_GOOD_ENOUGH = 1e-12  # relative to the bound's largest value
_CHEAP = 500_000  # samples in all that may be spent on a higher degree


class StoredBound(Polynomial):
    def sample(self, points: Points, extend: bool = False) -> Array:
        # Not collective on its own mesh, so that u_tilde stays usable as an MFEM coefficient.
        if points.domain is self.domain:
            return self.at(points)
        return super().sample(points, extend)


def storable(name: str, bound: Datum, domain: Domain, degree: int) -> float | Polynomial:
    """A constant as it is, and any other bound as its interpolant at Gauss points.

    The degree starts at u's, and rises while the interpolant is inexact: by 2 on any mesh, and by
    up to 8 on a small one.
    """
    if isinstance(bound, StoredBound):
        return bound
    if isinstance(bound, numbers.Real):
        return float(bound)
    exact = Function(domain, name, degree, lambda points: evaluate(bound, points, name))
    sampled = interpolate(exact, "L2", degree)
    for higher in (degree + 2, degree + 4, degree + 8):
        if higher > degree + 2 and domain.cells * (higher + 1) ** domain.dim > _CHEAP:
            break
        better = interpolate(exact, "L2", higher)
        nodes = domain.at_nodes([nodal_basis(g.shape, higher, "L2") for g in domain.groups])
        values = better.at(nodes)
        error = domain.engine.max(np.abs(sampled.at(nodes) - values).max(initial=0))
        if error <= _GOOD_ENOUGH * domain.engine.max(np.abs(values).max(initial=0)):
            break
        sampled = better
    return sampled
