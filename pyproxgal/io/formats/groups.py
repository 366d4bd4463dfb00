"""Groups of elements, which may overlap, as MFEM's attributes, which cannot."""

from collections import Counter

import numpy as np

from ...mesh.names import group_name
from .listing import Block, Listing, check_attributes


def resolve_groups(listing: Listing, names: dict[int, dict[int, str]]) -> None:
    """Turn groups into attributes, in place. `names` are by dimension and number."""
    dim = listing.dim
    listing.cells, listing.cell_names = _resolved(listing.cells, names.get(dim, {}))
    listing.boundary, listing.boundary_names = _resolved(listing.boundary, names.get(dim - 1, {}))


def _resolved(
    blocks: list[Block], names: dict[int, str]
) -> tuple[list[Block], dict[str, list[int]]]:
    """Merge the copies of an element, of which there is one for each group that it is in.

    Each combination of groups becomes one attribute: the number of its only group, or of a group
    that occurs in no other combination, or else a new number. Returns the merged blocks, and
    the attributes that each name covers. A group that is not just its own number gets a name.
    """
    merged = []
    for block in blocks:
        check_attributes(block.attributes)
        merged.append(_merge_copies(block))
    combinations = sorted({each for _, found, _ in merged for each in found if each})
    uses = Counter(group for combination in combinations for group in combination)
    spare = max([0, *uses, *names])
    attribute: dict[tuple[int, ...], int] = {(): 0}
    for combination in combinations:
        own = [group for group in combination if uses[group] == 1 or len(combination) == 1]
        spare += not own
        attribute[combination] = own[0] if own else spare
    for block, found, which in merged:
        block.attributes = np.array([attribute[each] for each in found])[which]
    sets: dict[str, list[int]] = {}
    covers: dict[int, list[int]] = {}
    for combination in combinations:
        for group in combination:
            covers.setdefault(group, []).append(attribute[combination])
    for group, covered in covers.items():
        if group in names:
            sets.setdefault(names[group], []).extend(covered)
        if covered != [group]:
            sets[group_name(group)] = covered
    return [block for block, _, _ in merged], sets


def _merge_copies(block: Block) -> tuple[Block, list[tuple[int, ...]], np.ndarray]:
    """The distinct elements, the combinations of groups that occur, and which one each is in."""
    groups = block.attributes.clip(min=0)
    if (groups == groups[0]).all() or not _may_have_copies(block):
        numbers = np.unique(groups)
        return block, [(int(n),) if n else () for n in numbers], np.searchsorted(numbers, groups)
    rows = np.ascontiguousarray(np.sort(block.vertices, axis=1))
    keys = rows.view(f"V{rows.itemsize * block.shape.size}")[:, 0]
    _, first, element = np.unique(keys, return_index=True, return_inverse=True)
    combinations: list[tuple[int, ...]] = [()]
    which = np.zeros(len(first), np.int64)
    for group in np.unique(groups[groups > 0]).tolist():
        members = element[groups == group]
        before, inverse = np.unique(which[members], return_inverse=True)
        which[members] = len(combinations) + inverse
        combinations += [(*combinations[i], group) for i in before]
    order = np.argsort(first)
    occurring, which = np.unique(which[order], return_inverse=True)
    return block.select(first[order]), [combinations[i] for i in occurring], which


def _may_have_copies(block: Block) -> bool:
    """A quick test on a hash that does not depend on the vertices' order."""
    scrambled = np.random.default_rng(0).integers(2**59, size=block.vertices.max() + 1)
    hashes = np.sort(sum(scrambled.take(column) for column in block.vertices.T))
    return bool((hashes[1:] == hashes[:-1]).any())
