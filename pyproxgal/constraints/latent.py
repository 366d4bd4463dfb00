"""Spaces of a scalar latent field ψ, each with the points at which it meets the entropy."""

import numpy as np

from .._typing import Array


class LatentSpace:
    """Vectors hold this rank's unknowns of ψ, or of the multiplier, which shares the space."""

    size: int
    total: int  # unknowns on all ranks, with the fixed ones
    weights: Array  # of the points

    def values(self, vector: Array) -> Array:
        raise NotImplementedError

    def moments(self, values: Array) -> Array:
        """The integrals of values times each basis function."""
        raise NotImplementedError

    def mass(self, values: Array) -> list[Array]:
        """The mass matrix weighted with values: cell matrices, or a diagonal."""
        raise NotImplementedError

    def tangent(self, slopes: Array) -> list[Array]:
        """D, in the form that the Newton system takes."""
        return self.mass(slopes)

    def fit(self, values: Array) -> Array:
        """A vector whose values are close to these."""
        raise NotImplementedError

    def squared_norm(self, moments: Array) -> float:
        """This rank's share of the squared L2 norm of the function with these moments."""
        raise NotImplementedError

    def reaching(self, points: Array) -> Array | None:
        """The mask of the unknowns that a mask of points depends on, if it has a `part`."""
        return None

    def part(self, unknowns: Array) -> tuple["LatentSpace", Array]:
        """The space of the unknowns with these indices, and the indices of its points."""
        raise NotImplementedError


class NodalLatent(LatentSpace):
    """One unknown at each point, so that B and D are diagonal. Any positive weights will do."""

    def __init__(self, weights: Array, total: int) -> None:
        self.weights, self.size, self.total = weights, len(weights), total

    def values(self, vector: Array) -> Array:
        return vector

    def moments(self, values: Array) -> Array:
        return values * self.weights

    def mass(self, values: Array) -> list[Array]:
        return [values * self.weights]

    def fit(self, values: Array) -> Array:
        return np.array(values)

    def squared_norm(self, moments: Array) -> float:
        return float(moments @ (moments / self.weights))

    def reaching(self, points: Array) -> Array:
        return points

    def part(self, unknowns: Array) -> tuple[LatentSpace, Array]:
        return NodalLatent(self.weights[unknowns], self.total), unknowns
