"""Conditions on the flux: diffusion·∂u/∂n + coefficient·u = datum, on parts of the boundary."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...errors import InputError
from ...fem.data import distinct, evaluate, refuse
from ...linalg.dense import WeightedProducts
from ...mesh.basis import Basis
from ...mesh.boundary import Boundary, FaceQuadrature, parts_of


class Flux(NamedTuple):
    """One part's condition, at the points of a rule. Neumann's has no coefficient."""

    rule: FaceQuadrature
    datum: Array
    coefficient: Array | None = None

    def shifted(self, offset: float) -> "Flux":
        """The condition on u − offset."""
        if self.coefficient is None:
            return self
        return self._replace(datum=self.datum - offset * self.coefficient)

    def patches(self, bases: list[Basis]) -> list[tuple[int, Array, Array]]:
        """∫coefficient·φᵢφⱼ over the faces, for a `PatchedJacobian`."""
        if self.coefficient is None:
            return []
        patches: list[tuple[int, Any, Array]] = []
        weights = self.rule.cut(self.coefficient * self.rule.weights)
        for (g, cells, reference), part in zip(self.rule.blocks, weights, strict=True):
            table = bases[g].values(reference)
            patches.append((g, cells, WeightedProducts(table, table)(part)))
        return patches


class FluxParts:
    """The faces that `neumann` and `robin` name. `masks` has all of each."""

    def __init__(self, boundary: Boundary, neumann: Any, robin: Any, degree: int) -> None:
        self.masks: dict[str, Array] = {}
        self._rules: list[FaceQuadrature] = []
        for name, given in ("neumann", neumann), ("robin", robin):
            self.masks[name] = np.zeros_like(boundary.exterior)
            for part in parts_of(given, name):
                faces = boundary.select(part, name)
                self._rules.append(FaceQuadrature(boundary, faces, degree))
                self.masks[name] |= faces
        if boundary.domain.engine.any((self.masks["neumann"] & self.masks["robin"]).any()):
            raise InputError("A boundary face is in both neumann and robin. Name it in one.")

    def evaluate(self, neumann: Any, robin: Any) -> list[Flux]:
        """Of data with the same parts as the constructor's."""
        rules, fluxes = iter(self._rules), []
        for datum, rule in zip((neumann or {}).values(), rules, strict=False):
            fluxes.append(Flux(rule, evaluate(datum, rule, "neumann", elsewhere=0)))
        return fluxes + list(map(_robin, (robin or {}).values(), rules))


def _robin(pair: Datum, rule: FaceQuadrature) -> Flux:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            "robin must be {part: (coefficient, datum)}, for diffusion·∂u/∂n + coefficient·u = "
            f"datum, but one part has {pair!r}."
        )
    coefficient = evaluate(pair[0], rule, "robin's coefficient")
    message = (
        "robin's coefficient must not be negative, or the solution may not be unique; it is {} at "
        "{where}."
    )
    refuse(rule, distinct(coefficient) < 0, message, coefficient)
    return Flux(rule, evaluate(pair[1], rule, "robin's datum"), coefficient)
