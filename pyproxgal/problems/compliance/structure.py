"""The state equation, −Div(r σ(u)) = f, for a stiffness r that changes from solve to solve."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._typing import Array
from ...errors import InputError, warn
from ...linalg.definite import StiffnessSolver
from ...mesh.cells import describe_point
from ...operators.elasticity.loads import Loads
from ...operators.elasticity.operator import Elasticity


class Structure:
    """The operator brings the first of the load cases. `void` masks the cells that stay empty."""

    def __init__(self, elasticity: Elasticity, cases: Sequence[Loads], void: list[Array]) -> None:
        elasticity.check_held()
        self._elasticity, self._unknowns = elasticity, elasticity.dirichlet.free_whole
        self._loads = []
        for index, case in enumerate(cases):
            name = "The load" if len(cases) == 1 else f"The load of load_cases[{index}]"
            moments = elasticity.moments(case) if index else elasticity.load
            self._loads.append(self._checked(moments, name))
            self._warn_if_on_void(self._loads[-1], void, name)

    def _checked(self, moments: list[Array], name: str) -> Array:
        engine = self._unknowns.engine
        largest = engine.max(np.abs(self._elasticity.space.whole.scatter(moments)).max(initial=0))
        if largest == 0:
            raise InputError(
                f"{name} is zero everywhere, so all designs are equally good. Give a body_force, a "
                "traction or a force; if it acts on a small region, refine the mesh until it "
                "sees it."
            )
        load = self._unknowns.scatter(moments)
        if engine.max(np.abs(load).max(initial=0)) <= 1e-13 * largest:
            raise InputError(f"{name} is zero except on the supports. Move it, or change fixed.")
        return load

    def _warn_if_on_void(self, load: Array, void: list[Array], name: str) -> None:
        space, unknowns, engine = self._elasticity.space, self._unknowns, self._unknowns.engine
        if not engine.any(any(mask.any() for mask in void)):
            return
        marks = [
            np.outer(~m, np.ones(dofs)) for m, (_, dofs) in zip(void, space.shapes, strict=True)
        ]
        noticed = np.abs(load) > 1e-9 * engine.max(np.abs(load).max(initial=0))
        stranded = np.flatnonzero(noticed & (unknowns.scatter(marks, absolute=True) == 0))
        places = np.hstack(
            engine.allgather(space.positions(unknowns)[:, stranded[:1] // space.components])
        )
        if places.size:
            warn(
                f"{name} acts within the void at {describe_point(places[:, 0])}, where no material "
                "can carry it, and may dominate the compliance. Keep the load out of the void.",
                engine.rank,
            )

    def reset(self, tolerance: float, preconditioner: Callable[[Any], Any] | None) -> None:
        hints, numbering = self._elasticity.hints(self._unknowns), self._unknowns.numbering
        self._solver = StiffnessSolver(numbering, self._loads, hints, tolerance, preconditioner)

    @property
    def krylov_iterations(self) -> int:
        """Since the last `reset`."""
        return self._solver.solver.iterations

    def solve(self, stiffness: Array) -> tuple[list[list[Array]], list[float]]:
        """Each case's displacement in the cells and its compliance, for r at the rule's points."""
        matrix = self._elasticity.jacobian(stiffness).assemble(self._unknowns)
        solutions, compliances = self._solver.minimize(matrix)
        return [self._unknowns.gather(u) for u in solutions], compliances
