"""The names and numbers by which users address boundary parts and regions.

A name stands for a set of attributes. So does the number of a group that overlaps others in a mesh
file, since a cell or face has only one attribute: its set is named by `group_name`.
"""

import numbers
from typing import Any

from .._typing import Mesh
from ..engines.arrays import int_array, integers
from ..engines.notes import annotate, notes

Names = dict[str, list[int]]


def group_name(number: int) -> str:
    return f"group {number}"


def boundary_names(mesh: Mesh) -> Names:
    return notes(mesh).names | _listed(mesh.bdr_attribute_sets)


def region_names(mesh: Mesh) -> Names:
    return notes(mesh).regions | _listed(mesh.attribute_sets)


def boundary_attributes(mesh: Mesh, part: Any) -> list[int]:
    """The attributes that a name or a number covers. An unknown name covers none."""
    return _covered(boundary_names(mesh), part)


def region_attributes(mesh: Mesh, region: Any) -> list[int]:
    """The attributes that a name or a number covers. An unknown name covers none."""
    return _covered(region_names(mesh), region)


def copy_names(source: Mesh, target: Mesh) -> None:
    """They go into the notes too, because MFEM forgets them when it refines nonconformingly."""
    parts, regions = boundary_names(source), region_names(source)
    annotate(target, names=parts, regions=regions)
    for sets, names in ((target.bdr_attribute_sets, parts), (target.attribute_sets, regions)):
        for name, attributes in names.items():
            sets.SetAttributeSet(name, int_array(attributes))


def _listed(sets: Any) -> Names:
    names = sorted(sets.GetAttributeSetNames())
    return {name: integers(sets.GetAttributeSet(name)).tolist() for name in names}


def _covered(names: Names, key: Any) -> list[int]:
    if isinstance(key, str):
        return names.get(key, [])
    if isinstance(key, bool) or not isinstance(key, numbers.Integral) or key < 1:
        return []
    return names.get(group_name(int(key)), [int(key)])
