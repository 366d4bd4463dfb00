"""A residual estimator of the H1 error, cell by cell.

With ℓ = h/q the cell's width over u's degree, κ the diffusion, σ the flux κ∇u projected on each
cell's polynomials, and c a fixed factor, a cell's squared estimate is the sum of

    residual          c²ℓ²‖(f + λ + div σ − β·∇u − ru)/κ‖², which includes the oscillation of f
    flux jumps        c²ℓ‖[σ·n]/κ‖² on its faces, with the Neumann and Robin data
    violation         ‖how far u lies beyond a bound‖²/ℓ², which includes the bounds' oscillation
    complementarity   ∫|λ|·gap/κ, but no more than the residual that λ hides
    Dirichlet data    ‖g − u‖²/ℓ on its Dirichlet faces

Bounds on the boundary add their multiplier to the Neumann data, and the violation (over ℓ) and the
complementarity on their faces.

For a matrix, κ in the denominators is the geometric mean of its extreme eigenvalues. It is at least
a tenth of ℓ|β| + ℓ²r, which govern the error where the diffusion vanishes. A point source has an
infinite H1 norm in 2D and 3D, so near one the error is weighted by distance^(dim − 1).
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Datum
from ...fem.data import bounds_at, evaluate
from ...fem.functions import Polynomial
from ...fem.spaces import Space
from ...fem.tensors import applied, extremes
from ...linalg.dense import WeightedProducts
from ...mesh.basis import apply_table, nodal_basis
from ...mesh.boundary import FaceQuadrature
from ...mesh.domain import Quadrature
from .equation import evaluate_coefficients, evaluate_load
from .operator import Diffusion

# Brings the estimate near the error on smooth problems; it is about 1/π in theory.
_INTERPOLATION = 0.3
_NEAR = 0.1  # to a point source, relative to the diameter


class Barriers(NamedTuple):
    """Bounds on the boundary, at the points of a rule."""

    rule: FaceQuadrature
    multiplier: Array
    limits: Array  # lower and upper


def estimate(
    problem: Diffusion,
    u: Polynomial,
    multiplier: Polynomial,
    bounds: tuple[Datum, Datum],
    complementary: bool,
    barriers: Barriers | None = None,
) -> list[Array]:
    """The squared estimate of each cell, by groups. An entropic λ is not `complementary`."""
    domain, degree = problem.space.domain, problem.space.degree
    rule = Quadrature(domain, max(problem.rule.degree, 2 * degree + 2))
    c = evaluate_coefficients(problem.equation, rule)
    lengths = [width / degree for width in rule.cell_widths()]
    values, force = u.at(rule), multiplier.at(rule)
    residual = evaluate_load(problem.equation, rule) + force
    if problem.sources.blocks:
        residual += problem.sources.parts(inside=True).density(rule, degree)
    if c.reaction is not None:
        residual -= c.reaction * values
    fluxes = []
    for g, group in enumerate(domain.groups):
        points, weights = rule.rules[g]
        inverse = group.metric(points)[0]
        gradient = np.einsum(
            "kieq,keq->ieq", inverse, u.bases[g].gradient(u.coefficients[g], points)
        )
        full = nodal_basis(group.shape, degree, "L2")
        table = full.values(points)
        projection = np.linalg.solve(
            WeightedProducts(table, table)(weights[None])[0], table.T * weights
        )
        fluxes.append(apply_table(projection, applied(rule.cut(c.diffusion)[g], gradient)))
        part = rule.cut(residual)[g]
        part += np.einsum("kieq,kieq->eq", inverse, full.gradient(fluxes[g], points))
        if c.velocity is not None:
            part -= np.einsum("ieq,ieq->eq", rule.cut(c.velocity)[g], gradient)
    squared = np.concatenate(
        [
            np.zeros(0),
            *(np.repeat(h * h, n) for h, (_, n) in zip(lengths, rule.shapes, strict=True)),
        ]
    )
    least, greatest = extremes(c.diffusion)
    others = 0 if c.reaction is None else squared * c.reaction
    if c.velocity is not None:
        others = others + np.sqrt(squared) * np.linalg.norm(c.velocity, axis=0)
    diffusion = np.maximum(np.sqrt(np.maximum(least, 1e-4 * greatest) * greatest), others / 10)
    diffusion = np.where(diffusion > 0, diffusion, np.inf)
    density = _INTERPOLATION**2 * squared * np.square(residual / diffusion)
    for bound, sign in zip(bounds_at(*bounds, rule), (1, -1), strict=True):
        if bound is not None:
            gap = sign * (values - bound)
            density += np.square(np.minimum(gap, 0)) / squared
            if complementary:
                push = np.maximum(sign * force, 0) / diffusion
                density += push * np.clip(gap, 0, _INTERPOLATION**2 * squared * push)
    totals = rule.cell_integrals(density)
    integrals = rule.cell_integrals(np.where(diffusion < np.inf, diffusion, 0))
    diffusions = [k / w.sum(axis=1) for k, w in zip(integrals, rule.cell_weights, strict=True)]
    for total, jumps, length, kappa in zip(
        totals, _jumps(problem, u, fluxes, barriers), lengths, diffusions, strict=True
    ):
        total += _INTERPOLATION**2 * length * jumps / kappa**2
    for faces, datum in problem.dirichlet.parts:
        face_rule = FaceQuadrature(problem.dirichlet.boundary, faces, rule.degree)
        misfit = np.square(u.at(face_rule) - evaluate(datum, face_rule, "dirichlet"))
        for (g, cells, _), part in zip(
            face_rule.blocks, face_rule.cut(misfit * face_rule.weights), strict=True
        ):
            totals[g][cells] += part.sum(axis=1) / lengths[g][cells]
    if barriers:
        _add_barriers(totals, barriers, u, lengths, diffusions)
    if problem.sources.x.size and domain.dim > 1:
        from scipy.spatial import KDTree

        tree = KDTree(problem.sources.x.T)
        for total, group, length in zip(totals, domain.groups, lengths, strict=True):
            distances = tree.query(group.nodes.mean(axis=2).T)[0] + length
            total *= np.minimum(distances / (_NEAR * domain.diameter), 1) ** (domain.dim - 1)
    return totals


def _add_barriers(
    totals: list[Array],
    barriers: Barriers,
    u: Polynomial,
    lengths: list[Array],
    diffusions: list[Array],
) -> None:
    rule, signs = barriers.rule, np.array([[1], [-1]])
    gaps, pushes = (
        signs * (u.at(rule) - barriers.limits),
        np.maximum(signs * barriers.multiplier, 0),
    )
    parts = zip(rule.blocks, rule.cut(gaps), rule.cut(pushes), rule.cut(rule.weights), strict=True)
    for (g, cells, _), gap, push, weights in parts:
        length, push = lengths[g][cells, None], push / diffusions[g][cells, None]
        density = np.square(np.minimum(gap, 0)) / length
        density += push * np.clip(gap, 0, _INTERPOLATION**2 * length * push)
        totals[g][cells] += np.einsum("seq,eq->e", density, weights)


def _jumps(
    problem: Diffusion, u: Polynomial, fluxes: list[Array], barriers: Barriers | None
) -> list[Array]:
    """Each cell's share of the squared jumps of the normal flux.

    Testing σ·n on every cell's boundary with continuous functions, and summing, gives the moments
    of the jumps. No cell needs to know its neighbours, on hanging faces or on other ranks. The
    functions have one degree more than u, since u's own are blind to its error.
    """
    domain, degree = problem.space.domain, problem.space.degree
    space = Space(domain, degree + 1, degree + 1)
    moments = [np.zeros(shape) for shape in space.shapes]
    masses = [np.zeros(shape) for shape in space.shapes]
    for g, group in enumerate(domain.groups):
        shape = group.shape
        for side in range(len(shape.faces)):
            points, weights = shape.face_rule(side, 2 * degree + 2)
            inverse, determinant = group.metric(points)
            normal = np.einsum("k,kieq->ieq", shape.normal(side), inverse) * (determinant * weights)
            flux = nodal_basis(shape, degree, "L2").evaluate(fluxes[g], points)
            table = space.bases[g].values(points)
            moments[g] += np.einsum("ieq,ieq->eq", normal, flux) @ table
            masses[g] += np.sqrt(np.einsum("ieq,ieq->eq", normal, normal)) @ table**2
    for rule, datum, coefficient in problem.fluxes:
        given = datum if coefficient is None else datum - coefficient * u.at(rule)
        rule.add_moments(-given, space.bases, moments)
    if barriers:
        barriers.rule.add_moments(-barriers.multiplier, space.bases, moments)
    problem.sources.parts(inside=False).add_moments(space.bases, moments, -1)
    shared = space.shared
    moments = [part[:, : basis.shared] for part, basis in zip(moments, space.bases, strict=True)]
    masses = [part[:, : basis.shared] for part, basis in zip(masses, space.bases, strict=True)]
    jumps = shared.scatter(moments) / shared.scatter(masses, absolute=True)
    for faces, _ in problem.dirichlet.parts:
        jumps[space.on_faces(shared, problem.dirichlet.boundary, faces)] = 0
    # Both sides count each face's mass, which halves the nodal jumps.
    return [
        2 * np.einsum("ej,ej,ej->e", j, j, m)
        for j, m in zip(shared.gather(jumps), masses, strict=True)
    ]
