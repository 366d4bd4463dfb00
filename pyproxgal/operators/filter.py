"""The Helmholtz filter: −ε² Δρ̃ + ρ̃ = ρ, with natural boundary conditions."""

from functools import cache, partial

import numpy as np

from .._typing import Array
from ..engines.base import Hints
from ..fem.spaces import Space
from ..linalg.definite import FilterSolver
from ..linalg.dense import join
from ..mesh.domain import Quadrature
from .diffusion.cells import Coefficients, DiffusionJacobian


class HelmholtzFilter:
    """Functions go in as values at a rule's points. The filter is its own adjoint."""

    def __init__(self, rule: Quadrature, space: Space, radius: float) -> None:
        self._rule, self._space = rule, space
        self._tables = rule.tables(space.bases)
        unknowns = space.whole
        constant = lambda value: np.broadcast_to(value, rule.size)
        terms = Coefficients(constant(radius**2), reaction=constant(1.0))
        matrix = DiffusionJacobian(rule, space, terms).assemble(unknowns)
        vertices = cache(partial(space.vertex_interpolation, unknowns))
        hints = Hints(
            rule.domain.dim, vertices=vertices, positions=partial(space.positions, unknowns)
        )
        self._solver = FilterSolver(matrix, hints)

    def __call__(self, values: Array) -> tuple[list[Array], Array]:
        """The filtered function: its coefficients in each cell, and its values at the points."""
        unknowns = self._space.whole
        rhs = unknowns.scatter(self._rule.moments(values, self._space.bases))
        cells = unknowns.gather(self._solver.solve(rhs))
        return cells, join(
            [part @ table.T for part, table in zip(cells, self._tables, strict=True)]
        )
