"""A solver for matrices that are far stiffer along curved lines than across them.

Multigrid's iterations on those grow with the number of cells across the mesh. In 2D it soon loses
to a factorization. In 3D, where meshes are coarser and factorizations dearer, it is tried first.
"""

from contextlib import suppress

from ..engines import Engine
from ..engines.hints import Hints, Preconditioner, SolverError
from .assembly import Assembler
from .cholesky import SplitCholesky, affordable
from .matrix import Matrix
from .solver import LinearSolver

_MOST_OPERATIONS = 1e12  # of one factorization
_LARGEST_DIRECT_3D = 30_000  # unknowns


class AnisotropicSolver(LinearSolver):
    def __init__(self, engine: Engine, unknowns: int, hints: Hints) -> None:
        self._direct = hints.dim < 3 or unknowns <= _LARGEST_DIRECT_3D
        self._cholesky: SplitCholesky | None = None
        super().__init__(engine, unknowns, hints)

    def reset(self) -> None:
        super().reset()
        if self._direct:
            self.method = "factorization"

    def summing(self, unknowns: Assembler) -> Assembler:
        return unknowns

    def preconditioner(self, matrix: Matrix) -> Preconditioner:
        numbering, hints = matrix.numbering, self.hints
        direct = self.method == "factorization" and hints.symmetric and hints.dim > 1
        if direct and numbering.total and affordable(numbering, hints, _MOST_OPERATIONS):
            if self._cholesky is None:
                assert hints.positions is not None
                positions = numbering.expand(hints.positions().T.copy()).T
                self._cholesky = SplitCholesky(numbering, positions)
            with suppress(SolverError):  # round-off has made it indefinite, which LU can bear
                self._cholesky.factorize(matrix.local)
                return self._cholesky
        return super().preconditioner(matrix)
