"""Rerun the paper's tables and convergence plots, and print our figures beside the paper's.

    python benchmarks/reproduce.py --plots output
    mpirun -n 2 python benchmarks/reproduce.py --quick

--quick leaves out the finest meshes. The output is Markdown.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import pyproxgal as pg
from pyproxgal import _sphere as sphere
from pyproxgal.engines import get_engine

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "examples"))
import eriksson_johnson
import experiment1
import experiment2
import experiment3
import experiment5
from topology import TABLE as CANTILEVER

# The H1 increments: four that are the same on all meshes, and then, for each order and mesh,
# seven more and the number of linear solves.
EARLY_INCREMENTS = "2.10 6.45e-1 1.73e-1 1.10e-1 "
EXPERIMENT_1 = {
    (1, 16): "7.76e-2 4.76e-2 2.24e-2 5.82e-3 6.04e-4 1.80e-5 9.41e-8 21",
    (1, 32): "7.77e-2 4.77e-2 2.25e-2 5.84e-3 6.07e-4 1.81e-5 9.47e-8 20",
    (1, 64): "7.77e-2 4.77e-2 2.25e-2 5.85e-3 6.07e-4 1.81e-5 9.49e-8 19",
    (2, 16): "7.77e-2 4.77e-2 2.25e-2 5.85e-3 6.07e-4 1.81e-5 9.50e-8 19",
    (2, 32): "7.77e-2 4.77e-2 2.25e-2 5.85e-3 6.07e-4 1.81e-5 9.50e-8 19",
}
EXPERIMENT_2 = {1: 6.97e-3, 2: 9.09e-3, 4: 1.16e-3, 8: 1.69e-4, 16: 4.08e-5, 32: 4.53e-6}
EXPERIMENT_3 = {
    16: (3.102e-1, 7.326e-3, 2.864e-2, 2.827e-1),
    32: (1.566e-1, 1.875e-3, 1.405e-2, 1.823e-1),
    64: (7.849e-2, 4.717e-4, 6.991e-3, 1.121e-1),
    128: (3.927e-2, 1.18e-4, 3.491e-3, 8.646e-2),  # the paper prints 1.118e-4
}
EXPERIMENT_4 = {3: 1.98e-2, 4: 8.73e-3, 5: 3.49e-3, 6: 1.18e-3, 7: 3.85e-4}
ROOT = get_engine().rank == 0


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    if ROOT:
        print(f"\n## {title}\n", *("| " + " | ".join(map(str, r)) + " |" for r in lines), sep="\n")
        sys.stdout.flush()


def beside(ours, paper, digits=2):
    return f"{ours:.{digits}e} ({float(paper):.{digits}e})"


def first(quick):
    columns = {}
    for (order, n), printed in EXPERIMENT_1.items():
        if n == 16 or not quick:
            norms, result = experiment1.increments(pg.steps.double_exponential(), n, order)
            *paper, solves = (EARLY_INCREMENTS + printed).split()
            column = [*map(beside, norms, paper), f"{result.linear_solves} ({solves})"]
            columns[f"p = {order}, h∞/{n}"] = column
    rows = zip([*range(1, 12), "solves"], *columns.values(), strict=True)
    table("Experiment 1: H1 increments", ["k", *columns], rows)


def second(quick):
    rows = []
    for n, paper in EXPERIMENT_2.items():
        kkt = experiment2.solve(n).kkt()
        primal = beside(kkt.primal_feasibility, paper)
        rows.append(
            [f"h∞/{n}", f"{kkt.complementarity:.0e}", primal, f"{kkt.dual_feasibility:.0e}"]
        )
    header = [
        "mesh",
        "complementarity (< 1e-14)",
        "primal feasibility",
        "dual feasibility (< 1e-12)",
    ]
    table("Experiment 2: KKT residuals", header, rows)


def third(quick):
    rows = []
    for n, paper in list(EXPERIMENT_3.items())[: 1 if quick else None]:
        errors = experiment3.errors(n)[0]
        rows.append(
            [f"h∞/{n}", *(beside(*pair, 3) for pair in zip(errors.values(), paper, strict=True))]
        )
    table("Experiment 3: errors", ["mesh", *errors], rows)


def fourth(quick):
    rows = []
    cases = [(1, r) for r in EXPERIMENT_4 if r < 6 or not quick] + [(2, 5), (4, 3), (12, 0)]
    for order, refine in cases:
        problem = pg.ObstacleProblem(pg.disk(refine), order, lower=sphere.obstacle)
        result = problem.solve(
            0, 1e-6, 1, initial=lambda x: 1 - x[0] ** 2 - x[1] ** 2, progress=False
        )
        error = result.u.h1_error(sphere.solution, sphere.gradient)
        row = [f"{error:.2e}", result.iterations, result.linear_solves]
        if order == 1:
            row = [beside(error, EXPERIMENT_4[refine]), f"{row[1]} (11)", f"{row[2]} (13)"]
        rows.append([order, refine, *row])
    table(
        "Experiment 4: spherical obstacle",
        ["p", "refinements", "H1 error", "iterations", "solves"],
        rows,
    )


def fifth(quick):
    result = experiment5.solve()
    error = beside(result.u.l2_error(experiment5.exact), 2.16e-3)
    row = [error, f"{result.iterations} (3)", f"{result.linear_solves} (4)"]
    table("Experiment 5: discontinuous obstacle", ["L2 error", "iterations", "solves"], [row])


def boundary_layer(quick):
    rows = [
        [name, *(f"{v:.3f}" for v in row)] for name, row in eriksson_johnson.compare()[0].items()
    ]
    table("Eriksson–Johnson", ["16 × 16, p = 1", "minimum", "maximum", "L2 error"], rows)


def cantilever(quick):
    rows = []
    for (order, refine), paper in list(CANTILEVER.items())[: 1 if quick else None]:
        result = pg.ComplianceProblem(
            pg.rectangle(3 << refine, 1 << refine, ((0, 3), (0, 1))),
            order,
            volume_fraction=0.5,
            filter_radius=0.02,
            fixed="left",
            body_force=lambda x: (0, -1.0 * (np.hypot(x[0] - 2.9, x[1] - 0.5) <= 0.05)),
        ).solve(steps=pg.steps.arithmetic(25), ntol=1e-5, itol=1e-2, progress=False)
        ours = result.compliance, result.history[0].eta, result.history[1].eta
        counts = f"{result.iterations} ({paper[0]})"
        rows.append([order, f"h/{1 << refine}", counts, *map(beside, ours, paper[1:])])
    table("Cantilever", ["p", "mesh", "iterations", "compliance", "η(1)", "η(2)"], rows)


def plots(path, quick):
    """The paper's convergence plots: in the iteration, and in h."""
    from matplotlib.figure import Figure

    figure = Figure((13, 7.5), layout="constrained")
    (rules, ratios, kkt), in_h = figure.subplots(2, 3)
    for name, rule in experiment1.RULES.items():
        norms = experiment1.increments(rule, count=12)[0]
        rules.semilogy(range(1, len(norms) + 1), norms, "o-", label=name)
    rules.set(title="Experiment 1: step rules", xlabel="iteration", ylabel="H1 increment")
    for ratio in 1, 1.05, 1.1, 2:
        history = experiment2.solve(16, ratio, rtol=1e-10).history
        ratios.semilogy(
            [r.k for r in history], [r.increment for r in history], label=f"r = {ratio}"
        )
    ratios.set(title="Experiment 2: α = r^(k − 1)", xlabel="iteration", ylabel="L2 increment")
    widths = 1 / np.array(list(EXPERIMENT_2))
    kkt.loglog(widths, [experiment2.solve(n).kkt()[1] for n in EXPERIMENT_2], "o-", label="ours")
    kkt.loglog(widths, list(EXPERIMENT_2.values()), "x:", label="paper")
    kkt.set(title="Experiment 2: ∫max(−u, 0)", xlabel="h/h∞")
    refinements = np.arange(1, 4 if quick else 6)
    for order in 1, 2, 3:
        problems = (pg.ObstacleProblem(pg.disk(r), order, **experiment1.DATA) for r in refinements)
        errors = [
            (
                result.u.h1_error(experiment1.exact, experiment1.exact_gradient),
                result.u_tilde.l2_error(experiment1.exact),
                result.multiplier.l2_error(0),
            )
            for result in (problem.solve(1e-11, progress=False) for problem in problems)
        ]
        for axes, values in zip(in_h, np.transpose(errors), strict=True):
            rate = f", rate {np.log2(values[-2] / values[-1]):.1f}" * int(values[-1] > 1e-10)
            axes.semilogy(refinements, values, "o-", label=f"p = {order}{rate}")
    for axes, name in zip(in_h, ("H1 error of u", "L2 error of ũ", "L2 error of λ"), strict=True):
        axes.set(title=f"Experiment 1 on the disk: {name}", xlabel="refinements")
        axes.set_xticks(refinements)
    for axes in figure.axes:
        axes.legend()
    if ROOT:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=90)
        print(f"\nWrote {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="leave out the finest meshes")
    parser.add_argument("--plots", metavar="FOLDER", type=Path, help="also draw the plots")
    args = parser.parse_args()
    if ROOT:
        print("The paper's figures are in brackets.")
    for experiment in first, second, third, fourth, fifth, boundary_layer, cantilever:
        experiment(args.quick)
    if args.plots:
        plots(args.plots / "convergence.png", args.quick)
