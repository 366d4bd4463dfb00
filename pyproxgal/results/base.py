"""What every kind of result has."""

import json
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from .._typing import FilePath, Mesh, Plane
from ..constraints.base import Earlier
from ..errors import InputError
from ..fem.functions import Function, Polynomial
from ..mesh.domain import Domain
from ..methods.history import Record
from .field import Field

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..io.plots import Picture


class Outcome(NamedTuple):
    """How a solve went."""

    converged: bool
    dofs: int
    linear_solves: int
    history: list[Record]
    time: float | None = None


class BaseResult:
    """A kind of result names its fields, and says what is drawn and what is stored."""

    _KIND: ClassVar[str]  # its name in saved files
    _FIELDS: ClassVar[tuple[str, ...]]  # the attributes that go to ParaView, unless they are None
    _FIGURES: ClassVar[tuple[str, ...]] = ()  # its own attributes that go to JSON
    _before: tuple[float, Polynomial] | None = None  # an earlier time and u, to resume a run

    def __init__(self, domain: Domain, outcome: Outcome) -> None:
        self._domain = domain
        self.converged = bool(outcome.converged)
        self.dofs = int(outcome.dofs)
        self.linear_solves = int(outcome.linear_solves)
        self.history, self.time = outcome.history, outcome.time

    def _earlier(self) -> Earlier:
        """What it offers as `initial=`."""
        raise InputError("initial is the result of another kind of problem.")

    def _picture(self) -> "Picture":
        raise NotImplementedError

    def _stored(self) -> tuple[dict[str, Any], dict[str, Polynomial]]:
        """Entries for the file's header, and the functions from which all fields follow."""
        raise NotImplementedError

    @classmethod
    def _restored(
        cls, header: dict[str, Any], functions: dict[str, Polynomial], outcome: Outcome
    ) -> Self:
        raise NotImplementedError

    def _shown(self) -> dict[str, Function]:
        fields = {name: getattr(self, name) for name in self._FIELDS}
        return {name: f._function for name, f in fields.items() if isinstance(f, Field)}

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def mesh(self) -> Mesh:
        """The MFEM mesh of the fields; under MPI, this rank's part. Do not modify it."""
        return self._domain.mesh

    @property
    def engine(self) -> str:
        return self._domain.engine.name

    @property
    def ranks(self) -> int:
        return self._domain.engine.size

    @property
    def rank(self) -> int:
        return self._domain.engine.rank

    def __repr__(self) -> str:
        return (
            f"{'Converged' if self.converged else 'Not converged'} after {self.iterations} "
            f"iterations and {self.linear_solves} linear solves, with {self.dofs:,} unknowns"
        ) + ("" if self.time is None else f", at t = {self.time:.6g}")

    def plot(
        self, path: FilePath | None = None, *, mesh: bool = False, plane: Plane | None = None
    ) -> "Figure | None":
        """Draw the main fields, and the convergence history.

        The arguments and the return value are those of `Field.plot`.
        """
        from ..io.plots import plot_result

        return plot_result(self._picture(), path, mesh, plane)

    def save(self, path: FilePath) -> None:
        """Write one file for `pg.load`. If that fails or is killed, an earlier file stays whole."""
        from ..io.storage import save

        engine = self._domain.engine
        engine.agree()  # callbacks run in a `together` block
        with engine.working():
            header, functions = self._stored()
        if self._before is not None:
            header["time_before"], functions["u_before"] = self._before
        outcome = {name: getattr(self, name) for name in Outcome._fields}
        save(path, self._domain, {"kind": self._KIND} | header | outcome, functions)

    def save_json(self, path: FilePath, **more: Any) -> None:
        """Write the counts and the history as JSON, followed by any figures of your own."""
        from ..io.files import as_path, replacing

        names = "converged", "iterations", "linear_solves", "dofs", "ranks", "engine"
        figures = {name: getattr(self, name) for name in (*names, *self._FIGURES, "history")}
        figures |= {} if self.time is None else {"time": self.time}
        with self._domain.engine.together():
            try:
                text = json.dumps(figures | more, indent=1, default=lambda array: array.tolist())
            except (AttributeError, TypeError):
                raise InputError(
                    "save_json takes numbers, text, arrays, lists and dicts."
                ) from None
            if self.rank == 0:
                with replacing(as_path("path", path)) as file:
                    file.write(text.encode())

    def save_paraview(self, folder: FilePath, cycle: int | None = None) -> None:
        """Write all fields, sampled on subcells. Open `folder/result.pvd` in ParaView.

        cycle: add the result to a series in that folder, after those with smaller numbers.
        A result that has a time joins the series at that time, and needs no cycle.
        """
        from ..io.paraview import save_paraview

        save_paraview(self._domain, self._shown(), folder, cycle, self.time)
