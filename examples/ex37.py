"""MFEM's Example 37: the stiffest cantilever that a given amount of material can make.

    minimize ∫ f·u  subject to  −Div(r(ρ̃) σ(u)) = f,  −ε² Δρ̃ + ρ̃ = ρ,  0 ≤ ρ ≤ 1,  ∫ ρ = θ |Ω|

on Ω = (0, 3) × (0, 1), clamped on the left and pulled down near (2.9, 0.5), with the SIMP law
r(ρ̃) = r₀ + (1 − r₀) ρ̃³. u and ρ̃ are continuous of degree p. The density is ρ = expit ψ with ψ
discontinuous of degree p − 1, and entropic mirror descent updates ψ.

    python ex37.py
    python ex37.py -r 6 -o 1 -rule linear -alpha 25 -epsilon 0.02 -ntol 1e-5    # the paper's table
    python ex37.py -rule auto -o 1 -vf 0.35 -epsilon 0.03
    mpirun -n 4 python ex37.py -rule auto -r 6 -pv
"""

import argparse
import sys

import numpy as np

import pyproxgal as pg

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
add = parser.add_argument
add("-r", "--refine", type=int, default=5, help="uniform refinements of three unit squares")
add("-o", "--order", type=int, default=2, help="the degree p")
add("-alpha", "--alpha-step-length", dest="alpha", type=float, default=1.0, help="the first step")
add("-growth", "--alpha-growth-rate", dest="growth", type=float, default=2.0, help="see -rule")
add("-rule", "--rule", choices=["mfem", "linear", "auto"], default="mfem",
    help="mfem: alpha, then k^growth; linear: alpha·k; auto: needs no tuning")  # fmt: skip
add("-epsilon", "--epsilon-thickness", dest="epsilon", type=float, default=0.01, help="ε")
add("-mi", "--max-it", type=int, default=1000, help="the most iterations")
add("-ntol", "--rel-tol", dest="ntol", type=float, default=1e-4, help="tolerance on increment/step")
add("-itol", "--abs-tol", dest="itol", type=float, default=1e-2, help="tolerance on the increment")
add("-vf", "--volume-fraction", type=float, default=0.5, help="θ")
add("-lambda", "--lambda", dest="lam", type=float, default=1.0, help="Lamé's λ")
add("-mu", "--mu", type=float, default=1.0, help="Lamé's μ")
add("-rmin", "--psi-min", dest="rmin", type=float, default=1e-6, help="r₀")
add("-vis", "--visualization", dest="vis", action="store_true", default=True, help="use GLVis")
add("-no-vis", "--no-visualization", dest="vis", action="store_false")
add("-pv", "--paraview", dest="pv", action="store_true", help="write ParaView/ex37")
add("-no-pv", "--no-paraview", dest="pv", action="store_false")
add("--json", metavar="FILE", help="write the figures of the run")
args = parser.parse_args()
if not 0 <= args.refine <= 100:
    parser.error("-r must lie between 0 and 100")

rules = {
    "mfem": lambda k: args.alpha if k == 1 else k**args.growth,
    "linear": lambda k: args.alpha * k,
    "auto": None,
}


def weight(x):
    return 0, np.where(np.hypot(x[0] - 2.9, x[1] - 0.5) <= 0.05, -1, 0)


def watch(record):
    if args.vis:
        record.result.filtered_density.show(title="Filtered density")
    if args.pv:
        record.result.save_paraview("ParaView/ex37", cycle=record.k)


try:
    n = 2**args.refine
    problem = pg.ComplianceProblem(
        pg.rectangle(3 * n, n, bounds=((0, 3), (0, 1))),
        args.order,
        volume_fraction=args.volume_fraction,
        filter_radius=args.epsilon,
        fixed="left",
        body_force=weight,
        lame=(args.lam, args.mu),
        min_stiffness=args.rmin,
    )
    result = problem.solve(
        steps=rules[args.rule],
        max_iterations=args.max_it,
        ntol=args.ntol,
        itol=args.itol,
        callback=watch,
        progress=True,
    )
except pg.InputError as error:
    sys.exit(f"error: {error}")
except pg.ConvergenceError as error:
    result = error.result
    if result is None:
        sys.exit(f"error: {error}")
    if result.rank == 0:
        print(error, file=sys.stderr)

if result.rank == 0:
    print(result)
if args.json:
    result.save_json(args.json)
sys.exit(not result.converged)
