"""Solve seeded random problems with known solutions, and compare with another version.

    PYTHONPATH=path/to/release python benchmarks/robustness.py --save release.json
    python benchmarks/robustness.py --against release.json

The problems are those of tests/manufactured.py, with default options. The exit status is 1 if one
fails, or if its answer differs from the saved one by more than --tolerance.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

from manufactured import Manufactured

import pyproxgal as pg


def run(case):
    start = time.process_time()
    try:
        result = case.problem().solve(progress=False)
    except pg.ConvergenceError as error:
        return {"failure": str(error)}
    seconds = time.process_time() - start
    x = np.random.default_rng(0).random((case.dim, 40))
    return {
        "solves": result.linear_solves,
        "seconds": seconds,
        "error": result.u.l2_error(case.u),
        "norm": result.u.l2_error(0),
        "values": result.u(x).tolist(),
    }


def difference(row, other):
    """The root mean square over the sample points, relative to u's norm."""
    gap = np.sqrt(np.mean(np.subtract(row["values"], other["values"]) ** 2))
    return gap / max(other["norm"], 1e-3)


def summarize(label, cases, rows):
    print(label)
    for pair in "broken", "bubble", "continuous", "lumped":
        for name, orders in ("p = 1", [1]), ("p = 2, 3", [2, 3]), ("p ≥ 4", range(4, 99)):
            chosen = [
                rows[c.seed]
                for c in cases
                if c.pair == pair and c.order in orders and "solves" in rows.get(c.seed, {})
            ]
            if solves := [row["solves"] for row in chosen]:
                print(
                    f"  {pair:<11}{name:<9}{len(solves):>5} problems, linear solves: median "
                    f"{np.median(solves):>3.0f}, worst {max(solves):>3}"
                    f"{sum(row['seconds'] for row in chosen):>8.1f} s"
                )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--save", type=Path, help="write the answers here")
    parser.add_argument("--against", type=Path, help="compare with answers saved earlier")
    parser.add_argument("--tolerance", type=float, default=1e-5, help="100 times the default rtol")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # most of these meshes are far too coarse
    saved = json.loads(args.against.read_text()) if args.against else {}
    theirs = {int(seed): row for seed, row in saved.items()}
    cases, ours, faults, differences = list(map(Manufactured, range(args.count))), {}, 0, []
    for case in cases:
        row = ours[case.seed] = run(case)
        fault = row.get("failure")
        if not fault and "values" in theirs.get(case.seed, {}):
            differences.append(difference(row, theirs[case.seed]))
            if differences[-1] > args.tolerance:
                fault = f"the answers differ by {differences[-1]:.1e}"
        if fault:
            faults += 1
            print(f"{case}: {fault}", flush=True)
        if args.save and (case.seed % 100 == 99 or case is cases[-1]):
            args.save.write_text(json.dumps(ours))
    summarize("this version", cases, ours)
    if differences:
        failed = sum("failure" in theirs.get(case.seed, {}) for case in cases)
        summarize(f"the saved answers, of which {failed} failed", cases, theirs)
        print(f"differences: median {np.median(differences):.1e}, worst {max(differences):.1e}")
    print(f"{faults} faults in {len(cases)} problems")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
