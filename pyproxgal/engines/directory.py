"""Tables that are spread over the ranks, each row on a rank that follows from its key."""

import numpy as np

from .._typing import Array
from .ranks import Ranks


def _homes(engine: Ranks, keys: Array) -> dict[int, Array]:
    """For each rank, the places of the keys that it keeps."""
    homes = keys % engine.size
    order = np.argsort(homes, kind="stable")
    ranks, starts = np.unique(homes[order], return_index=True)
    return dict(zip(ranks.tolist(), np.split(order, starts[1:]), strict=False))


def send(engine: Ranks, ranks: Array, rows: Array) -> Array:
    """Send each row to its rank. Returns those that arrive here, in order of sender."""
    outgoing = {rank: rows[places] for rank, places in _homes(engine, ranks).items()}
    return np.concatenate([rows[:0], *engine.exchange(outgoing).values()])


class Directory:
    """Rows of integers that are not negative, each of which starts with its key."""

    def __init__(self, engine: Ranks, rows: Array) -> None:
        self._engine = engine
        rows = send(engine, rows[:, 0], rows)
        self._rows = np.vstack([rows[np.argsort(rows[:, 0])], np.full(rows.shape[1], -1)])

    def find(self, keys: Array) -> Array:
        """The rest of each key's row, or −1 throughout."""
        homes = _homes(self._engine, keys)
        asked = self._engine.exchange({rank: keys[places] for rank, places in homes.items()})
        found = np.empty((len(keys), self._rows.shape[1] - 1), dtype=np.int64)
        answers = {rank: self._answer(theirs) for rank, theirs in asked.items()}
        for rank, rows in self._engine.exchange(answers).items():
            found[homes[rank]] = rows
        return found

    def _answer(self, keys: Array) -> Array:
        places = np.searchsorted(self._rows[:-1, 0], keys)
        return self._rows[np.where(self._rows[places, 0] == keys, places, -1), 1:]


def sharers(engine: Ranks, rows: Array) -> dict[int, tuple[int, ...]]:
    """Of this rank's distinct rows, the places of those that others have too, and all who do."""
    count = len(rows)
    tagged = np.column_stack([rows, np.full(count, engine.rank), np.arange(count)])
    kept = send(engine, rows[:, 0], tagged)
    kept = kept[np.lexsort(kept.T[::-1])]
    starts = np.flatnonzero(np.diff(kept[:, :-2], axis=0, prepend=-1, append=-1).any(axis=1))
    answers: dict[int, dict[int, tuple[int, ...]]] = {}
    for run in np.flatnonzero(np.diff(starts) > 1).tolist():
        ranks, places = kept[starts[run] : starts[run + 1], -2:].T.tolist()
        for rank, place in zip(ranks, places, strict=True):
            answers.setdefault(rank, {})[place] = tuple(ranks)
    return {p: ranks for part in engine.exchange(answers).values() for p, ranks in part.items()}
