"""Multigrid: a step down to the vertices, then algebraic levels; under MPI, hypre's at the end."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from ..engines.hints import Hints, Preconditioner, SolverError
from ..engines.numbering import Numbering
from .coarsening import classical_interpolation, galerkin_product, interpolation_across_ranks
from .matrix import Matrix
from .smoother import Smoother
from .symmetric import Symmetric

_COARSEST = 120
# Unknowns for each rank, from which on a level is ours. hypre's sweeps take twice as long, but it
# coarsens better where the ranks' borders are a large share.
_LEAST_EACH = 8000
_HELD = 0.3  # a row's other entries over its diagonal, below which its unknown counts as held
_LEAST_SCALE = 1e-12  # keeps the coarse matrix regular


def multigrid(matrix: Matrix, hints: Hints) -> Preconditioner:
    """One V-cycle."""
    engine = matrix.numbering.engine
    motions = hints.rigid_motions() if hints.rigid_motions and engine.name == "serial" else None
    if engine.name != "serial":
        vertices = hints.split_vertices()
    elif (interpolation := hints.vertices()) is not None:
        vertices = interpolation, Numbering(engine, interpolation.shape[1])
    else:
        vertices = None
    if vertices is None or vertices[1].total == 0:
        return _algebraic(matrix, hints, motions)
    interpolation, coarse = vertices
    if motions is not None:  # a vertex's column peaks at the vertex itself
        motions = motions[np.asarray(interpolation.argmax(axis=0)).ravel()]
    if hints.components == 1:
        interpolation = truncated(interpolation, matrix)
    return Level(matrix, interpolation, coarse, hints, lambda m: _algebraic(m, hints, motions))


def truncated(interpolation: Sparse, matrix: Matrix) -> Sparse:
    """Scale down the rows of unknowns that a large diagonal holds, as the contact set's springs do.

    Otherwise no coarse function that reaches such an unknown could move its free neighbours.
    """
    diagonal, totals = matrix.row_sizes()
    others = totals - np.abs(diagonal)
    held = np.flatnonzero(others < _HELD * diagonal)
    if not matrix.numbering.engine.any(len(held)):
        return interpolation
    scale = np.ones(len(diagonal))
    scale[held] = np.maximum(others[held] / (_HELD * diagonal[held]), _LEAST_SCALE)
    starts, columns = interpolation.indptr, interpolation.indices
    weights = interpolation.data * matrix.numbering.expand(scale).repeat(np.diff(starts))
    return sp.csr_matrix((weights, columns, starts), interpolation.shape)


class Level:
    """A forward sweep, a correction from a coarser level, and a backward sweep.

    It always smooths the newest matrix, so the cycle ages well.
    """

    def __init__(
        self,
        matrix: Matrix,
        interpolation: Sparse,
        coarse: Numbering,
        hints: Hints,
        below: Callable[[Matrix], Preconditioner],
        smoother: Any = None,
    ) -> None:
        """`interpolation` is between extended unknowns. `below` gives the coarse matrix's cycle.

        A caller that brings its own `smoother` also replaces it, and passes no newer matrix.
        """
        self._numbering, self._coarse, self._symmetric = matrix.numbering, coarse, hints.symmetric
        self._interpolation, self._restriction = interpolation, interpolation.T
        self.smoother = smoother
        stored = matrix.stored if smoother else self._smooth(matrix)
        product = Matrix(coarse, galerkin_product(stored, interpolation))
        if isinstance(stored, Symmetric):  # at once, as it lives while all lower levels are built
            product = product.halved()
        self._below = below(product)

    def _smooth(self, matrix: Matrix) -> Sparse | Symmetric:
        """Make the smoother, and return the matrix in the form that it takes."""
        self._smoothed = weakref.ref(matrix.stored)
        stored = matrix.halved().stored if self._symmetric else matrix.local
        self.smoother = Smoother(self._numbering, stored)
        return stored

    def release(self) -> None:
        """Let go of the matrix, so that the next one can take its memory."""
        self.smoother = None

    def __call__(self, residual: Array, local: Sparse | Symmetric | None) -> Array:
        """`local` is None on the coarser levels, whose matrices stay."""
        if local is not None and not (self.smoother and self._smoothed() is local):
            self._smooth(Matrix(self._numbering, local))
        rhs, coarse = np.ascontiguousarray(residual, float), self._coarse
        x, defect = self.smoother.down(rhs)
        correction = self._below(coarse.reduce(self._restriction @ defect), None)
        x += self._interpolation @ coarse.expand(correction)
        return self.smoother.up(rhs, x, defect)


def _algebraic(matrix: Matrix, hints: Hints, motions: Array | None) -> Preconditioner:
    engine, size = matrix.numbering.engine, matrix.numbering.size
    local = matrix.stored.tocsr()
    plain = hints.symmetric and hints.components == 1 and engine.name != "serial"
    if plain and matrix.numbering.total >= _LEAST_EACH * engine.size:
        interpolation, coarse = interpolation_across_ranks(matrix.numbering, local, hints.dim < 3)
        if coarse.total < 0.7 * matrix.numbering.total:
            del local
            return Level(matrix, interpolation, coarse, hints, lambda m: _algebraic(m, hints, None))
    if matrix.numbering.total == 0:
        return _inverse(local)
    if cycle := engine.multigrid(matrix.numbering, local, hints):
        return cycle
    if motions is not None:
        return along(matrix, hints, aggregation(local, hints, motions))
    if size <= _COARSEST:
        return _inverse(local)
    # Coarsening stalls only on diagonally dominant matrices, for which the sweeps suffice.
    interpolation = classical_interpolation(local, hints.dim < 3)
    del local
    coarse = Numbering(engine, interpolation.shape[1])
    return Level(matrix, interpolation, coarse, hints, lambda m: _algebraic(m, hints, None))


def along(matrix: Matrix, hints: Hints, interpolations: list[Sparse]) -> Preconditioner:
    size = matrix.numbering.size
    if not interpolations and size < 10 * _COARSEST:
        return _inverse(matrix.local)
    first, *others = interpolations or [sp.csr_matrix((size, 0))]
    coarse = Numbering(matrix.numbering.engine, first.shape[1])
    return Level(matrix, first, coarse, hints, lambda m: along(m, hints, others))


def aggregation(matrix: Sparse, hints: Hints, motions: Array) -> list[Sparse]:
    import pyamg

    hierarchy = pyamg.smoothed_aggregation_solver(
        sp.bsr_matrix(matrix, blocksize=(hints.components,) * 2),
        B=motions,
        smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
        improve_candidates=None,
        presmoother=None,
        postsmoother=None,
        max_coarse=_COARSEST // 2,
    )
    return [level.P.tocsr() for level in hierarchy.levels[:-1]]


def _inverse(matrix: Sparse) -> Preconditioner:
    """A pseudo-inverse that does not mistake rows of small scale for a null space."""
    dense = matrix.toarray()
    if not np.isfinite(dense).all():
        raise SolverError("multigrid broke down")
    diagonal = np.abs(dense.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaling = np.outer(scale, scale)
    inverse = np.linalg.pinv(dense * scaling, len(dense) * np.finfo(float).eps) * scaling
    return lambda residual, local: inverse @ residual
