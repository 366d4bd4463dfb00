"""Finite elements with pointwise bounds: the proximal Galerkin method on MFEM.

The names in `__all__` are the public interface. The subpackages are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._startup import loading

with loading():
    from .engines.runtime import mfem
    from .errors import AccuracyWarning, ConvergenceError, InputError
    from .fem.coefficients import ExpCoefficient, ExpitCoefficient
    from .mesh.generate import box, disk, interval, rectangle
    from .methods import steps
    from .problems.advection_diffusion import AdvectionDiffusionProblem
    from .problems.entropic_poisson import EntropicPoissonProblem
    from .problems.obstacle import ObstacleProblem
    from .problems.quasilinear import QuasilinearProblem
    from .results.bounded import Result
    from .results.field import Field

if TYPE_CHECKING:
    from .io.arrays import make_mesh
    from .io.meshfile import read_mesh
    from .operators.forms.factories import BilinearForm, LinearForm, NonlinearForm, h1_space
    from .problems.compliance.problem import ComplianceProblem
    from .problems.contact import ContactProblem
    from .problems.forms import FormProblem
    from .problems.gradient import EikonalProblem, GradientProblem
    from .results.compliance import ComplianceResult
    from .results.contact import ContactResult
    from .results.gradient import GradientResult
    from .results.loading import load

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "AdvectionDiffusionProblem",
    "BilinearForm",
    "ComplianceProblem",
    "ComplianceResult",
    "ContactProblem",
    "ContactResult",
    "ConvergenceError",
    "EikonalProblem",
    "EntropicPoissonProblem",
    "ExpCoefficient",
    "ExpitCoefficient",
    "Field",
    "FormProblem",
    "GradientProblem",
    "GradientResult",
    "InputError",
    "LinearForm",
    "NonlinearForm",
    "ObstacleProblem",
    "QuasilinearProblem",
    "Result",
    "box",
    "disk",
    "h1_space",
    "interval",
    "load",
    "make_mesh",
    "mfem",
    "read_mesh",
    "rectangle",
    "steps",
]

# These load on first use. Together they take as long to import as a small problem takes to solve.
_LAZY = {
    "EikonalProblem": ".problems.gradient",
    "GradientProblem": ".problems.gradient",
    "GradientResult": ".results.gradient",
    "BilinearForm": ".operators.forms.factories",
    "FormProblem": ".problems.forms",
    "LinearForm": ".operators.forms.factories",
    "NonlinearForm": ".operators.forms.factories",
    "h1_space": ".operators.forms.factories",
    "ComplianceProblem": ".problems.compliance.problem",
    "ComplianceResult": ".results.compliance",
    "ContactProblem": ".problems.contact",
    "ContactResult": ".results.contact",
    "load": ".results.loading",
    "make_mesh": ".io.arrays",
    "read_mesh": ".io.meshfile",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
