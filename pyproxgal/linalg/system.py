"""What all Newton systems have in common.

With A the operator, B the coupling mass matrix and λ the multiplier, each Newton step solves

    A u − Bᵀλ = b,        B u + D (λ − λ_now) = m

for a positive semidefinite D and moments m, starting from the present unknowns.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from .._typing import Array
from .solver import LinearSolver


class CellMatrices(NamedTuple):
    """The matrices of some cells of one group, with the Dirichlet data moved into the load."""

    group: int
    cells: slice
    operator: Array  # (cells, dofs, dofs), shared dofs first
    load: Array  # (cells, dofs)
    coupling: Array  # (cells, latent dofs, dofs)


Chunks = Iterable[CellMatrices]


class NewtonSystem(Protocol):
    """`x` holds the unknowns of u that the system solves for. Dirichlet data count as zero."""

    solver: LinearSolver

    def add_load(self, extra: Sequence[Array]) -> None:
        """Use the original load plus these (cells, dofs) arrays."""

    def solve(
        self, x: Array, multiplier: Array, d: Sequence[Array], moments: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """The corrections of x and of the multiplier."""

    def primal(self, x: Array, multiplier: Array) -> list[Array]:
        """u in each cell."""

    def constraint(self, x: Array, multiplier: Array) -> Array:
        """B u."""
