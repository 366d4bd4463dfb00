"""The MBB beam: a simply supported beam of minimal compliance, loaded at the middle of its top.

    minimize ∫ t·u  subject to  Div(r(ρ̃) σ(u)) = 0,  −ε² Δρ̃ + ρ̃ = ρ,  0 ≤ ρ ≤ 1,  ∫ ρ = |Ω|/2

Only the right half, (0, 3) × (0, 1), is solved for: the left side is a plane of symmetry, and the
lower right corner rests on a roller. u and ρ̃ are bilinear, and ρ is constant in each cell.

    python mbb.py --plot mbb.png
    mpirun -n 4 python mbb.py -n 256
"""

import argparse
import sys

import pyproxgal as pg

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("-n", type=int, default=64, help="cells over the height, at least 8")
parser.add_argument("--plot", metavar="FILE", help="draw the design and its history")
args = parser.parse_args()

problem = pg.ComplianceProblem(
    pg.rectangle(3 * args.n, args.n, bounds=((0, 3), (0, 1))),
    volume_fraction=0.5,
    filter_radius=0.04,
    fixed={"left": "x", lambda x: (x[0] == 3) & (x[1] == 0): "y"},
    traction={lambda x: (x[0] < 1 / 8) & (x[1] == 1): (0, -8)},
    lame=(0.3 / 0.91, 1 / 2.6),  # plane stress with E = 1 and ν = 0.3
)
result = problem.solve(progress=True)
if result.rank == 0:
    print(result)
if args.plot:
    result.plot(args.plot)
sys.exit(not result.converged)
