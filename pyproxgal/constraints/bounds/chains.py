"""Keep a chain of results, each a bound of the next, from growing.

A result's `u_tilde` and `u_feasible` go on evaluating its bounds. So every few links, a bound that
leads back to earlier results is replaced by its interpolant.
"""

import inspect
import numbers
from contextlib import suppress
from typing import Any

from ..._typing import Array, Datum
from ...errors import InputError
from ...fem.data import bound_at
from ...fem.functions import Function, Polynomial, watching
from ...fem.samples import Samples, sampled
from ...mesh.basis import nodal_basis
from ...mesh.domain import Block, Domain, Points
from .limits import Limits

_MOST_LINKS = 3
_FEW_NODES = 10**4


class _Guarded(Function):
    """A callable that may name a variable which later takes this result's own field.

    Once it is seen to lead back to itself, its `fallback` stands in.
    """

    def __init__(self, own: Function, fallback: Samples | None) -> None:
        super().__init__(own.domain, own.name, own.degree, None, *own.leading)
        self._own, self._fallback = own, fallback
        self._busy = self._changed = False

    @property
    def yielding(self) -> bool:
        return self._changed

    def at(self, points: Points) -> Array:
        self._changed |= self._busy
        if not self._changed:
            self._busy = True
            try:
                values = self._own.at(points)
            finally:
                self._busy = False
            if not self._changed:
                return values
        if self._fallback is None:
            raise InputError(
                f"{self.name} names a variable that now holds its own result. Bind the earlier "
                "value, as in lambda x, old=old: old(x)."
            )
        return self._fallback.at(points)

    def sample(self, points: Points, extend: bool = False) -> Array:
        return self.at(points)


def lasting(
    limits: Limits, domain: Domain, degree: int, seen: dict[str, Any]
) -> tuple[Limits, int]:
    """The limits for a result to keep, and how many earlier results they keep alive.

    `seen` has what became of the bounds of the last time step, and gets that for these.
    """
    leading = () if limits.components is None else (limits.components,)
    for name, datum in limits.given.items():
        if name not in seen or seen[name][0] is not datum:
            seen[name] = datum, *_kept(datum, domain, degree, name, leading)
    kept = {name: seen[name][1] for name in limits.given}
    return limits._replace(offset=0.0, **kept), sum(seen[name][2] for name in kept)


def _kept(
    datum: Datum, domain: Domain, degree: int, name: str, leading: tuple[int, ...]
) -> tuple[Datum, int]:
    links = _links(datum, domain, name, leading)
    if links > _MOST_LINKS:
        return _interpolant(datum, domain, degree, name, leading), 0
    if not inspect.isfunction(datum):
        return datum, links
    own = Function(domain, name, degree, lambda at: bound_at(datum, at, name, *leading), *leading)
    if not links and domain.cells * (degree + 1) ** domain.dim > _FEW_NODES:
        return _Guarded(own, None), 0
    return _Guarded(own, _interpolant(datum, domain, degree, name, leading)), links


def _links(datum: Datum, domain: Domain, name: str, leading: tuple[int, ...]) -> int:
    if datum is None or isinstance(datum, numbers.Real | Polynomial):
        return 0
    if isinstance(datum, Function):
        return 1 + datum.links
    if isinstance(datum, dict):
        return sum(_links(entry, domain, name, leading) for entry in datum.values())
    if isinstance(datum, tuple | list):
        return sum(_links(entry, domain, name, ()) for entry in datum)
    centres = [Block(g, slice(0, 1), own.shape.centre) for g, own in enumerate(domain.groups)]
    with watching() as used, suppress(InputError):
        bound_at(datum, Points(domain, centres), name, *leading)
    # A callable is called several times for one evaluation, so it may be the first link only.
    guarded = inspect.isfunction(datum)
    if domain.engine.any(any(f.links or not (guarded or isinstance(f, Polynomial)) for f in used)):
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
