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
    outcome = Outcome(header["converged"], header["dofs"], header["linear_solves"], history)
    kind = {kind._KIND: kind for kind in _KINDS}[header["kind"]]
    return kind._restored(header, functions, outcome)
