"""Loads that act at single points."""

from typing import Any

import numpy as np

from .. import checks
from .._typing import Array, Datum
from ..engines.arrays import view
from ..engines.runtime import mfem
from ..errors import InputError
from ..linalg.dense import WeightedProducts, solve
from ..mesh.basis import Basis, nodal_basis
from ..mesh.cells import describe_point
from ..mesh.domain import Block, Domain, Quadrature
from ..mesh.locate import NEAR, Locator
from .timing import Moment


class PointSources:
    """`x` (dim, n) holds all of them. Each acts in one cell of one rank, as listed in `blocks`."""

    def __init__(self, domain: Domain, load: Datum, listed: Any) -> None:
        self._domain, engine = domain, domain.engine
        with engine.together():
            self.x, strengths = _checked(load, listed, domain.dim)
        self.blocks: list[tuple[Block, Array]] = []  # with the strengths
        if not len(strengths):
            return
        distances = np.full(len(strengths), np.inf)
        if domain.groups:
            points, order, distances = Locator(domain).find(self.x)
        nearest = engine.min(distances)
        if (outside := nearest > (NEAR if domain.degree > 1 else 1e-6)).any():
            where = describe_point(self.x[:, np.argmax(outside)])
            raise InputError(f"The point source at {where} lies outside the mesh.")
        mine = engine.max(np.where(distances == nearest, engine.rank, -1.0)) == engine.rank
        if domain.groups:
            for (g, cells, reference), ids in zip(points.blocks, points.cut(order), strict=True):
                if (own := mine[ids[:, 0]]).any():
                    block = Block(g, np.asarray(cells)[own], reference[own])
                    self.blocks.append((block, strengths[ids[own, 0]]))

    def add_moments(self, bases: list[Basis], loads: list[Array], factor: float = 1.0) -> None:
        for (g, cells, reference), strengths in self.blocks:
            table = bases[g].values(reference[:, 0])
            np.add.at(loads[g], np.asarray(cells), factor * strengths[:, None] * table)

    def parts(self, inside: bool) -> "PointSources":
        """Those inside their cells, or those on the cells' boundaries."""
        chosen = object.__new__(PointSources)
        chosen._domain, chosen.x, chosen.blocks = self._domain, self.x, []
        for (g, cells, reference), strengths in self.blocks:
            shape, at = self._domain.groups[g].shape, reference[:, 0]
            faces = range(len(shape.faces))
            gaps = [np.abs((at - shape.face_frame(f)[0]) @ shape.normal(f)) for f in faces]
            if (own := (np.min(gaps, axis=0) > 1e-6) == inside).any():
                block = Block(g, np.asarray(cells)[own], reference[own])
                chosen.blocks.append((block, strengths[own]))
        return chosen

    def density(self, rule: Quadrature, degree: int) -> Array:
        """At a rule's points: the load that polynomials of a degree cannot tell from them."""
        density = np.zeros(rule.size)
        for (g, cells, reference), strengths in self.blocks:
            basis = nodal_basis(self._domain.groups[g].shape, degree, "L2")
            table = basis.values(rule.rules[g].points)
            masses = WeightedProducts(table, table)(rule.cell_weights[g][cells])
            moments = strengths[:, None] * basis.values(reference[:, 0])
            values = solve(masses, moments[..., None])[..., 0] @ table.T
            np.add.at(rule.cut(density)[g], np.asarray(cells), values)
        return density

    def pushes(self) -> Array:
        """This rank's total strength upwards, and downwards."""
        return sum((np.maximum([s, -s], 0).sum(axis=1) for _, s in self.blocks), np.zeros(2))


def _checked(load: Datum, listed: Any, dim: int) -> tuple[Array, Array]:
    usage = f"point_sources must be a list of (point, strength), with points of {dim} coordinates"
    try:
        pairs = (
            [] if listed is None else list(listed.items() if isinstance(listed, dict) else listed)
        )
        pairs = [(np.array(point, dtype=float).reshape(dim), s) for point, s in pairs]
    except (TypeError, ValueError):
        raise InputError(f"{usage}, not {listed!r}.") from None
    pairs = [(point, s(point) if isinstance(s, Moment) else s) for point, s in pairs]
    if isinstance(load, mfem.DeltaCoefficient):
        pairs.append(_of_delta(load, dim))
    x = np.array([point for point, _ in pairs]).reshape(-1, dim).T
    if not np.isfinite(x).all():
        raise InputError(f"{usage} that are finite.")
    return x, np.array([checks.real("The strength of a point source", s) for _, s in pairs])


def _of_delta(delta: Any, dim: int) -> tuple[Array, float]:
    centre = mfem.Vector()
    delta.GetDeltaCenter(centre)
    if centre.Size() != dim:
        raise InputError(
            f"The DeltaCoefficient has {centre.Size()} coordinates, and the mesh {dim}."
        )
    if delta.Weight() is not None:
        raise InputError("A DeltaCoefficient's weight is not supported. Put it into its scale.")
    return view(centre).copy(), delta.Scale()
