"""Elastic-plastic torsion of a bar, through Prandtl's stress function u.

−Δu = twist where |∇u| < 1, and |∇u| ≤ 1 everywhere: the shear stress is at most the yield stress.
u = 0 on the boundary of the cross-section, and the torque is 2∫u. On the unit disk, the bar is
elastic within r = 2/twist.

    python examples/torsion.py --twist 4 --plot torsion.png
    python examples/torsion.py -m meshes/l-shape.mesh -r 4 --plot torsion.png
"""

import argparse
import math

import pyproxgal as pg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("-m", "--mesh", metavar="FILE", help="a cross-section without holes")
parser.add_argument("-o", "--order", type=int, default=2, help="the degree of u")
parser.add_argument("-r", "--refs", type=int, default=4, help="uniform refinements")
parser.add_argument("--twist", type=float, default=4.0, help="twice the shear modulus times θ")
parser.add_argument("--plot", metavar="FILE", help="write a picture")
args = parser.parse_args()

mesh = pg.read_mesh(args.mesh, args.refs) if args.mesh else pg.disk(args.refs)
result = pg.GradientProblem(mesh, args.order, max_gradient=1, load=args.twist).solve()
torque, plastic = 2 * result.u.integral(), result.plastic.integral()
if args.plot:
    result.plot(args.plot)
if result.rank == 0:
    print(result)
    print(f"Torque {torque:.5f}, plastic area {plastic:.3f}")
    if not args.mesh and args.twist >= 2:
        elastic = 2 / args.twist
        torque, plastic = math.pi * (4 - elastic**3) / 6, math.pi * (1 - elastic**2)
        print(f"Exact  {torque:.5f}, plastic area {plastic:.3f}")
