"""A shallow ice sheet that grows on a bumpy bed.

The surface u obeys ∂u/∂t − div(Γ H⁵ |∇u|² ∇u) = snowfall − melt, with the thickness H = u − bed.
Where more could melt than there is, the bound u ≥ bed acts, and that is what finds the margin.
Lengths are in metres and times in years.

    python examples/ice_sheet.py
    python examples/ice_sheet.py --cells 96 --steps 200 --paraview ice --plot ice.png
"""

import argparse

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--cells", type=int, default=32, help="across the domain")
parser.add_argument("--steps", type=int, default=40)
parser.add_argument("--paraview", metavar="FOLDER", help="write the series")
parser.add_argument("--plot", metavar="FILE", help="write a picture of the last step")
args = parser.parse_args()

side = 900e3
softness = 2 * 1e-16 * (910 * 9.81) ** 3 / 5  # Γ, from Glen's law with the exponent 3


def bed(x):
    return 400 * np.sin(x[0] / 130e3) * np.cos(x[1] / 170e3) + 200 * np.sin((x[0] + x[1]) / 90e3)


def flux(x, u, du):
    return softness * (u - bed(x)) ** 5 * (du**2).sum(axis=0) * du


problem = pg.QuasilinearProblem(
    pg.rectangle(args.cells, args.cells, ((-side, side), (-side, side))),
    flux=flux,
    source=lambda x: np.minimum(0.5, (450e3 - np.hypot(*x)) * 1e-5),
    lower=bed,
    dirichlet=bed,
    pair="lumped",
)

solves = 0
for result in problem.evolve(bed, np.linspace(0, 20_000, args.steps + 1)):
    solves += result.linear_solves
    if args.paraview:
        result.save_paraview(args.paraview)
if args.plot:
    result.plot(args.plot)
summit = result.u([0, 0])
if result.rank == 0:
    print(f"After {result.time:,.0f} years the centre is {summit:,.0f} m high.")
    print(f"A step took {solves / args.steps:.1f} linear solves.")
