"""Unknowns spread over ranks."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .ranks import Ranks


class Numbering:
    """Each rank owns `size` consecutive unknowns, and reads some ghosts that others own.

    An *extended* vector lists the owned entries and then the ghosts, in rising global order.
    """

    def __init__(self, engine: Ranks, size: int, ghosts: Array | None = None) -> None:
        self.engine: Any = engine  # a whole `Engine`, to the folders above
        self.size = int(size)
        self.ghosts = np.zeros(0, dtype=np.int64) if ghosts is None else ghosts.astype(np.int64)
        self.extended = self.size + len(self.ghosts)
        self.offsets = np.concatenate([[0], np.cumsum(engine.allgather(self.size))])
        self.first = int(self.offsets[engine.rank])
        self.total = int(self.offsets[-1])
        cuts = self.size + np.searchsorted(self.ghosts, self.offsets)
        self._borrowed = {
            rank: slice(cuts[rank], cuts[rank + 1])
            for rank in np.flatnonzero(np.diff(cuts)).tolist()
        }
        wanted = engine.exchange({r: self.global_ids[s] for r, s in self._borrowed.items()})
        self._lent = {rank: ids - self.first for rank, ids in wanted.items()}

    @cached_property
    def global_ids(self) -> Array:
        return np.concatenate([np.arange(self.first, self.first + self.size), self.ghosts])

    def expand(self, owned: Array) -> Array:
        """Append the ghosts' values to an owned vector."""
        if self.engine.size == 1:
            return owned
        extended = np.empty((self.extended, *owned.shape[1:]), dtype=owned.dtype)
        extended[: self.size] = owned
        self.fill_ghosts(extended)
        return extended

    def fill_ghosts(self, extended: Array) -> None:
        """Fetch the ghosts' values from their owners, in place."""
        self.engine.swap(
            {rank: extended[ids] for rank, ids in self._lent.items()},
            {rank: extended[span] for rank, span in self._borrowed.items()},
        )

    def reduce(self, extended: Array) -> Array:
        """Add the ghost entries to their owners, in place, and return the owned part."""
        parts = {rank: np.empty(len(ids), extended.dtype) for rank, ids in self._lent.items()}
        self.engine.swap({rank: extended[span] for rank, span in self._borrowed.items()}, parts)
        for rank, ids in self._lent.items():
            extended[ids] += parts[rank]
        return extended[: self.size]

    def select(self, chosen: Array) -> tuple["Numbering", Array]:
        """The numbering of some owned unknowns, in the order given, and its extended places."""
        first = sum(self.engine.allgather(len(chosen))[: self.engine.rank])
        ids = np.full(self.size, -1)
        ids[chosen] = first + np.arange(len(chosen))
        ghosts = self.expand(ids)[self.size :]
        order = np.argsort(ghosts)[np.count_nonzero(ghosts < 0) :]
        places = np.concatenate([chosen, self.size + order])
        return Numbering(self.engine, len(chosen), ghosts[order]), places

    def blocked(self, components: int) -> "Numbering":
        """The numbering with several consecutive unknowns in the place of each one."""
        ghosts = self.ghosts[:, None] * components + np.arange(components)
        return Numbering(self.engine, self.size * components, ghosts.ravel())

    def owned_rows(self, local: Sparse) -> Sparse:
        """This rank's rows, with global columns, of the sum of all ranks' extended matrices."""
        if self.engine.size == 1:
            return local
        ids = self.global_ids.astype(np.int32 if self.total < 2**31 else np.int64)
        wide = sp.csr_matrix(
            (local.data, ids[local.indices], local.indptr), shape=(self.extended, self.total)
        )
        received = self.engine.exchange({rank: wide[span] for rank, span in self._borrowed.items()})
        rows = wide[: self.size]
        if received:
            extra = sp.vstack(list(received.values())).tocoo()
            targets = np.concatenate([self._lent[rank] for rank in received])
            rows.sort_indices()
            rows = rows + sp.csr_matrix((extra.data, (targets[extra.row], extra.col)), rows.shape)
        return rows


class TrueDofs(NamedTuple):
    """How an MFEM space's local dofs follow from its independent ones."""

    numbering: Numbering
    prolongation: Sparse  # local dofs × extended unknowns
    representatives: Array  # for each owned unknown, the local dof that equals it


def true_dofs(engine: Ranks, prolongation: Sparse, representatives: Array) -> TrueDofs:
    """Replace the global columns of a prolongation's local rows by extended places."""
    size = len(representatives)
    columns = prolongation.indices.astype(np.int64)
    first = sum(engine.allgather(size)[: engine.rank])
    foreign = (columns < first) | (columns >= first + size)
    ghosts, places = np.unique(columns[foreign], return_inverse=True)
    columns -= first
    columns[foreign] = size + places
    shape = (prolongation.shape[0], size + len(ghosts))
    local = sp.csr_matrix((prolongation.data, columns, prolongation.indptr), shape=shape)
    return TrueDofs(Numbering(engine, size, ghosts), local, representatives)
