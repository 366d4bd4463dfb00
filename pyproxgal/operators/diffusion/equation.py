"""An equation's data, checked and evaluated on a mesh."""

from dataclasses import dataclass
from typing import Any

from ..._typing import Array, Datum
from ...engines.runtime import mfem
from ...fem.data import distinct, evaluate, refuse
from ...fem.tensors import evaluate_tensor, extremes
from ...mesh.domain import Quadrature
from .cells import Coefficients


@dataclass(frozen=True)
class Equation:
    """−div(diffusion ∇u) + velocity·∇u + reaction u = load"""

    load: Datum = 0
    dirichlet: Datum = 0
    neumann: Any = None
    diffusion: Datum = 1
    velocity: Datum = None
    reaction: Datum = 0
    streamline: bool = False
    linearize: float | None = None  # the paper's ρ: only −Δu/ρ is implicit
    robin: Any = None
    point_sources: Any = None
    pins: bool = False  # whether `dirichlet` may name single nodes
    natural: Any = None  # {keyword: parts} that constraints take, so that `dirichlet` does not


def evaluate_coefficients(equation: Equation, rule: Quadrature) -> Coefficients:
    engine = rule.engine
    diffusion = evaluate_tensor(equation.diffusion, rule, "diffusion")
    least = extremes(diffusion)[0]
    message = (
        "diffusion must be positive or zero, but is {} at {where}."
        if diffusion.ndim == 1
        else "diffusion must be positive semidefinite, but has the eigenvalue {} at {where}."
    )
    refuse(rule, distinct(least) < 0, message, least)
    reaction = evaluate(equation.reaction, rule, "reaction", elsewhere=0)
    message = (
        "reaction must not be negative, or the solution may not be unique; it is {} at {where}."
    )
    refuse(rule, distinct(reaction) < 0, message, reaction)
    result = Coefficients(diffusion, streamline=equation.streamline)
    if engine.any(distinct(reaction).any()):
        result.reaction = reaction
    if equation.velocity is not None:
        velocity = evaluate(equation.velocity, rule, "velocity", rule.domain.dim, elsewhere=0)
        result.velocity = velocity if engine.any(distinct(velocity).any()) else None
        # Where nothing diffuses, Galerkin's method has no hold on oscillations at all.
        result.streamline |= engine.any(not distinct(least).all())
    return result


def evaluate_load(equation: Equation, rule: Quadrature) -> Array:
    """The density, without point sources."""
    load = 0 if isinstance(equation.load, mfem.DeltaCoefficient) else equation.load
    return evaluate(load, rule, "load", elsewhere=0)
