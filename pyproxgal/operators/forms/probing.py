"""The coefficients that a matrix acts like, from its products with polynomials of low degree."""

import math

import numpy as np

from ..._typing import Array, Sparse
from ...fem.dirichlet import Dirichlet
from ...mesh.domain import Quadrature
from ..scales import Scales, data_range
from .layout import Layout


def is_symmetric(matrix: Sparse, layout: Layout) -> bool:
    x = np.random.default_rng(0).standard_normal(layout.size)
    image = matrix @ x
    asymmetry = np.abs(image - matrix.T @ x).max(initial=0)
    return bool(
        layout.engine.max(asymmetry) <= 1e-11 * layout.engine.max(np.abs(image).max(initial=0))
    )


def positions(layout: Layout) -> list[Array]:
    """Each coordinate, about the mesh's centre, as (cells, dofs) coefficients in all components."""
    space = layout.space
    nodes = space.domain.at_nodes(space.bases)
    x = nodes.coordinates() - space.domain.box.mean(axis=0)[:, None]
    return [part.repeat(space.components, axis=-1) for part in nodes.cut(x)]


def pushes_of(layout: Layout, load: Array) -> Array:
    """The total force upwards and downwards, from each cell's net force."""
    forces = [layout.space.by_component(part).sum(axis=-1).ravel() for part in layout.shares(load)]
    return layout.engine.sum(sum((np.maximum([f, -f], 0).sum(axis=1) for f in forces), np.zeros(2)))


def measure(
    layout: Layout, rule: Quadrature, dirichlet: Dirichlet, matrix: Sparse, load: Array
) -> Scales:
    """With entries aᵢⱼ: Σⱼ aᵢⱼ is the reaction, −½ Σⱼ aᵢⱼ |xⱼ − xᵢ|² the diffusion, and the skew
    part's Σⱼ aᵢⱼ (xⱼ − xᵢ) the velocity, each times the volume that belongs to dof i.
    """
    space, engine, domain = layout.space, layout.engine, rule.domain
    volumes = np.concatenate([np.zeros(0), *(w.sum(axis=1) for w in rule.cell_weights)])

    def totals(moments: Array) -> Array:
        """As (components, cells)."""
        parts = [np.atleast_2d(space.by_component(p).sum(axis=-1)) for p in layout.shares(moments)]
        return np.hstack([np.zeros((space.components, 0)), *parts])

    density = lambda moments: totals(moments).mean(axis=0) / volumes
    ones, cells = np.ones(layout.size), positions(layout)
    rows, columns = matrix @ ones, matrix.T @ ones
    spread, drift = np.zeros(layout.size), np.zeros(len(volumes))
    for axis in range(domain.dim):
        x = layout.local([part[axis] for part in cells])
        moved = matrix @ x
        spread += x * moved - (matrix @ (x * x) + x * x * rows) / 2
        drift += np.square(density(moved - matrix.T @ x - x * (rows - columns)) / 2)
    rows[np.abs(rows) <= 1e-11 * np.abs(matrix.diagonal())] = 0
    reactions, widths = np.abs(density(rows)), volumes ** (1 / domain.dim)
    # A mass matrix counts as a negative diffusion of about this size.
    least = reactions * np.square(widths / space.degree) / 10
    typical = engine.max(np.median(reactions) if len(volumes) else 0.0)
    diffusions = np.maximum(density(spread) / domain.dim, np.minimum(least, typical * widths**2))
    diffusions = np.maximum(diffusions, 1e-12 * engine.max(diffusions.max(initial=1e-250)))
    mean = lambda values: engine.dot(values, volumes) / rule.volume
    diffusion, speeds = math.exp(mean(np.log(diffusions))), np.sqrt(drift)
    # A term on the boundary holds u no better than a Dirichlet condition, however large it is.
    reaction = min(mean(reactions), typical + 10 * diffusion / domain.diameter**2)
    return Scales(
        rule.volume,
        domain.diameter,
        diffusion=diffusion,
        speed=mean(speeds),
        reaction=reaction,
        peclet=engine.max((speeds * widths / (2 * diffusions)).max(initial=0)),
        pushes=pushes_of(layout, load) / rule.volume,
        data=data_range(dirichlet),
    )
