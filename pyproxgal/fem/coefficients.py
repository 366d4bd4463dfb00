"""exp and expit of a grid function, as MFEM coefficients."""

import math
from typing import Any

from ..engines.runtime import mfem
from ..errors import InputError

# Leaves room to multiply by weights and sum without overflow.
_LARGEST_EXPONENT = 600.0


class _Mapped(mfem.PyCoefficient):
    def __init__(self, grid_function: Any) -> None:
        if (
            not isinstance(grid_function, mfem.GridFunction)
            or grid_function.FESpace().GetVDim() > 1
        ):
            raise InputError(
                f"{type(self).__name__} takes a scalar MFEM grid function, such as "
                f"result.psi.grid_function, not {type(grid_function).__name__}."
            )
        super().__init__()
        self._function = grid_function


class ExpCoefficient(_Mapped):
    """exp(min(ψ, 600)) of a grid function ψ. It follows later changes of ψ's values."""

    def Eval(self, transformation: Any, point: Any) -> float:
        return math.exp(min(self._function.GetValue(transformation, point), _LARGEST_EXPONENT))


class ExpitCoefficient(_Mapped):
    """1/(1 + exp(−ψ)) of a grid function ψ. It follows later changes of ψ's values."""

    def Eval(self, transformation: Any, point: Any) -> float:
        latent = self._function.GetValue(transformation, point)
        small = math.exp(-abs(latent))
        return (1 if latent >= 0 else small) / (1 + small)
