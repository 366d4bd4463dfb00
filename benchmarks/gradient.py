"""Gradient bounds: against MFEM's Example 40, and the cost and the limits of the linear solves.

python benchmarks/gradient.py [peer] [sizes]
mpirun -n 2 python benchmarks/gradient.py sizes
"""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from process import measure

import pyproxgal as pg

EXAMPLE = Path(__file__).parent.parent / "examples" / "ex40.py"
# MFEM's example prints no error. This is that of a copy which does, and which logs the same steps.
PEER_ERROR = 4.2e-4


def peer():
    wheel = Path(pg.mfem.__file__).parent / "external" / "ser"
    flags = ["-no-vis", "-o", 1, "-step", 10, "-gr", 2, "-mi", 20]
    with tempfile.TemporaryDirectory() as folder:
        command = [wheel / "examples" / "ex40", "-m", wheel / "data" / "l-shape.mesh", "-r", 5]
        theirs = measure(command + flags, folder)[1]["seconds"]
        print(f"MFEM, -r 5: {theirs:.1f} s, L2 error {PEER_ERROR:.1e}")
        for refs in 4, 5:
            command = [sys.executable, EXAMPLE, "-r", refs, *flags, "--json", "run.json"]
            ours = min(measure(command, folder)[1]["seconds"] for _ in range(3))
            error = json.loads(Path(folder, "run.json").read_text())["errors"]["l2"]
            print(f"ours, -r {refs}: {ours:.2f} s, L2 error {error:.1e}, ratio {theirs / ours:.1f}")


def sizes():
    to_the_sides = lambda x: np.minimum(x, 1 - x).min(axis=0)
    cases = {
        "distance, 512²": lambda: pg.EikonalProblem(pg.rectangle(512, 512)),
        "torsion, disk(6), p = 2": lambda: pg.GradientProblem(
            pg.disk(6), 2, max_gradient=1, load=4
        ),
        "distance, 30³": lambda: pg.EikonalProblem(pg.box(30, 30, 30)),
        "distance, 48³": lambda: pg.EikonalProblem(pg.box(48, 48, 48)),
    }
    for name, make in cases.items():
        start = time.perf_counter()
        result = make().solve(progress=False)
        seconds = time.perf_counter() - start
        krylov = max(record.krylov_iterations / record.newton_steps for record in result.history)
        error = f", L2 error {result.u.l2_error(to_the_sides):.1e}" if "distance" in name else ""
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        if result.rank == 0:
            print(
                f"{name}: {seconds:.1f} s, {result.linear_solves} solves of up to {krylov:.0f} "
                f"iterations, peak so far {peak:.2f} GB{error}",
                flush=True,
            )


if __name__ == "__main__":
    for case in sys.argv[1:] or ["peer", "sizes"]:
        {"peer": peer, "sizes": sizes}[case]()
