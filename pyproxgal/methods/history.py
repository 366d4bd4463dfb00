"""The record of one outer iteration."""

from collections.abc import Callable
from typing import Any


class Record(dict[str, Any]):
    """A dict whose entries are also attributes: `record.k` is `record["k"]`.

    While a callback runs, `record.result` is the iterate as a result. Under MPI, reading it is
    collective.
    """

    _result: Callable[[], Any] | None = None

    def __getattr__(self, name: str) -> Any:
        if name == "result" and self._result is not None:
            return self._result()
        if name not in self:
            raise AttributeError(f"A record has {', '.join(self)}, but no {name!r}.")
        return self[name]
