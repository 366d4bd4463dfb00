"""Bounds in a form that a file can hold: constants, and values at the nodes of each cell."""

import numbers

import numpy as np

from .._typing import Datum
from ..fem.data import bound_at
from ..fem.functions import Polynomial
from ..fem.samples import Samples, sampled
from ..mesh.basis import nodal_basis
from ..mesh.domain import Points

_GOOD_ENOUGH = 1e-12  # relative to the bound's range
_CHEAP = 500_000  # samples in all that may be spent on a higher degree


class StoredBound(Samples):
    """One that was read from a file, and goes into the next as it is."""


def storable(name: str, bound: Datum, u: Polynomial) -> float | Polynomial:
    """A constant as it is, and any other bound of u as its values at Gauss points.

    The degree starts at u's, and rises while the interpolant is inexact: by 2 on any mesh, and by
    up to 8 on a small one.
    """
    domain, engine = u.domain, u.domain.engine
    if isinstance(bound, StoredBound):
        return bound
    if isinstance(bound, numbers.Real):
        return float(bound)

    def at_degree(degree: int) -> tuple[Samples, Points]:
        nodes = domain.at_nodes([nodal_basis(g.shape, degree, "L2") for g in domain.groups])
        values = nodes.cut(bound_at(bound, nodes, name, *u.leading))
        return sampled(domain, name, "L2", degree, values, *u.leading), nodes

    kept = at_degree(0 if _is_constant(bound) else u.degree)[0]
    for higher in (u.degree + 2, u.degree + 4, u.degree + 8) if kept.degree else ():
        if higher > u.degree + 2 and domain.cells * (higher + 1) ** domain.dim > _CHEAP:
            break
        better, nodes = at_degree(higher)
        values, guess = better.at(nodes), kept.at(nodes)
        differ, finite = values != guess, values[np.isfinite(values)]
        error = engine.max(np.abs(guess[differ] - values[differ]).max(initial=0))
        low, high = engine.min(finite.min(initial=np.inf)), engine.max(finite.max(initial=-np.inf))
        if low > high or error <= _GOOD_ENOUGH * (high - low) + 1e-14 * max(-low, high):
            break
        kept = better
    return kept


def _is_constant(bound: Datum) -> bool:
    listed = isinstance(bound, tuple | list) or np.ndim(bound) == 1
    return listed and all(isinstance(entry, numbers.Real) for entry in bound)
