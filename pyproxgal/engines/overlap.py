"""Solve on each rank's block of a matrix, widened into its neighbours' unknowns."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .hints import Preconditioner
from .numbering import Numbering

_LAYERS = 2


class Schwarz:
    """Restricted additive Schwarz. `rows` are the owned ones, with global columns."""

    def __init__(
        self, numbering: Numbering, rows: Sparse, factorize: Callable[[Sparse], Preconditioner]
    ) -> None:
        self._numbering, block = _overlapping(numbering, rows)
        with numbering.engine.together():
            self._factors = factorize(block) if numbering.size else None

    def __call__(self, residual: Array, local: Sparse) -> Array:
        wide = self._numbering.expand(residual)
        with self._numbering.engine.together():
            return self._factors(wide, None)[: len(residual)] if self._factors else residual


def _overlapping(numbering: Numbering, rows: Sparse) -> tuple[Numbering, Sparse]:
    """The unknowns within a few couplings of the owned ones, and the matrix on them."""
    engine, first, size = numbering.engine, numbering.first, numbering.size
    if engine.size == 1:
        return numbering, rows
    ids, parts = np.zeros(0, dtype=np.int64), [rows]
    foreign = lambda columns: columns[(columns < first) | (columns >= first + size)]
    for _ in range(_LAYERS):
        new = np.setdiff1d(foreign(parts[-1].indices), ids)
        wanted = enumerate(np.split(new, np.searchsorted(new, numbering.offsets[1:-1])))
        asked = engine.exchange({rank: theirs for rank, theirs in wanted if len(theirs)})
        answers = engine.exchange({rank: rows[mine - first] for rank, mine in asked.items()})
        parts.append(sp.vstack([rows[:0], *answers.values()], format="csr"))
        ids = np.concatenate([ids, new])
    order = np.argsort(ids)
    wide = Numbering(engine, size, ids[order])
    stacked = sp.vstack([rows, sp.vstack(parts[1:], format="csr")[order]], format="coo")
    columns = _places(wide, stacked.col)
    kept = columns >= 0
    entries = stacked.data[kept], (stacked.row[kept], columns[kept])
    return wide, sp.csr_matrix(entries, shape=(wide.extended,) * 2)


def _places(numbering: Numbering, ids: Array) -> Array:
    """Where global numbers stand in an extended vector, or −1."""
    places = ids.astype(np.int64) - numbering.first
    foreign = np.flatnonzero((places < 0) | (places >= numbering.size))
    found = np.searchsorted(numbering.ghosts, ids[foreign])
    there = np.append(numbering.ghosts, -1)[found] == ids[foreign]
    places[foreign] = np.where(there, numbering.size + found, -1)
    return places
