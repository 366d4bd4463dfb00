"""Keep a chain of results, each a bound of the next, from growing.

A result's `u_tilde` and `u_feasible` go on evaluating its bounds. So every few links, a bound that
leads back to earlier results is replaced by its interpolant.
"""

import numbers
from contextlib import suppress
from typing import Any

from ..._typing import Datum
from ...errors import InputError
from ...fem.data import bound_at
from ...fem.functions import Function, Polynomial, watching
from ...fem.samples import Samples, sampled
from ...mesh.basis import nodal_basis
from ...mesh.domain import Block, Domain, Points
from .limits import Limits

_MOST_LINKS = 3


def lasting(
    limits: Limits, domain: Domain, degree: int, seen: dict[str, tuple[Datum, int]]
) -> tuple[Limits, int]:
    """The limits for a result to keep, and how many earlier results they keep alive.

    `seen` has the bounds of the last time step with their links, and gets these.
    """
    kept: dict[str, Any] = {}
    total, leading = 0, () if limits.components is None else (limits.components,)
    for name, datum in limits.given.items():
        if name not in seen or seen[name][0] is not datum:
            seen[name] = datum, _links(datum, domain, name, leading)
        links = seen[name][1]
        if links <= _MOST_LINKS:
            total += links
        else:
            kept[name] = _interpolant(datum, domain, degree, name, leading)
    return limits._replace(offset=0.0, **kept), total


def _links(datum: Datum, domain: Domain, name: str, leading: tuple[int, ...]) -> int:
    if datum is None or isinstance(datum, numbers.Real | Polynomial):
        return 0
    if isinstance(datum, Function):
        return 1 + datum.links
    if isinstance(datum, dict):
        return sum(_links(entry, domain, name, leading) for entry in datum.values())
    if isinstance(datum, tuple | list):
        return sum(_links(entry, domain, name, ()) for entry in datum)
    # Only a call shows what a callable uses. It may refer to a name that the next result takes.
    centres = [Block(g, slice(0, 1), own.shape.centre) for g, own in enumerate(domain.groups)]
    with watching() as used, suppress(InputError):
        bound_at(datum, Points(domain, centres), name, *leading)
    if domain.engine.any(any(f.links or not isinstance(f, Polynomial) for f in used)):
        return _MOST_LINKS + 1
    return int(domain.engine.any(bool(used)))


def _interpolant(
    datum: Datum, domain: Domain, degree: int, name: str, leading: tuple[int, ...]
) -> Samples:
    def at_nodes(family: str) -> Samples:
        nodes = domain.at_nodes([nodal_basis(g.shape, degree, family) for g in domain.groups])
        values = nodes.cut(bound_at(datum, nodes, name, *leading))
        return sampled(domain, name, family, degree, values, *leading)

    try:
        interpolant = at_nodes("H1")
    except InputError:  # undefined at a vertex, where the solve did not need it
        interpolant = at_nodes("L2")
    interpolant.yielding = True
    return interpolant
