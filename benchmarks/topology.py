"""Time topology optimization as whole processes, and compare it with the paper and with MFEM.

    python benchmarks/topology.py                      # everything
    python benchmarks/topology.py peer table --json topology.json
    python benchmarks/topology.py table --ranks 2

peer     examples/ex37.py and the compiled ex37 of the mfem wheel, both with their defaults
table    the paper's table of the cantilever: p = 1 from h/64 to h/256, p = 2 on h/64 and h/128
steps    the paper's three step rules for the filter radius 0.01, and the automatic step
3d       examples/cantilever3d.py on 48 × 24 × 24 cells, and the same at the last release
large    examples/cantilever3d.py with 408,483 displacement unknowns

The exit status is 1 if a figure misses its reference. Under --ranks, the memory is that of the
largest rank. The release comes from git's history.
"""

import argparse
import importlib.util
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from process import measure

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
LEAST_SPEEDUP = 20
RELEASE, LEAST_GAIN = "a641fef", 3
# (order, refinements): iterations, compliance, η(1), η(2)
TABLE = {
    (1, 6): (30, 3.86e-3, 2.00e-2, 5.42e-3),
    (1, 7): (29, 4.04e-3, 2.06e-2, 5.80e-3),
    (1, 8): (29, 4.02e-3, 2.05e-2, 5.76e-3),
    (2, 6): (29, 4.08e-3, 2.07e-2, 5.88e-3),
    (2, 7): (29, 4.01e-3, 2.05e-2, 5.74e-3),
}
# α/k: compliance. The last is a locked design that still creeps, given as "about" and not checked.
SLOPES = {10: 3.75e-3, 25: 3.72e-3, 50: 7e-3}


def near(value, reference, tolerance):
    return abs(value - reference) <= tolerance * reference


