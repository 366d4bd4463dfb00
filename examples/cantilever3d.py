"""A cantilever in three dimensions, clamped on the left and pulled down at the foot of its tip.

    minimize ∫ t·u  subject to  Div(r(ρ̃) σ(u)) = 0,  −ε² Δρ̃ + ρ̃ = ρ,  0 ≤ ρ ≤ 1,  ∫ ρ = 0.2 |Ω|

on Ω = (0, 2) × (0, 1) × (0, 1). u and ρ̃ are trilinear, and ρ is constant in each cell. A large run
can be stopped at any time: with --checkpoint, the same command takes it up again.

    python cantilever3d.py --plot slice.png
    mpirun -n 8 python cantilever3d.py -n 40 --checkpoint cantilever.pg --paraview cantilever
"""

import argparse
import sys
from pathlib import Path

import pyproxgal as pg

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("-n", type=int, default=16, help="cells over the height, at least 8")
parser.add_argument("--checkpoint", metavar="FILE", type=Path, help="save there, resume from there")
parser.add_argument("--plot", metavar="FILE", help="draw a slice of the design, and its history")
parser.add_argument("--paraview", metavar="FOLDER", help="write the fields for ParaView")
args = parser.parse_args()

problem = pg.ComplianceProblem(
    pg.box(2 * args.n, args.n, args.n, bounds=((0, 2), (0, 1), (0, 1))),
    volume_fraction=0.2,
    filter_radius=0.025,
    fixed="left",
    traction={lambda x: (x[0] == 2) & (abs(x[1] - 0.5) < 1 / 8) & (x[2] < 1 / 8): (0, 0, -1)},
)
saved = pg.load(args.checkpoint) if args.checkpoint and args.checkpoint.exists() else None
result = problem.solve(initial=saved, checkpoint=args.checkpoint, progress=True)
if result.rank == 0:
    print(result)
if args.plot:
    result.plot(args.plot, plane="y")
if args.paraview:
    result.save_paraview(args.paraview)
sys.exit(not result.converged)
