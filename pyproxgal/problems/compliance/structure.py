"""The state equation, −Div(r σ(u)) = f, for a stiffness r that changes from solve to solve."""

from functools import cache

import numpy as np

from ..._typing import Array
from ...errors import InputError
from ...linalg.definite import StiffnessSolver
from ...linalg.dissection import dissect
from ...operators.elasticity.operator import Elasticity
from ...operators.elasticity.supports import cells_of_nodes


class Structure:
    def __init__(self, elasticity: Elasticity) -> None:
        elasticity.check_held()
        self._elasticity = elasticity
        self._unknowns = unknowns = elasticity.dirichlet.free_whole
        self._load = self._checked(elasticity.load)
        total, hints = unknowns.numbering.total, elasticity.hints(unknowns)
        self.solver = StiffnessSolver(unknowns.engine, total, hints, cache(self._fronts))

    def _checked(self, moments: list[Array]) -> Array:
        engine = self._unknowns.engine
        largest = engine.max(np.abs(self._elasticity.space.whole.scatter(moments)).max(initial=0))
        if largest == 0:
            raise InputError(
                "The load is zero everywhere, so all designs are equally good. Give a body_force "
                "or a traction; if it acts on a small region, refine the mesh until it sees it."
            )
        load = self._unknowns.scatter(moments)
        if engine.max(np.abs(load).max(initial=0)) <= 1e-13 * largest:
            raise InputError("The load is zero except on the supports. Move it, or change fixed.")
        return load

    def _fronts(self) -> Array:
        space = self._elasticity.space
        nodes = [group.nodes for group in space.domain.groups]
        low, high = (np.hstack([end(part, axis=2) for part in nodes]) for end in (np.min, np.max))
        leaves = self._unknowns.size / (50 * space.domain.dim)
        free = ~self._elasticity.dirichlet.fixed_whole
        kept = free.reshape(-1, space.components).any(axis=1).repeat(space.components)
        return dissect((low + high) / 2, high - low, cells_of_nodes(space.whole)[kept], leaves)

    def solve(self, stiffness: Array) -> tuple[list[Array], float]:
        """The displacement in each cell and its compliance, for r at the rule's points."""
        matrix = self._elasticity.jacobian(stiffness).assemble(self._unknowns)
        u, compliance = self.solver.minimize(matrix, self._load)
        return self._unknowns.gather(u), compliance