class Benchmark:
    def __init__(self, folder, ranks):
        self.folder, self.rows = Path(folder), []
        self.python = ["mpirun", "-n", ranks, sys.executable] if ranks > 1 else [sys.executable]

    def ex37(self, flags=""):
        report = self.folder / "report.json"
        command = [*self.python, EXAMPLES / "ex37.py", "-no-vis", "--json", report, *flags.split()]
        costs = measure(command, self.folder)[1]
        row = json.loads(report.read_text()) | costs
        row["eta"] = [record["eta"] for record in row.pop("history")[:2]]
        return row

    def report(self, case, row, reference="", good=True):
        self.rows.append({"case": case, "reference": reference, "good": good} | row)
        print(
            f"{case:<22}{row['dofs']:>10,}{row['iterations']:>6}{row['compliance']:>12.4e}"
            f"{row['seconds']:>9.2f}{row['cpu_seconds']:>9.2f}{row['megabytes']:>7.0f}  "
            f"{reference}{'' if good else '  MISSED'}",
            flush=True,
        )

    def peer(self):
        package = Path(importlib.util.find_spec("mfem").origin).parent
        program = package / "external" / "ser" / "examples" / "ex37"
        if not program.exists():
            sys.exit(f"The peer comes with the mfem wheel, and {program} is missing.")
        # The median of three, since a short run feels the machine's noise, and a machine's first
        # run compiles the kernels.
        ours = sorted((self.ex37() for _ in range(3)), key=lambda row: row["seconds"])[1]
        output, theirs = measure([program, "-no-vis"], self.folder)
        compliances = re.findall(r"^compliance = (\S+)", output, re.MULTILINE)
        theirs["dofs"] = sum(map(int, re.findall(r"unknowns: (\d+)", output)))
        theirs |= {"iterations": len(compliances), "compliance": float(compliances[-1])}
        self.report("MFEM's ex37", theirs)
        ours["speedup"] = theirs["seconds"] / ours["seconds"]
        good = ours["speedup"] >= LEAST_SPEEDUP
        good &= near(ours["compliance"], theirs["compliance"], 0.01)
        by_cpu = theirs["cpu_seconds"] / ours["cpu_seconds"]
        self.report("ex37.py", ours, f"{ours['speedup']:.1f}× faster, {by_cpu:.1f}× in CPU", good)

    def table(self):
        for (order, refine), (iterations, compliance, *etas) in TABLE.items():
            row = self.ex37(
                f"-o {order} -r {refine} -epsilon 0.02 -rule linear -alpha 25 -ntol 1e-5"
            )
            good = abs(row["iterations"] - iterations) <= 2
            good &= near(row["compliance"], compliance, 0.01)
            good &= all(near(a, b, 0.03) for a, b in zip(row["eta"], etas, strict=True))
            pairs = ", ".join(f"{a:.2e} ({b:.2e})" for a, b in zip(row["eta"], etas, strict=True))
            reference = f"paper: {iterations}, {compliance:.2e}; η = {pairs}"
            self.report(f"p = {order}, h/{2**refine}", row, reference, good)

    def steps(self):
        flags = "-o 1 -r 7 -epsilon 0.01"
        for slope, compliance in SLOPES.items():
            # The paper states no tolerance for these runs. With its table's, they end 1% higher.
            row = self.ex37(f"{flags} -rule linear -alpha {slope} -ntol 1e-6")
            good = slope == 50 or near(row["compliance"], compliance, 0.01)
            self.report(f"ε = 0.01, α = {slope}k", row, f"paper: {compliance:.2e}", good)
        row = self.ex37(f"{flags} -rule auto")
        self.report("ε = 0.01, automatic", row, f"{row['state_solves']} state solves")

    def cantilever3d(self, n, root=EXAMPLES.parent):
        command = [*self.python, root / "examples" / "cantilever3d.py", "-n", n]
        output, row = measure(command, self.folder, PYTHONPATH=str(root))
        summary = re.search(r"after (\d+) it.* with ([\d,]+) unknowns: compliance (\S+)", output)
        row["iterations"], row["compliance"] = int(summary[1]), float(summary[3])
        return row | {"dofs": int(summary[2].replace(",", ""))}

    def solid(self):
        release = self.folder / "release"
        release.mkdir()
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=EXAMPLES.parent, capture_output=True
        )
        if archive.returncode:
            sys.exit(
                f"The release {RELEASE} needs a clone with its history: {archive.stderr.decode()}"
            )
        subprocess.run(["tar", "-x"], cwd=release, input=archive.stdout, check=True)
        theirs = self.cantilever3d(24, release)
        self.report("3D, the release", theirs)
        # The better of two, since a machine's first run compiles the kernels.
        ours = min((self.cantilever3d(24) for _ in range(2)), key=lambda row: row["seconds"])
        ours["speedup"] = theirs["seconds"] / ours["seconds"]
        good = ours["speedup"] >= LEAST_GAIN and near(
            ours["compliance"], theirs["compliance"], 1e-3
        )
        by_cpu = theirs["cpu_seconds"] / ours["cpu_seconds"]
        self.report(
            "3D, 48 × 24 × 24", ours, f"{ours['speedup']:.1f}× faster, {by_cpu:.1f}× in CPU", good
        )

    def large(self):
        self.report("3D, 80 × 40 × 40", self.cantilever3d(40))


CASES = {
    "peer": Benchmark.peer,
    "table": Benchmark.table,
    "steps": Benchmark.steps,
    "3d": Benchmark.solid,
    "large": Benchmark.large,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="case", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--ranks", type=int, default=1, help="run our side under mpirun")
    parser.add_argument("--json", metavar="FILE", type=Path, help="also write the rows there")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    print(f"{'':<22}{'unknowns':>10}{'its':>6}{'compliance':>12}{'wall s':>9}{'CPU s':>9}{'MB':>7}")
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(folder, args.ranks)
        for case in args.cases or CASES:
            CASES[case](benchmark)
    if args.json:
        args.json.write_text(json.dumps(benchmark.rows, indent=1))
    return not all(row["good"] for row in benchmark.rows)


if __name__ == "__main__":
    sys.exit(main())
