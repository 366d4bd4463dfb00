"""What the engines' preconditioners are told, and how they answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .._typing import Array, Sparse
from .numbering import Numbering


class SolverError(ArithmeticError):
    """A linear solver failed. Every rank raises it."""


class Preconditioner(Protocol):
    def __call__(self, residual: Array, local: Sparse) -> Array:
        """Apply it. `local` is today's matrix, which may be newer than the preconditioner."""


@dataclass
class Hints:
    """What multigrid may know beyond the matrix. The callables run only if they are needed."""

    dim: int
    symmetric: bool = True
    advective: bool = False  # advection dominates on the scale of a cell
    vertices: Callable[[], Sparse | None] = lambda: None  # interpolation from the vertices
    split_vertices: Callable[[], tuple[Sparse, Numbering] | None] = lambda: None  # under MPI
    components: int = 1  # more than one means elasticity, with a node's components adjacent
    rigid_motions: Callable[[], Array] | None = None  # owned unknowns × motions
    positions: Callable[[], Array] | None = None  # (dim, owned nodes)
