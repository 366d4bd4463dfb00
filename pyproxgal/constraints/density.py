"""The density of topology optimization, 0 ≤ ρ = expit ψ ≤ 1."""

import numpy as np

from ..fem.functions import Function, Polynomial
from ..fem.spaces import quadrature_degree
from ..mesh.domain import Domain, Quadrature
from .entropies import FermiDirac

DENSITY = FermiDirac(np.zeros(1), np.ones(1))


def design_rule(domain: Domain, order: int) -> Quadrature:
    """The one rule for the volume, the filter, the stiffness and the load."""
    return Quadrature(domain, quadrature_degree(domain, order))


class Density(Function):
    def __init__(self, latent: Polynomial) -> None:
        values = lambda points: DENSITY.value(latent.at(points))
        self._order = latent.degree + 1
        super().__init__(latent.domain, "density", latent.degree and self._order, values)

    def quadrature(self) -> Quadrature:
        """The rule by which the material's volume was constrained."""
        return design_rule(self.domain, self._order)
