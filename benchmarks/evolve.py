"""What a time step costs: beside a step without bounds, and beside a new problem for each step.

    python benchmarks/evolve.py [put] [melt] [blob] [memory] [--cells 128] [--release PATH]

Times are CPU times, the least of three runs. `--release` names a copy of another version of the
package, on which the put is stepped by hand: a new problem and a warm start for each step.
"""

import argparse
import os
import resource
import subprocess
import sys
import time

import numpy as np

import pyproxgal as pg

payoff = lambda x: np.maximum(100 - np.exp(x[0]), 0)
PUT = {"diffusion": 0.02, "velocity": 0.02 - 0.05, "dirichlet": payoff}
put_mesh = lambda: pg.interval(200, (np.log(100) - 1.5, np.log(100) + 1.5))


def timed(problem, initial, times, **options):
    """Seconds and linear solves for each step, set-up included, and the last result."""
    seconds = []
    for _ in range(3):
        began, solves = time.process_time(), 0
        for result in problem.evolve(initial, times, progress=False, **options):
            solves += result.linear_solves
        seconds.append(time.process_time() - began)
    return min(seconds) / (len(times) - 1), solves / (len(times) - 1), result


def compare(name, make, bounds, initial, times, **options):
    plain = timed(make(lower=None, upper=None), initial, times)[0]
    seconds, solves, result = timed(make(**bounds), initial, times, **options)
    print(
        f"{name:28} {result.dofs:9,} unknowns {1000 * seconds:8.2f} ms {solves:4.1f} solves  "
        f"{seconds / plain:4.2f} times a step without bounds"
    )
    return seconds, result


def put_by_hand(steps=20):
    """Seconds for a step of implicit Euler, with only what version 0.1 has."""
    mesh, result, began = put_mesh(), None, time.process_time()
    for _ in range(steps):
        load = lambda x, u=(result.u if result else payoff): 100 * u(x)
        problem = pg.ObstacleProblem(mesh, reaction=100.05, load=load, lower=payoff, **PUT)
        result = problem.solve(initial=result)
    return (time.process_time() - began) / steps


def put(args):
    for pair in "broken", "lumped":
        make = lambda pair=pair, **bounds: pg.ObstacleProblem(
            put_mesh(), reaction=0.05, pair=pair, **PUT, **bounds
        )
        times = np.linspace(0, 1, 101)
        seconds, result = compare(f"put, {pair}", make, {"lower": payoff}, payoff, times)
        print(f"    price {result.u([np.log(100)]):.4f}")
        if args.release and pair == "broken":
            command = [sys.executable, __file__, "--by-hand"]
            environment = os.environ | {"PYTHONPATH": args.release}
            theirs = float(subprocess.check_output(command, env=environment))
            print(
                f"    by hand {1000 * theirs:.0f} ms, which is {theirs / seconds:.0f} times as long"
            )


def melt(args):
    mesh = pg.rectangle(args.cells, args.cells, ((-1, 1), (-1, 1)))
    heap = lambda x: np.maximum(0.5 - x[0] ** 2 - x[1] ** 2, 0) ** 2
    for pair, order in ("broken", 1), ("lumped", 2):
        make = lambda pair=pair, order=order, **bounds: pg.ObstacleProblem(
            mesh, order, load=-1, pair=pair, **bounds
        )
        compare(f"melting heap, {pair}", make, {"lower": 0}, heap, np.linspace(0, 0.04, 21))


def blob(args):
    mesh = pg.rectangle(args.cells, args.cells)
    data = {"diffusion": 1e-4, "velocity": lambda x: (0.5 - x[1], x[0] - 0.5), "dirichlet": {}}
    make = lambda **bounds: pg.AdvectionDiffusionProblem(mesh, **data, **bounds)
    disc = lambda x: np.hypot(x[0] - 0.5, x[1] - 0.75) < 0.15
    times = np.arange(21) / args.cells
    for conserve in False, True:
        compare(f"blob, conserve={conserve}", make, {}, disc, times, conserve=conserve)


def memory(args):
    problem = pg.ObstacleProblem(put_mesh(), reaction=lambda t: 0.05, lower=payoff, **PUT)
    for k, _ in enumerate(problem.evolve(payoff, np.linspace(0, 1, 10_001), progress=False), 1):
        if k in (500, 10_000):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"peak memory after {k:6,} steps: {peak:.1f} MB")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (memory, put, melt, blob)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--cells", type=int, default=128, help="across the squares")
    parser.add_argument("--release", metavar="PATH")
    parser.add_argument("--by-hand", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.by_hand:
        print(put_by_hand())
    else:
        for name in sorted(args.cases or cases, key=list(cases).index):  # memory before any peak
            cases[name](args)
