"""An equation's data, checked and evaluated on a mesh."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._typing import Array, Datum
from ...errors import InputError
from ...fem.data import bounds_at, evaluate, is_constant, refuse
from ...fem.spaces import Space
from ...linalg.assembly import Assembler
from ...mesh.boundary import Boundary, FaceQuadrature, parts_of
from ...mesh.domain import Points, Quadrature
from .cells import Coefficients


@dataclass(frozen=True)
class Equation:
    """−div(diffusion ∇u) + velocity·∇u + reaction u + temperature·R⁻¹(u) = load, within bounds."""

    load: Datum = 0
    lower: Datum = None
    upper: Datum = None
    dirichlet: Datum = 0
    neumann: Any = None
    diffusion: Datum = 1
    velocity: Datum = None
    reaction: Datum = 0
    temperature: float = 0.0
    streamline: bool = False
    linearize: float | None = None  # the paper's ρ: only −Δu/ρ is implicit

    @property
    def bounded(self) -> bool:
        return self.lower is not None or self.upper is not None


def _distinct(values: Array) -> Array:
    return values[..., :1] if is_constant(values) else values


def evaluate_coefficients(equation: Equation, rule: Quadrature) -> Coefficients:
    engine = rule.engine
    diffusion = evaluate(equation.diffusion, rule, "diffusion")
    message = "diffusion must be positive, but is {} at {where}."
    refuse(rule, _distinct(diffusion) <= 0, message, diffusion)
    reaction = evaluate(equation.reaction, rule, "reaction")
    message = (
        "reaction must not be negative, or the solution may not be unique; it is {} at {where}."
    )
    refuse(rule, _distinct(reaction) < 0, message, reaction)
    result = Coefficients(
        diffusion, evaluate(equation.load, rule, "load"), streamline=equation.streamline
    )
    if engine.any(_distinct(reaction).any()):
        result.reaction = reaction
    if equation.velocity is not None:
        velocity = evaluate(equation.velocity, rule, "velocity", rule.domain.dim)
        result.velocity = velocity if engine.any(_distinct(velocity).any()) else None
    return result


def checked_bounds(equation: Equation, points: Points) -> tuple[Array | None, Array | None]:
    lower, upper = bounds_at(equation.lower, equation.upper, points)
    if lower is not None and upper is not None:
        crossed = lower - upper > 1e-13 * np.abs(lower)
        message = "lower ({}) exceeds upper ({}) at {where}. No function lies between them."
        refuse(points, crossed, message, lower, upper)
    return lower, upper


@dataclass
class BoundaryData:
    """Dirichlet values on the shared unknowns, and Neumann loads."""

    faces: Boundary
    fixed: Array  # mask of the unknowns
    values: Array  # zero where not fixed
    fluxes: list[tuple[FaceQuadrature, Array]] = field(default_factory=list)
    dirichlet: list[tuple[Array, Datum]] = field(default_factory=list)  # faces, and their datum


def evaluate_boundary(equation: Equation, space: Space, degree: int) -> BoundaryData:
    """Where Dirichlet parts meet, the one named last rules."""
    boundary, shared, engine = Boundary(space.domain), space.shared, space.domain.engine
    data = BoundaryData(boundary, np.zeros(shared.size, dtype=bool), np.zeros(shared.size))
    loaded = np.zeros_like(boundary.exterior)
    for part, datum in parts_of(equation.neumann, "neumann").items():
        faces = boundary.select(part, "neumann")
        rule = FaceQuadrature(boundary, faces, degree)
        data.fluxes.append((rule, evaluate(datum, rule, "neumann")))
        loaded |= faces
    if isinstance(equation.dirichlet, dict):
        data.dirichlet = [
            (boundary.select(p, "dirichlet"), d) for p, d in equation.dirichlet.items()
        ]
    else:
        data.dirichlet = [(boundary.exterior & ~loaded, equation.dirichlet)]
    for faces, datum in data.dirichlet:
        if engine.any((faces & loaded).any()):
            raise InputError("A boundary face is in both dirichlet and neumann. Name it in one.")
        unknowns = space.on_faces(shared, boundary, faces)
        data.values[unknowns] = space.nodes(shared, unknowns).sample(datum, "dirichlet")
        data.fixed |= unknowns
    return data


def dirichlet_room(
    equation: Equation, space: Space, data: BoundaryData, size: float
) -> tuple[Array, Array]:
    """How far the Dirichlet values lie from each bound. They may touch it, but not cross."""
    nodes = space.nodes(space.shared, data.fixed)
    values = data.values[data.fixed][nodes.order]
    room = []
    for bound, sign, words in zip(
        checked_bounds(equation, nodes.points),
        (1, -1),
        ("The lower obstacle ({}) lies above", "The upper obstacle ({}) lies below"),
        strict=True,
    ):
        gap = np.full(len(values), np.inf) if bound is None else sign * (values - bound)
        if bound is not None:
            message = (
                words + " the Dirichlet data ({}) at {where}. The data must be within the bounds."
            )
            refuse(
                nodes.points, gap < -1e-9 * size - 1e-13 * np.abs(values), message, bound, values
            )
        room.append(nodes.sorted(gap))
    return room[0], room[1]


def on_cells(space: Space, assembler: Assembler, values: Array) -> list[Array]:
    """Shared unknowns as (cells, dofs) arrays, with zeros inside the cells."""
    parts = zip(assembler.gather(values), space.bases, strict=True)
    return [np.pad(part, ((0, 0), (0, basis.size - part.shape[1]))) for part, basis in parts]
