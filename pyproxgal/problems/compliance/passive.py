"""The cells whose density is given: solid ones and void ones."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...errors import InputError
from ...fem.data import refuse
from ...fem.regions import region_cells
from ...linalg.dense import join
from ...mesh.boundary import RoundedPoints, holding
from ...mesh.domain import Domain, Points


def passive_cells(domain: Domain, solid: Any, void: Any) -> list[Array]:
    """For each group's cells: 1 if solid, −1 if void, and 0 where the design is free."""
    middles = [group.shape.vertices.mean(axis=0, keepdims=True) for group in domain.groups]
    centres = RoundedPoints(domain, domain.in_every_cell(middles).blocks)
    full, empty = _cells(solid, centres, "solid"), _cells(void, centres, "void")
    refuse(centres, full & empty, "The cell at {where} is in both solid and void. Name it in one.")
    return [part[:, 0] for part in centres.cut(full.astype(int) - empty)]


def _cells(region: Any, centres: Points, name: str) -> Array:
    if region is None:
        return np.zeros(centres.size, dtype=bool)
    if isinstance(region, tuple | list | set | frozenset):
        return np.any([_cells(entry, centres, name) for entry in (None, *region)], axis=0)
    if not callable(region):
        return join([mask[:, None] for mask in region_cells(centres.domain, region, name)]) > 0
    holds = holding(region, centres, name)
    if not centres.engine.any(holds.any()):
        raise InputError(
            f"The predicate in {name} holds at no cell's centre. Widen the region, or refine "
            "the mesh."
        )
    return holds
