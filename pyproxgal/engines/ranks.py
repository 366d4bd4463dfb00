"""Communication between ranks, in the form it takes on one process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._typing import Array


class Ranks:
    """One rank. Every method is collective unless it says otherwise."""

    rank = 0
    size = 1
    comm: Any = None
    ranks_on_node = 1
    _alone = False

    def sum(self, value: Any) -> Any:
        return value

    def max(self, value: Any) -> Any:
        return value

    def min(self, value: Any) -> Any:
        return -self.max(-value)

    def any(self, flag: Any) -> bool:
        return bool(self.max(float(flag)))

    def dot(self, left: Array, right: Array) -> float:
        return float(self.sum(left @ right))

    def allgather(self, item: Any) -> list[Any]:
        return [item]

    def exchange(self, outgoing: dict[int, Any]) -> dict[int, Any]:
        """Send objects to some ranks, and receive what any rank sent here, in order of rank."""
        return outgoing

    def swap(self, outgoing: dict[int, Array], incoming: dict[int, Array]) -> None:
        """Send arrays to neighbours, and fill the buffers with theirs."""

    def agree(self, error: BaseException | None = None) -> None:
        """Raise on every rank if any rank brings an error."""
        if error is not None:
            raise error

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that may fail on some ranks only: if it raises on one, it raises on all.

        It may contain the engine's collective calls, but none of hypre's or MFEM's that could
        follow a failure.
        """
        yield

    @contextmanager
    def alone(self) -> Iterator[None]:
        """A block that only some ranks may run. Collective calls raise in it, and do not hang."""
        before, self._alone = self._alone, True
        try:
            yield
        finally:
            self._alone = before
