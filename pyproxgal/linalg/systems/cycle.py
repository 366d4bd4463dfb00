"""The cycle: a factorization where that is cheap, else levels on a lattice or algebraic ones."""

import weakref
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._typing import Array, Sparse
from ...engines.hints import Hints, Preconditioner
from ...engines.numbering import Numbering
from ..cholesky import SplitCholesky, affordable
from ..matrix import Matrix
from ..multigrid import Level, aggregation, along
from ..stiffened import Stiffened
from .blocks import NodeSmoother
from .lattice import Nodes, coarser
from .sprung import SprungLevel

# Operations that a factorization may take, for each of the finest level's unknowns.
_FINEST_BUDGET = {2: 1.4e5, 3: 6e4}
_COARSEST_BUDGET = 1e4
_COVERING_FILL = 8  # a lattice that is not nested couples each plane to the next two
_FEW_SPRINGS = 0.2  # a share of the unknowns
_SHIFT = 1e-13  # of a coarse diagonal: functions that reach past the mesh may be dependent

Builder = Callable[[Matrix], Preconditioner]


def is_system(hints: Hints) -> bool:
    return (
        hints.symmetric and hints.components in (2, 3) and hints.dim > 1 and bool(hints.positions)
    )


def factorizes(numbering: Numbering, hints: Hints) -> bool:
    """Whether a factorization beats multigrid."""
    return affordable(numbering, hints, _FINEST_BUDGET[hints.dim] * numbering.total)


class SystemCycle:
    """A `complete` one solves exactly. One that never `ages` is remade for each new matrix.

    Without `geometric` it has only algebraic levels, for a matrix on which the others have failed.
    """

    def __init__(self, matrix: Matrix, hints: Hints, geometric: bool = True) -> None:
        assert hints.positions is not None
        self._numbering = numbering = matrix.numbering
        self._hints, self._geometric, c = hints, geometric, hints.components
        positions = numbering.expand(hints.positions().T.repeat(c, axis=0))[::c].T
        self.ages, self.complete = False, geometric and factorizes(numbering, hints)
        if self.complete:
            self._build: Builder = partial(_factorized, SplitCholesky(numbering, positions), 0.0)
        else:
            self._build = self._from_vertices(positions)
        self._cycle: Preconditioner | None = None
        self._matrix: Callable[[], Matrix | None] = lambda: None
        self._for(matrix)

    def _from_vertices(self, positions: Array) -> Builder:
        numbering, hints, c = self._numbering, self._hints, self._hints.components
        vertices = hints.vertices() if numbering.engine.name == "serial" else None
        if vertices is None or vertices.shape[1] == 0:
            return self._levels(Nodes(numbering, positions), slice(None))
        entries, own = vertices.tocoo(), np.zeros(vertices.shape[1], dtype=np.int64)
        peaks = entries.data > 1 - 1e-9
        own[entries.col[peaks]] = entries.row[peaks]
        coarse = Nodes(Numbering(numbering.engine, len(own)), positions[:, own[::c] // c])
        return partial(_level, hints, vertices, coarse.numbering, self._levels(coarse, own))

    def _levels(self, nodes: Nodes, own: Array | slice, fill: float = 1) -> Builder:
        """`own` picks the mesh's unknowns on this level. `fill` makes its factorization dearer."""
        hints, budget = self._hints, _COARSEST_BUDGET * self._numbering.total
        last = self._geometric and affordable(nodes.numbering, hints, budget, fill)
        if self._geometric and not last and (lattice := coarser(nodes, hints.components)):
            coarse, interpolation, nested = lattice
            below = self._levels(coarse, own, fill if nested else _COVERING_FILL)
            return partial(_level, hints, interpolation, coarse.numbering, below)
        if last or nodes.planes:
            return partial(_factorized, SplitCholesky(nodes.numbering, nodes.positions), _SHIFT)
        self.ages = True
        return partial(_algebraic, hints, own)

    def _for(self, matrix: Matrix) -> Preconditioner:
        if self._matrix() is not matrix and not self._update(matrix):
            if self._cycle is None or not self.ages or isinstance(self._cycle, SprungLevel):
                self._cycle = None  # its memory goes first
                self._cycle = self._build(matrix)
            elif isinstance(self._cycle, Level):
                components = self._hints.components
                self._cycle.smoother = NodeSmoother(self._numbering, matrix.local, components)
        self._matrix = weakref.ref(matrix)
        assert self._cycle is not None
        return self._cycle

    def _update(self, matrix: Matrix) -> bool:
        """Serve a matrix with springs at a few nodes without forming it, if that is possible."""
        build, c = self._build, self._hints.components
        if not (
            isinstance(matrix, Stiffened) and isinstance(build, partial) and build.func is _level
        ):
            return False
        if (springs := matrix.springs(c, _FEW_SPRINGS)) is None:
            return False
        if not (isinstance(self._cycle, SprungLevel) and self._cycle.base() is matrix.base):
            self._cycle = None
            self._cycle = SprungLevel(matrix.base, c, *build.args[1:])
        elif self.ages:
            self._cycle.smooth(springs)
            return True
        self._cycle.rebuild(matrix.base, springs)
        return True

    def __call__(self, residual: Array, local: Sparse = None) -> Array:
        """For the matrix that was last given to `product`, or to the constructor."""
        assert self._cycle is not None
        return self._cycle(residual, None)

    def product(self, matrix: Matrix) -> Callable[[Array], Array]:
        """The quickest way to multiply by a matrix that the cycle is about to serve."""
        smoother = getattr(self._for(matrix), "smoother", None)
        return smoother.product if isinstance(smoother, NodeSmoother) else matrix.__matmul__


def _factorized(cholesky: SplitCholesky, shift: float, matrix: Matrix) -> Preconditioner:
    cholesky.factorize((matrix.plus_diagonal(shift * matrix.diagonal()) if shift else matrix).local)
    return cholesky


def _level(
    hints: Hints, interpolation: Sparse, coarse: Numbering, below: Builder, matrix: Matrix
) -> Preconditioner:
    smoother = NodeSmoother(matrix.numbering, matrix.local, hints.components)
    if held := smoother.held():
        interpolation = held.truncation @ interpolation
    return Level(matrix, interpolation, coarse, hints, below, smoother)


def _algebraic(hints: Hints, own: Array | slice, matrix: Matrix) -> Preconditioner:
    """Smoothed aggregation, or hypre's levels. Neither may see stiff springs."""
    assert hints.rigid_motions is not None
    numbering, engine = matrix.numbering, matrix.numbering.engine
    smoother = NodeSmoother(numbering, matrix.local, hints.components)
    held = smoother.held()
    if engine.name != "serial":
        hypre = lambda m: engine.multigrid(numbering, m.local, hints)
        return (
            Level(matrix, held.truncation, numbering, hints, hypre, smoother)
            if held
            else hypre(matrix)
        )
    softened = matrix.local - held.excess if held else matrix.local
    empty = sp.csr_matrix((numbering.size, 0))
    first, *others = aggregation(softened, hints, hints.rigid_motions()[own]) or [empty]
    below = lambda m: along(m, hints, others)
    interpolation = held.truncation @ first if held else first
    return Level(matrix, interpolation, Numbering(engine, first.shape[1]), hints, below, smoother)
