"""Seeded obstacle problems with known solutions, on the unit interval, square or cube.

A random wave φ sets the contact: u is on the lower bound where φ ≤ 0, on the upper one where φ ≥ 1,
and leaves them with a continuous gradient. The load is whatever makes that true. Only the public
interface is used, so that any version of the package can solve them.
"""

from dataclasses import dataclass

import numpy as np
from exact import MESHES, lumps

import pyproxgal as pg


@dataclass
class Jet:
    """A function's value, gradient and Laplacian at some points."""

    value: np.ndarray
    gradient: np.ndarray
    laplacian: np.ndarray

    def __add__(self, other):
        return Jet(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __mul__(self, other):
        cross = 2 * (self.gradient * other.gradient).sum(axis=0)
        return Jet(
            self.value * other.value,
            self.value * other.gradient + self.gradient * other.value,
            self.value * other.laplacian + cross + self.laplacian * other.value,
        )

    def through(self, value, slope, curvature):
        """The chain rule, given an outer function's derivatives."""
        squared = (self.gradient**2).sum(axis=0)
        return Jet(value, slope * self.gradient, slope * self.laplacian + curvature * squared)


def _wave(random, dim, mean, amplitude, frequency):
    k, phase = random.normal(0, frequency, (2, dim)), random.uniform(0, 7, (2, 1))

    def jet(x):
        sines, cosines = (amplitude / 2 * f(k @ x + phase) for f in (np.sin, np.cos))
        return Jet(mean + sines.sum(axis=0), k.T @ cosines, -(k**2).sum(axis=1) @ sines)

    return jet


class Manufactured:
    """Keywords override the seed's choice of mesh, pair, order, cells or bounds."""

    def __init__(self, seed, **chosen):
        random = np.random.default_rng(seed)

        def pick(name, options):
            return chosen.get(name, options[random.integers(len(options))])

        self.seed = seed
        self.mesh = pick("mesh", [*MESHES, "quad", "quad", "triangle", "segment"])
        self.dim = dim = MESHES[self.mesh][0]
        self.pair = pick("pair", ["broken", "broken", "bubble", "lumped", "lumped", "continuous"])
        self.order = pick(
            "order", [(1, 2, 3, 5, 8, 12), (1, 1, 2, 3, 4, 5, 6, 8), (1, 1, 2)][dim - 1]
        )
        if self.pair == "lumped" and not lumps(self.mesh, self.order):
            self.order = 1
        # Nodes across: one problem in six is large enough for coarse levels and a band.
        across = pick(
            "across",
            [(12, 20, 40, 60, 100, 3000), (8, 12, 16, 20, 24, 80), (3, 4, 4, 5, 6, 10)][dim - 1],
        )
        if self.pair == "continuous" or self.order > 3:
            across = min(across, (300, 28, 7)[dim - 1])
        self.cells = chosen.get("cells", max(2, across // self.order))
        self.bounds = pick("bounds", ["lower", "upper", "both", "both"])
        # The force on the contact set: none, growing from its edge, or constant.
        self.contact = pick("contact", ["degenerate", "growing", "growing", "jumping"])
        self.force = 0.0 if self.contact == "degenerate" else 10 ** random.uniform(0, 5)
        self.reaction = pick("reaction", [0, 0, 0, 30])
        self.velocity = pick("speed", [0, 0, 0, 0, 5]) * random.normal(size=dim)
        self.sign = -1 if self.bounds == "upper" else 1
        middle, height = (0.5, 1.6) if self.bounds == "both" else (0.1, 1.0)
        self._level = _wave(random, dim, middle, height, 3.5)
        self._floor = _wave(random, dim, 0.0, pick("bumps", [0, 0.3, 0.3]), 3)
        self._width = _wave(random, dim, 1.0, 0.5, 2)

    def __repr__(self):
        return (
            f"seed {self.seed}: {self.pair}, p = {self.order}, {self.cells} across, {self.mesh}, "
            f"{self.bounds}, {self.contact} force {self.force:.0e}"
        )

    def _jet(self, x):
        level = self._level(x)
        if self.bounds == "both":
            t = np.clip(level.value, 0, 1)
            share = level.through(t * t * (3 - 2 * t), 6 * t * (1 - t), (6 - 12 * t) * (t % 1 > 0))
        else:
            t = np.maximum(level.value, 0)
            share = level.through(t * t, 2 * t, 2.0 * (t > 0))
        return self._floor(x) + self._width(x) * share

    def u(self, x):
        return self.sign * self._jet(x).value

    def gradient(self, x):
        return self.sign * self._jet(x).gradient

    def multiplier(self, x):
        level = self._level(x).value
        depth = np.clip(level, 0, 1 if self.bounds == "both" else None) - level
        return self.sign * self.force * (np.sign(depth) if self.contact == "jumping" else depth)

    def load(self, x):
        jet = self._jet(x)
        image = self.velocity @ jet.gradient + self.reaction * jet.value - jet.laplacian
        return self.sign * image - self.multiplier(x)

    def problem(self, **changes):
        data = {"load": self.load, "dirichlet": self.u, "reaction": self.reaction}
        data["upper" if self.sign < 0 else "lower"] = lambda x: self.sign * self._floor(x).value
        if self.bounds == "both":
            data["upper"] = lambda x: self._floor(x).value + self._width(x).value
        if self.velocity.any():
            data["velocity"] = tuple(self.velocity)
        mesh = MESHES[self.mesh][1](self.cells)
        return pg.ObstacleProblem(mesh, self.order, pair=self.pair, **data | changes)
