"""A blob in a swirl, which stays within [0, 1] and keeps its mass.

∂u/∂t − ε Δu + β·∇u = 0 in the unit square, with no flux through its sides. The swirl β draws the
blob out, turns round, and brings it back. Bounds alone would add mass wherever they cut off an
undershoot, and `conserve=True` takes that back.

    python examples/blob.py
    python examples/blob.py --cells 96 --steps 300 --glvis --paraview blob
    python examples/blob.py --no-conserve
"""

import argparse

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--cells", type=int, default=32, help="across the square")
parser.add_argument("--steps", type=int, default=60)
parser.add_argument("--conserve", action=argparse.BooleanOptionalAction, default=True)
parser.add_argument("--glvis", action="store_true", help="show each step in one window")
parser.add_argument("--paraview", metavar="FOLDER", help="write the series")
parser.add_argument("--plot", metavar="FILE", help="write a picture of the last step")
args = parser.parse_args()


def swirl(x, t):
    s, c = np.sin(np.pi * x), np.cos(np.pi * x)
    return 2 * np.cos(np.pi * t) * s[0] * s[1] * np.array([s[0] * c[1], -s[1] * c[0]])


mesh = pg.rectangle(args.cells, args.cells)
problem = pg.AdvectionDiffusionProblem(mesh, diffusion=1e-5, velocity=swirl, dirichlet={})
blob = lambda x: np.hypot(x[0] - 0.5, x[1] - 0.75) < 0.15

masses = []
for result in problem.evolve(blob, np.linspace(0, 1, args.steps + 1), conserve=args.conserve):
    masses.append(result.u.integral())
    if args.glvis:
        result.u.show()
    if args.paraview:
        result.save_paraview(args.paraview)
if args.plot:
    result.u.plot(args.plot)
violation = result.violation
if result.rank == 0:
    print(f"u leaves [0, 1] by {violation:.1g}.")
    print(f"The mass {masses[0]:.5f} changed by a share of {np.ptp(masses) / masses[0]:.1e}.")
