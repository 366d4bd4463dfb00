"""Time the obstacle solver against MFEM's compiled ex36, and against itself.

    python benchmarks/obstacle.py                  # everything: about 40 minutes
    python benchmarks/obstacle.py peer ranks --repeat 3

peer       examples/ex36.py and the wheel's ex36, as whole processes
growth     time and memory from -r 6 to -r 8
large      a million unknowns in 3D, and p = 8
pairs      each pair from 60,000 to a million unknowns
ranks      the serial engine, and one and two ranks (of parmfem if mfem.par is built, else of mpi)
adaptive   the time to an H1 error of 1e-4, adaptive and uniform

Our runs are repeated and the fastest counts. The peer runs once. bounds.py has the cost of a bound.
"""

import argparse
import importlib.util
import json
import sys
import tempfile
import time
from pathlib import Path

from process import measure

EX36 = Path(__file__).resolve().parent.parent / "examples" / "ex36.py"
FLAGS = ["-tol", "1e-6", "-mi", "40", "-no-vis"]


def child(expression):
    """Time an expression that gives a result, with its mesh and set-up but without the imports."""
    import numpy as np
    import pyamg  # noqa: F401

    import pyproxgal as pg
    from pyproxgal import _sphere as sphere

    def solve(mesh, order=1, rtol=1e-5, **data):
        problem = pg.ObstacleProblem(mesh, order, **{"lower": sphere.obstacle} | data)
        return problem.solve(rtol, progress=False)

    names = {"np": np, "pg": pg, "solve": solve, "sphere": sphere}
    start = time.perf_counter()
    result = eval(expression, names)
    seconds = time.perf_counter() - start
    row = {"seconds": seconds, "dofs": result.dofs, "solves": result.linear_solves}
    if "h1" in sys.argv:
        row["h1"] = result.u.h1_error(sphere.solution, sphere.gradient)
    print(json.dumps(row))


class Benchmark:
    def __init__(self, repeat):
        self.repeat = repeat

    def best(self, run):
        return min((run() for _ in range(self.repeat)), key=lambda row: row["seconds"])

    def ex36(self, flags, launcher=(), **variables):
        def run():
            with tempfile.TemporaryDirectory() as folder:
                report = Path(folder, "report.json")
                command = [
                    *launcher,
                    sys.executable,
                    EX36,
                    *flags.split(),
                    *FLAGS,
                    "--json",
                    report,
                ]
                costs = measure(command, **variables)[1]
                return json.loads(report.read_text()) | costs

        return self.best(run)

    def inside(self, label, expression, *extra):
        def run():
            output, costs = measure([sys.executable, __file__, "--child", expression, *extra])
            return costs | json.loads(output.splitlines()[-1])

        row = self.best(run)
        print(
            f"  {label:<34}{row['dofs']:>10,} unknowns{row['solves']:>4} solves"
            f"{row['seconds']:>7.2f} s{row['megabytes']:>6.0f} MB"
            + (f"  H1 error {row['h1']:.2e}" if "h1" in row else "")
        )
        return row

    def peer(self):
        wheel = Path(importlib.util.find_spec("mfem").origin).parent
        folder = wheel / "external" / "ser" / "examples"
        for flags in "-o 12 -r 0", "-o 1 -r 5", "-o 1 -r 6":
            ours = self.ex36(flags)
            output, theirs = measure([folder / "ex36", *flags.split(), *FLAGS], folder)
            l2, h1 = (float(line.split()[-1]) for line in output.strip().splitlines()[-3:-1])
            print(
                f"  {flags:<12}ours {ours['seconds']:.2f} s, peer {theirs['seconds']:.1f} s: "
                f"{theirs['seconds'] / ours['seconds']:.1f} times faster.  "
                f"H1 error {ours['errors']['h1']:.2e} against {h1:.2e}, "
                f"L2 error {ours['errors']['l2']:.2e} against {l2:.2e}"
            )

    def growth(self):
        small, large = self.ex36("-r 6"), self.ex36("-r 8")
        print(
            f"  -r 6 {small['seconds']:.2f} s, -r 8 {large['seconds']:.1f} s: "
            f"{large['seconds'] / small['seconds']:.1f} times.  {large['megabytes']:.0f} MB, or "
            f"{1e3 * large['megabytes'] / large['dofs']:.2f} kB per unknown"
        )

    def large(self):
        ball = "lower=lambda x: 0.3 - (x**2).sum(axis=0)"
        self.inside("48³ hexahedra", f"solve(pg.box(48, 48, 48, ((-1, 1),) * 3), {ball})")
        self.inside("p = 8 on disk(4)", "solve(pg.disk(4), 8)")

    def pairs(self):
        for pair, coarsest in (
            ("broken", 112),
            ("bubble", 144),
            ("continuous", 176),
            ("lumped", 176),
        ):
            for n in coarsest, 2 * coarsest, 4 * coarsest:
                mesh = f"pg.rectangle({n}, {n}, ((-1, 1),) * 2)"
                self.inside(f"{pair}, {n}²", f"solve({mesh}, pair={pair!r})")

    def ranks(self):
        rows = {"serial": self.ex36("-r 8")}
        for ranks in 2, 1:  # one rank would choose the serial engine
            engine = {"PYPROXGAL_ENGINE": rows[2]["engine"]} if ranks == 1 else {}
            rows[ranks] = self.ex36("-r 8", ["mpirun", "-n", ranks], OMP_NUM_THREADS="1", **engine)
        for row in rows.values():
            krylov = max(r["krylov_iterations"] / r["newton_steps"] for r in row["history"])
            print(
                f"  {row['engine']:<8}{row['ranks']} rank(s){row['seconds']:>7.1f} s"
                f"{row['megabytes']:>6.0f} MB each, at most {krylov:.0f} Krylov iterations a solve"
            )
        print(
            f"  two ranks are {rows[1]['seconds'] / rows[2]['seconds']:.2f} times as fast as one, "
            f"{rows['serial']['seconds'] / rows[2]['seconds']:.2f} times as fast as the serial "
            f"engine, and each uses {rows[2]['megabytes'] / rows[1]['megabytes']:.0%} of the memory"
        )

    def adaptive(self):
        def fastest(cases):
            rows = [self.inside(label, expression, "h1") for label, expression in cases]
            return min(row["seconds"] for row in rows if row["h1"] <= 1e-4)

        problem = "pg.ObstacleProblem(pg.disk(1), {}, lower=sphere.obstacle)"
        adaptive = fastest(
            (f"adaptive, p = {p}", problem.format(p) + f".solve_adaptive({tol}, progress=False)")
            for p, tol in ((1, 1.5e-4), (2, 1.3e-4))
        )
        uniform = fastest(
            (f"uniform, p = {p}, disk({r})", f"solve(pg.disk({r}), {p}, 1e-6)")
            for p, r in ((1, 8), (2, 7), (2, 8))
        )
        print(f"  adaptive is {uniform / adaptive:.1f} times sooner")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        sys.exit(child(sys.argv[2]))
    cases = ["peer", "growth", "large", "pairs", "ranks", "adaptive"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--repeat", type=int, default=2)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(cases):
        parser.error(f"no case {unknown.pop()}")
    sys.stdout.reconfigure(line_buffering=True)
    for case in args.cases or cases:
        print(case)
        getattr(Benchmark(args.repeat), case)()
