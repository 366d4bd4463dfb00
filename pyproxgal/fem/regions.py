"""Data given as {region: datum}, where a region is a cell attribute, a name, or several."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._typing import Array, Datum
from ..errors import InputError
from ..linalg.dense import join
from ..mesh.domain import Block, Domain, Points
from ..mesh.names import region_attributes, region_names

_ATTRIBUTES: WeakKeyDictionary[Domain, list[Array]] = WeakKeyDictionary()


def attributes_of(domain: Domain) -> list[Array]:
    """The cells' attributes, by groups. Local."""
    if domain not in _ATTRIBUTES:
        listed = np.array(domain.mesh.GetAttributeArray() if domain.groups else [], dtype=int)
        _ATTRIBUTES[domain] = [listed[group.ids] for group in domain.groups]
    return _ATTRIBUTES[domain]


def region_cells(domain: Domain, region: Any, name: str, check: bool = True) -> list[Array]:
    """A region's cells, as a mask for each group. To `check` that it exists is collective."""
    if isinstance(region, tuple | list | set | frozenset):
        masks = [region_cells(domain, entry, name, check) for entry in region]
        empty = [np.zeros(len(group), dtype=bool) for group in domain.groups]
        return [np.any(parts, axis=0) for parts in zip(empty, *masks, strict=True)]
    wanted = region_attributes(domain.mesh, region)
    cells = [np.isin(attributes, wanted) for attributes in attributes_of(domain)]
    if check and not domain.engine.any(any(mask.any() for mask in cells)):
        raise InputError(
            f"Unknown region {region!r} in {name}. This mesh has the cell attributes "
            f"{_present(domain, attributes_of(domain))} and the names "
            f"{list(region_names(domain.mesh))}. For any other region, give {name} as a function."
        )
    return cells


def _present(domain: Domain, attributes: list[Array]) -> list[int]:
    own = {number for part in attributes for number in np.unique(part).tolist()}
    return sorted(set().union(*domain.engine.allgather(own)))


def by_region(
    data: dict[Any, Datum],
    points: Points,
    name: str,
    values_of: Callable[[Datum, Points], Array],
    elsewhere: float | None,
) -> list[tuple[Array, Array]]:
    """For each region the mask of its points, and the values there. The region named last rules.

    Cells that no region covers take the value `elsewhere`, and are refused if that is None.
    """
    domain, collective = points.domain, points.engine is points.domain.engine
    points.engine.agree()
    owners = [np.full(len(group), len(data)) for group in domain.groups]
    for index, region in enumerate(data):
        for owner, mask in zip(owners, region_cells(domain, region, name, collective), strict=True):
            owner[mask] = index
    left = [a[owner == len(data)] for a, owner in zip(attributes_of(domain), owners, strict=True)]
    if elsewhere is None and collective and (missing := _present(domain, left)):
        names = [n for n, own in region_names(domain.mesh).items() if set(own) <= set(missing)]
        raise InputError(
            f"{name} has no value on the cells with the attributes {missing}"
            f"{f', named {names}' if names else ''}. Add them to its dict."
        )
    parts = []
    for index, datum in enumerate([*data.values(), elsewhere or 0]):
        blocks, masks = [], []
        for (g, cells, reference), shape in zip(points.blocks, points.shapes, strict=True):
            mine = owners[g][cells] == index
            masks.append(np.broadcast_to(mine[:, None], shape))
            if mine.any():
                own = reference if reference.ndim == 2 else reference[mine]
                blocks.append(Block(g, np.arange(len(owners[g]))[cells][mine], own))
        with points.engine.together():
            values = values_of(datum, Points(domain, blocks, points.engine))
        parts.append((join(masks).astype(bool), values))
    return parts


def merged(parts: list[tuple[Array, Array]]) -> Array:
    result = np.empty((*parts[0][1].shape[:-1], len(parts[0][0])))
    for mask, values in parts:
        result[..., mask] = values
    return result
