"""Open a saved result of any kind."""

from typing import Any

from .._typing import FilePath
from ..fem.functions import Polynomial
from ..io import storage
from ..methods.history import Record
from .base import BaseResult, Outcome
from .boundary import BoundaryResult
from .bounded import Result
from .compliance import ComplianceResult
from .contact import ContactResult
from .gradient import GradientResult

_KINDS: tuple[type[BaseResult], ...] = (
    Result,
    BoundaryResult,
    ComplianceResult,
    ContactResult,
    GradientResult,
)


def load(path: FilePath, *, comm: Any = None) -> Any:
    """The result that `result.save` wrote, on any number of ranks. It can serve as `initial=`.

    Raises `InputError`, with the file's name, if it is damaged, foreign or from a newer release.
    """
    return storage.load(path, comm, _result)


def _result(header: dict[str, Any], functions: dict[str, Polynomial]) -> BaseResult:
    history = [Record(record) for record in header["history"]]
    counts = header["converged"], header["dofs"], header["linear_solves"]
    outcome = Outcome(*counts, history, header.get("time"))
    before = functions.pop("u_before", None)
    kind = {kind._KIND: kind for kind in _KINDS}[header["kind"]]
    result = kind._restored(header, functions, outcome)
    if before is not None:
        result._before = float(header["time_before"]), before
    return result
