"""An equation's data, checked and evaluated on a mesh."""

from dataclasses import dataclass
from typing import Any

from ..._typing import Datum
from ...fem.data import distinct, evaluate, refuse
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


def evaluate_coefficients(equation: Equation, rule: Quadrature) -> Coefficients:
    engine = rule.engine
    diffusion = evaluate(equation.diffusion, rule, "diffusion")
    message = "diffusion must be positive, but is {} at {where}."
    refuse(rule, distinct(diffusion) <= 0, message, diffusion)
    reaction = evaluate(equation.reaction, rule, "reaction")
    message = (
        "reaction must not be negative, or the solution may not be unique; it is {} at {where}."
    )
    refuse(rule, distinct(reaction) < 0, message, reaction)
    result = Coefficients(diffusion, streamline=equation.streamline)
    if engine.any(distinct(reaction).any()):
        result.reaction = reaction
    if equation.velocity is not None:
        velocity = evaluate(equation.velocity, rule, "velocity", rule.domain.dim)
        result.velocity = velocity if engine.any(distinct(velocity).any()) else None
    return result
