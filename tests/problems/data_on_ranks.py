"""Run under mpirun: data, loose pieces and warnings where ranks hold different parts of them."""

import sys
import warnings

import numpy as np
import pytest
from pytest import approx
from test_data import layers
from test_floating import LEFT, squares

import pyproxgal as pg

# Regions and matrices, with ranks that lack a region or the Robin side, and a source on the cut.
data = dict(diffusion={"wool": [[1, 0], [0, 9]], "brick": 4}, dirichlet={4: 1e6}, lower={2: 0})
result = pg.ObstacleProblem(layers(), robin={2: (2, 2e6 + 2.25)}, **data).solve()
assert result.ranks == 2 and result.u([0.5, 0.3]) - 1e6 == approx(0.5, abs=1e-5)
result = pg.ObstacleProblem(pg.interval(8), point_sources=[(0.5, 1), (0.125, 2)]).solve()
assert result.u(0.5) == approx(0.375) and result.u.gradient(0.8) == approx([-0.75])
for region in 1, 2:
    data = dict(load=-8, lower={region: 0}, dirichlet={(2, 4): 0}, pair="lumped")
    assert pg.ObstacleProblem(layers(), **data).solve().u([0.5, 0.25]) == approx(0, abs=1e-6)

# Pieces.
with pytest.raises(pg.InputError, match=r"around \(2.5, 0.5\)"):
    pg.ObstacleProblem(squares(1), load=1, dirichlet=LEFT).solve()
with pytest.warns(pg.AccuracyWarning, match="touch"):
    pg.ObstacleProblem(squares(0), load=1).solve()
wave = lambda x: np.cos(np.pi * x[0])
for mesh in squares(1), pg.rectangle(8, 3):
    result = pg.ObstacleProblem(mesh, load=lambda x: np.pi**2 * wave(x), dirichlet={}).solve()
    assert result.u.l2_error(wave) < 5e-3

# A bound on one side, which one rank has.
data = dict(diffusion=0.02, load=-1, upper=1, dirichlet={})
mesh, side = pg.rectangle(20, 2), lambda x: 1.0 * (x[0] == 1)
with pytest.warns(pg.AccuracyWarning, match=r"at \(1, "):
    assert pg.ObstacleProblem(mesh, lower=side, **data).solve().violation == approx(1, abs=1e-4)

# A chain from arrays, and infinite bounds through a file.
warnings.simplefilter("error", pg.AccuracyWarning)
x = np.array(mesh.GetVertexArray()).T
lower = pg.Field.from_vertices(mesh, np.where(x[0] < 0.2, -np.inf, side(x)))
for _ in range(5):
    result = pg.ObstacleProblem(mesh, lower=lower, pair="lumped", **data).solve()
    lower = result.u_feasible
    result.save(sys.argv[1])
    for own in result, pg.load(sys.argv[1]):
        assert own.u_feasible([[0, 0.9], [0, 0]]) == approx([-1, 0.25], abs=1e-4)
