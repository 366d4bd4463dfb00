"""Finite elements with pointwise bounds: the proximal Galerkin method on MFEM.

The names in `__all__` are the public interface. The subpackages are private.
"""

from .engines.runtime import mfem
from .errors import ConvergenceError, InputError
from .fem.coefficients import ExpCoefficient, ExpitCoefficient
from .fem.field import Field
from .fem.meshes import box, disk, interval, rectangle
from .io.meshfile import read_mesh
from .io.storage import load
from .methods import steps
from .problems.advection_diffusion import AdvectionDiffusionProblem
from .problems.compliance import ComplianceProblem
from .problems.compliance_result import ComplianceResult
from .problems.entropic_poisson import EntropicPoissonProblem
from .problems.obstacle import ObstacleProblem
from .problems.result import Result

__version__ = "0.1.0"
__all__ = [
    "AdvectionDiffusionProblem",
    "ComplianceProblem",
    "ComplianceResult",
    "ConvergenceError",
    "EntropicPoissonProblem",
    "ExpCoefficient",
    "ExpitCoefficient",
    "Field",
    "InputError",
    "ObstacleProblem",
    "Result",
    "box",
    "disk",
    "interval",
    "load",
    "mfem",
    "read_mesh",
    "rectangle",
    "steps",
]
