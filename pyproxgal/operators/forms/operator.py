"""a(u) = b, for MFEM forms a and b."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array, Sparse
from ...engines.base import Hints
from ...errors import InputError
from ...fem.dirichlet import Dirichlet
from ...fem.functions import Polynomial
from ...linalg.assembly import Assembler
from ...mesh.domain import Quadrature
from ..base import Linearization, Operator
from ..elasticity.supports import loose_pieces, unresisted
from ..floating import Gauge
from ..scales import data_range
from .calls import NonlinearCalls, matrix_of, vector_of
from .inspection import is_parallel
from .layout import AssembledJacobian, Layout
from .probing import is_symmetric, measure, pushes_of

_ADVECTIVE_PECLET = 2.0


class _Form(Operator):
    def __init__(self, layout: Layout, rule: Quadrature, dirichlet: Dirichlet, b: Any) -> None:
        self.space, self.rule, self.dirichlet, self._layout = layout.space, rule, dirichlet, layout
        parts = not (layout.whole or is_parallel(layout.theirs)) and rule.engine.size > 1
        self._load = np.zeros(layout.size) if b is None else vector_of(b, rule.engine, parts)
        if not self._finite(self._load):
            raise InputError("b has NaN or infinite entries. Check its coefficients.")

    def _finite(self, values: Array) -> bool:
        return not self.rule.engine.any(not np.isfinite(values).all())

    def _measure(self, matrix: Sparse, force: Array) -> None:
        self.scales = measure(self._layout, self.rule, self.dirichlet, matrix, force)
        self.symmetric = is_symmetric(matrix, self._layout)
        self.advective = not self.symmetric and self.scales.peclet > _ADVECTIVE_PECLET

    def function(self, u: Array) -> Polynomial:
        return self._layout.function(u + self.offset)


class LinearOperator(_Form):
    def __init__(
        self, layout: Layout, rule: Quadrature, dirichlet: Dirichlet, a: Any, b: Any
    ) -> None:
        super().__init__(layout, rule, dirichlet, b)
        with rule.engine.together():
            self._matrix = matrix_of(a)
        if not self._finite(self._matrix.data):
            raise InputError("a has NaN or infinite entries. Check its coefficients.")
        self._measure(self._matrix, self._load)
        self._check_diagonal()

    def shift(self, offset: float) -> None:
        matrix, ones = self._matrix, np.ones(self._layout.size)
        rows = matrix @ ones
        rows[np.abs(rows) <= 3e-14 * np.abs(matrix.diagonal())] = 0  # diffusion's round-off
        self._load = self._load - offset * rows
        self.offset, self.dirichlet = offset, self.dirichlet.shifted(offset)
        pushes = pushes_of(self._layout, self._load) / self.rule.volume
        self.scales = replace(
            self.scales, pushes=pushes, data=data_range(self.dirichlet), offset=offset
        )

    def check_held(self, below: bool, above: bool) -> Gauge | None:
        """Translations are the levels of the components. A form like elasticity also lets turn."""
        gauge, space = super().check_held(below, above), self.space
        body = space.components == space.domain.dim > 1
        if body and not (below or above) and (loose := loose_pieces(self.dirichlet)):
            matrix = AssembledJacobian(self._layout, self._matrix).assemble(space.whole)
            for piece in unresisted(loose, matrix):
                raise InputError(
                    f"dirichlet leaves a rigid motion that a does not resist: {piece.name} can "
                    "rotate. Add a part or a component to dirichlet."
                )
        return gauge

    def _check_diagonal(self) -> None:
        whole, engine = self.space.whole, self.rule.engine
        diagonal = whole.scatter(self._layout.cells(np.abs(self._matrix.diagonal())), absolute=True)
        if engine.any(((diagonal == 0) & ~self.dirichlet.fixed_whole).any()) and self.symmetric:
            raise InputError(
                "a vanishes on a part of the mesh, so u is not determined there. Check its "
                "coefficients and markers."
            )
        if engine.sum(self._matrix.diagonal().sum()) < 0:
            raise InputError("a is negative, but must be coercive. Change the signs of a and b.")

    def linearize(self, u: Array) -> Linearization:
        jacobian = AssembledJacobian(self._layout, self._matrix)
        return Linearization(jacobian, self._layout.cells(self._load))


class NonlinearOperator(_Form):
    """`initial` is the user's guess for u, or None.

    A form that is undefined at u = 0 and defined at u = x is `positional`: like MFEM's
    hyperelastic integrator, it takes the deformed position and not the displacement. If it is known
    to describe a `body`, so is one that is at rest at u = x.
    """

    linear = False
    positional = False

    def __init__(
        self,
        layout: Layout,
        rule: Quadrature,
        dirichlet: Dirichlet,
        a: Any,
        b: Any,
        initial: Array | None,
        body: bool = False,
    ) -> None:
        super().__init__(layout, rule, dirichlet, b)
        self._calls, self._hints = NonlinearCalls(a), list[Hints]()
        space, zero = self.space, np.zeros_like(dirichlet.lift)
        x = space.domain.at_nodes(space.bases).coordinates()
        if space.components == space.domain.dim and not self._finite(self._force(zero)):
            self.positional = self._finite(self._force(space.flat(x).ravel()))
        elif space.components == space.domain.dim and body:
            self.positional = self._rests_at(space.flat(x).ravel())
        if self.positional and initial is None:
            self._check_positions()
        for start in self._starts(x, initial):
            if self._finite(force := self._force(start)):
                matrix = self._gradient(start)
                if self._finite(matrix.data) and rule.engine.any(matrix.diagonal().any()):
                    self._start = start
                    self._measure(matrix, force)
                    return
        where = "u = 0" if initial is None else "initial"
        raise InputError(
            f"a or its gradient is NaN or infinite at {where}, or the gradient is zero. Pass "
            "solve(initial=...) a guess at which both are defined."
        )

    def _check_positions(self) -> None:
        """Displacements in the place of positions may have a solution too: the body upside down."""
        dirichlet, engine = self.dirichlet, self.rule.engine
        values = dirichlet.values[dirichlet.fixed]
        x = self.space.positions(dirichlet.unknowns).T.ravel()[dirichlet.fixed]
        given, moved = (engine.max(np.abs(v).max(initial=0)) for v in (values, values - x))
        if given < 0.4 * moved and moved > 1e-6 * self.space.domain.diameter:
            raise InputError(
                "The unknown of this form is the deformed position, but dirichlet looks like a "
                f"displacement: as a position it moves the boundary by {moved:.3g}. Add x to it. "
                "If it is meant as it is, pass solve(initial=...) a guess for the position."
            )

    def _rests_at(self, x: Array) -> bool:
        """Whether a(x) is small beside a at a stretch of a fifth more."""
        whole, cells = self.space.whole, self._layout.cells
        forces = [whole.scatter(cells(self._load - self._force(s * x))) for s in (1, 1.2)]
        rest, stretched = (whole.engine.dot(force, force) for force in forces)
        return bool(rest < stretched / 9)

    def _starts(self, x: Array, initial: Array | None) -> Iterator[Array]:
        space = self.space
        if initial is not None:
            yield initial
            if not self._finite(self._force(initial)):
                return
        elif self.positional:
            yield space.flat(x).ravel()
        else:
            yield np.zeros_like(self.dirichlet.lift)
        # The gradient of a form like the p-Laplacian vanishes at a constant.
        low, high = space.domain.box[:, :, None]
        yield (x - (low + high) / 2).sum(axis=0).repeat(space.components)

    def start(self) -> Array:
        return self._start - self.offset

    def shift(self, offset: float) -> None:
        low, high = self.scales.data
        if low <= high and not self.positional:  # else the scales do not know u's level
            self.offset, self.dirichlet = offset, self.dirichlet.shifted(offset)
            self.scales = replace(self.scales, data=data_range(self.dirichlet), offset=offset)

    def _force(self, u: Array) -> Array:
        """b − a(u), as a local vector."""
        local = self._layout.local(self.space.cells(u + self.offset))
        with self.rule.engine.together(), np.errstate(all="ignore"):
            return self._load - self._calls.residual(local)

    def _gradient(self, u: Array) -> Sparse:
        local = self._layout.local(self.space.cells(u + self.offset))
        with self.rule.engine.together(), np.errstate(all="ignore"):
            return self._calls.gradient(local)

    def residual(self, u: Array) -> list[Array]:
        force = self._force(u)
        # Turned inside out, a cell may have a finite energy again.
        return self._layout.cells(-force * np.nan if self.positional and self._folds(u) else -force)

    def _folds(self, u: Array) -> bool:
        position = self.function(u)
        gradients = (position.gradient(*block) for block in self.rule.blocks)
        dim = self.space.domain.dim
        square = lambda g: np.moveaxis(g.reshape(dim, dim, -1), -1, 0)
        return self.rule.engine.any(any((np.linalg.det(square(g)) <= 0).any() for g in gradients))

    def linearize(self, u: Array) -> Linearization:
        matrix, layout = self._gradient(u), self._layout
        # A gradient may be symmetric at the start only.
        self.symmetric = self.symmetric and is_symmetric(matrix, layout)
        for hints in self._hints:
            hints.symmetric = self.symmetric
        load = matrix @ layout.local(self.space.cells(u)) + self._force(u)
        return Linearization(AssembledJacobian(layout, matrix), layout.cells(load))

    def hints(self, unknowns: Assembler) -> Hints:
        self._hints = [super().hints(unknowns)]
        return self._hints[0]

    def check_held(self, below: bool, above: bool) -> None:
        """The gradient at the start cannot tell: terms of higher order may hold u."""
        self.dirichlet.pieces.warn_if_unfused(self.dirichlet.boundary)
