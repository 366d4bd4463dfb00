"""A cycle for dominant advection: hypre's AIR between two sweeps of overlapping ILU.

Galerkin and SUPG matrices are far from M-matrices, and Gauss–Seidel diverges on them. So ILU(0)
smooths on every level. hypre's own ignores the couplings between ranks, which the sweeps restore.
"""

import numpy as np
import scipy.sparse as sp

from .._typing import Array, Sparse
from .hypre import Cycle, Library, Options
from .numbering import Numbering
from .overlap import Schwarz
from .ranks import Ranks

_AIR: Options = {
    "Restriction": 1,  # approximate ideal restriction from the nearest neighbours
    "InterpType": 100,  # one point
    "CoarsenType": 6,  # Falgout
    "StrongThreshold": 0.25,
    "StrongThresholdR": 0.05,
    "RelaxType": 3,
    "SmoothType": 5,  # ILU
    "SmoothNumLevels": 25,
}


class AdvectiveCycle:
    def __init__(self, hypre: Library, numbering: Numbering, local: Sparse) -> None:
        diagonal = numbering.reduce(local.diagonal())
        self._scale = 1 / np.where(diagonal == 0, 1, diagonal)
        self._numbering = numbering
        rows = (sp.diags(self._scale) @ numbering.owned_rows(local)).tocsr()
        self._air = Cycle(hypre, "BoomerAMG", _AIR, numbering, rows)
        self._sweep = Schwarz(
            numbering,
            rows,
            lambda block: Cycle(hypre, "ILU", {}, Numbering(Ranks(), block.shape[0]), block),
        )

    def __call__(self, residual: Array, local: Sparse) -> Array:
        numbering = self._numbering
        x = self._sweep(self._scale * residual, None)
        for correction in self._air, self._sweep:
            defect = residual - numbering.reduce(local @ numbering.expand(x))
            x = x + correction(self._scale * defect, None)
        return x
