"""exp and expit of a grid function, as compiled MFEM coefficients."""

import math
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..engines.runtime import mfem
from ..errors import InputError

# Leaves room to multiply by weights and sum without overflow.
_LARGEST_EXPONENT = 600.0


def _exp(latent: float) -> float:
    return math.exp(_LARGEST_EXPONENT if latent > _LARGEST_EXPONENT else latent)


def _expit(latent: float) -> float:
    small = math.exp(-abs(latent))
    return (1.0 if latent >= 0 else small) / (1 + small)


@cache
def _compile(function: Callable[[float], float]) -> Any:
    """As PyMFEM calls it, with its one dependency's value. `mfem.jit` would compile every time."""
    from numba import carray, cfunc, njit, types

    inner = njit(function)
    arguments = types.CPointer(types.double), types.int32, types.CPointer(types.voidptr)
    caller = lambda x, dim, data: inner(carray(data[0], 1, np.float64)[0])
    return cfunc(types.double(*arguments))(caller)


def _compiled(function: Callable[[float], float], source: Any) -> Any:
    module = sys.modules[mfem.Coefficient.__module__]
    coefficient = module.GenerateScalarNumbaCoefficient(_compile(function), False, 0)
    coefficient.SetOutComplex(False)
    coefficient.SetIsDepComplex([False])
    coefficient.SetKinds([0])
    module.SetNumbaCoefficientDependency(coefficient, [source], [], [], [], [], [])
    return coefficient


class _Overridden(mfem.PyCoefficient):
    """Calls the `Eval` of a user's subclass."""

    def __init__(self, evaluate: Callable[[Any, Any], float]) -> None:
        super().__init__()
        self._evaluate = evaluate

    def Eval(self, transformation: Any, point: Any) -> float:
        return self._evaluate(transformation, point)


class _Mapped(mfem.Coefficient):
    """A Python name for the C++ object that does the work."""

    _MAP: Any

    def __init__(self, grid_function: Any) -> None:
        if (
            not isinstance(grid_function, mfem.GridFunction)
            or grid_function.FESpace().GetVDim() > 1
        ):
            raise InputError(
                f"{type(self).__name__} takes a scalar MFEM grid function, such as "
                f"result.psi.grid_function, not {type(grid_function).__name__}."
            )
        self._function = grid_function
        self._source = mfem.GridFunctionCoefficient(grid_function)
        self._runs_compiled = type(self).Eval is _Mapped.Eval
        self._kernel = _compiled(self._MAP, self._source)
        self._object = self._kernel if self._runs_compiled else _Overridden(self.Eval)
        self.this = self._object.this

    def Eval(self, transformation: Any, point: Any) -> float:
        return float(self._kernel.Eval(transformation, point))


class ExpCoefficient(_Mapped):
    """exp(min(ψ, 600)) of a grid function ψ. It follows later changes of ψ's values."""

    _MAP = staticmethod(_exp)


class ExpitCoefficient(_Mapped):
    """1/(1 + exp(−ψ)) of a grid function ψ. It follows later changes of ψ's values."""

    _MAP = staticmethod(_expit)
