"""What a bound costs: each case prints its time over that of the same solve without bounds.

    python benchmarks/bounds.py                    # everything: about four minutes
    python benchmarks/bounds.py sphere wavy --repeat 5
    python benchmarks/bounds.py warm --release path/to/release

sphere, high        the spherical obstacle on disk(7), and at p = 8 on disk(4)
wavy, two           a load with some thirty contact patches, under one bound and two
triangles, 3d       the same with two bounds, and a ball under 32³ hexahedra
file, odd           no hierarchy: a mesh read from a file, and a grid of 283² cells
large               disk(7) at p = 4, and its time per unknown over that of disk(5)
continuous          seconds at p = 12 on 5 × 5 cells
warm                `initial=result` over a cold solve; with --release, over that version's
adaptive            microseconds per unknown of `solve_adaptive`, as the mesh grows

Times are CPU times with default options. They cover the mesh, the set-up and the solve. The two
solves take turns, and the fastest of each counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import pyproxgal as pg
from pyproxgal import _sphere as sphere

SQUARE = ((-1, 1), (-1, 1))
SPHERE, TWO = {"lower": sphere.obstacle}, {"lower": -0.1, "upper": 0.15}
wave = lambda x: 60 * np.sin(9 * x[0]) * np.cos(7 * x[1])


def timed(mesh, order=1, initial=None, **data):
    start = time.process_time()
    result = pg.ObstacleProblem(mesh(), order, **data).solve(initial=initial, progress=False)
    return time.process_time() - start, result


def fastest(repeat, *solves):
    rounds = [[solve() for solve in solves] for _ in range(repeat)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def describe(seconds, result):
    return f"{result.dofs:>10,} unknowns{result.linear_solves:>4} solves{seconds:>7.2f} s"


def ratio(args, mesh, bounds, order=1, **load):
    plain = partial(timed, mesh, order, **{"load": 1} | load)
    free, bounded = fastest(args.repeat, plain, partial(timed, mesh, order, **bounds, **load))
    print(f"{describe(*bounded)}, {free[0]:.2f} s without bounds: {bounded[0] / free[0]:.2f}")


def from_file(args):
    """Reading is left out of both times, which it would only bring closer."""
    with tempfile.TemporaryDirectory() as folder:
        path, source = str(Path(folder, "disk.mesh")), pg.disk(7)
        source.SetCurvature(1)
        source.Print(path)
        mesh = pg.read_mesh(path)
    ratio(args, lambda: mesh, SPHERE)


def large(args):
    small, big = (timed(partial(pg.disk, refine), 4, **SPHERE) for refine in (5, 7))
    growth = (big[0] / big[1].dofs) / (small[0] / small[1].dofs)
    print(f"{describe(*big)}, per unknown {growth:.2f} times disk(5)")


def continuous(args):
    mesh = partial(pg.rectangle, 5, 5, SQUARE)
    print(describe(*timed(mesh, 12, pair="continuous", load=-1, **SPHERE)))


def warm(args):
    solve = partial(timed, partial(pg.disk, 7), **SPHERE)
    (cold, same), coarser = fastest(args.repeat, solve)[0], timed(partial(pg.disk, 6), **SPHERE)[1]
    if args.release:
        command, env = [sys.executable, __file__, "--cold"], {"PYTHONPATH": args.release}
        cold = float(subprocess.check_output(command, env=os.environ | env))
    for label, initial in ("the same mesh", same), ("disk(6)", coarser):
        run = fastest(args.repeat, partial(solve, initial=initial))[0]
        print(f"{describe(*run)} from {label}, {cold:.2f} s cold: {run[0] / cold:.2f}")


def adaptive(args):
    start = time.process_time()

    def report(level):
        if level.dofs > 30_000:
            each = 1e6 * (time.process_time() - start) / level.dofs
            print(f"{describe(time.process_time() - start, level)}, {each:.0f} µs an unknown")

    problem = pg.ObstacleProblem(pg.disk(1), **SPHERE)
    problem.solve_adaptive(max_dofs=600_000, on_level=report, progress=False)


grid = lambda n, **cell: partial(pg.rectangle, n, n, SQUARE, **cell)
CASES = {
    "sphere": partial(ratio, mesh=partial(pg.disk, 7), bounds=SPHERE),
    "high": partial(ratio, mesh=partial(pg.disk, 4), bounds=SPHERE, order=8),
    "wavy": partial(ratio, mesh=grid(288), bounds={"lower": -0.1}, load=wave),
    "two": partial(ratio, mesh=grid(288), bounds=TWO, load=wave),
    "triangles": partial(ratio, mesh=grid(192, cell="triangle"), bounds=TWO, load=wave),
    "3d": partial(
        ratio,
        mesh=partial(pg.box, 32, 32, 32, ((-1, 1),) * 3),
        bounds={"lower": lambda x: 0.3 - (x**2).sum(axis=0)},
    ),
    "file": from_file,
    "odd": partial(ratio, mesh=grid(283), bounds=SPHERE),
    "large": large,
    "continuous": continuous,
    "warm": warm,
    "adaptive": adaptive,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--release", metavar="PATH", help="the folder that holds another version")
    parser.add_argument("--cold", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case {unknown.pop()}")
    warnings.simplefilter("ignore", UserWarning)
    sys.stdout.reconfigure(line_buffering=True)
    timed(partial(pg.disk, 5), **SPHERE)  # imports, and kernels
    if args.cold:
        print(fastest(2, partial(timed, partial(pg.disk, 7), **SPHERE))[0][0])
    for case in [] if args.cold else args.cases or CASES:
        print(case)
        CASES[case](args)
