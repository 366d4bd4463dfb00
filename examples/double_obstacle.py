"""A loaded membrane between a dome and a tilted lid.

−Δu = load wherever lower < u < upper, on (−1, 1)² with u = 0 on the boundary. ψ is the logit of
u's place between the bounds.

    python examples/double_obstacle.py
    python examples/double_obstacle.py -m meshes/plate-with-hole.msh --plot membrane.png
"""

import argparse

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("-m", "--mesh", metavar="FILE", help="a mesh in place of the square")
parser.add_argument("--plot", metavar="FILE", help="write a picture")
args = parser.parse_args()

mesh = pg.read_mesh(args.mesh) if args.mesh else pg.rectangle(48, 48, ((-1, 1), (-1, 1)))
result = pg.ObstacleProblem(
    mesh,
    order=2,
    load=lambda x: 30 * np.sin(np.pi * x[0]) * np.cos(np.pi * x[1] / 2),
    lower=lambda x: -0.2 - 0.5 * ((x[0] + 0.5) ** 2 + x[1] ** 2),
    upper=lambda x: 0.3 + 0.1 * np.tanh(x[1]),
).solve()
residuals = result.kkt()
if args.plot:
    result.plot(args.plot)
if result.rank == 0:
    print(result, residuals, sep="\n")
