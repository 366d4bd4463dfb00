"""Time 3D contact against one elastic solve on the same mesh, each in a process of its own.

    python benchmarks/contact.py                    # both cases, with about 300,000 unknowns
    python benchmarks/contact.py block --cells 20

block   trilinear hexahedra in a cube, on a rigid sphere
ball    examples/hertz.py: curved and graded quadratic hexahedra, on a rigid floor

Only contact holds the body up. Without contact its lowest face is held instead. Times are CPU
seconds from the mesh to the result. The exit status is 1 if contact takes more than four times as
long, or 3 GB.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np
from process import measure

sys.path.append(str(Path(__file__).resolve().parent.parent / "examples"))
CELLS = {"block": 46, "ball": 23}
MOST_TIMES, MOST_MEGABYTES = 4, 3000


def statement(case, n):
    """The mesh, the order, and the data. Attribute 1 is the lowest face, and 6 the top."""
    import hertz

    import pyproxgal as pg

    if case == "block":
        sphere = lambda x: np.sqrt(x[0] ** 2 + x[1] ** 2 + (x[2] + 10) ** 2) - 10
        mesh, order, body, load = pg.box(n, n, n), 1, sphere, 0.004 * hertz.MODULUS
    else:
        floor = lambda x: x[2] + hertz.RADIUS
        mesh, order, body, load = hertz.body(3, n, 2), 2, floor, hertz.theory(3)[1]
    return mesh, order, hertz.LAME, body, {5: "x", 2: "y"}, {6: (0, 0, -load)}


def solve(case, n, touching):
    import pyproxgal as pg
    from pyproxgal.fem.spaces import Space
    from pyproxgal.mesh.domain import Domain, engine_for
    from pyproxgal.methods.options import Options
    from pyproxgal.methods.saddle import Saddle
    from pyproxgal.operators.elasticity.loads import Loads
    from pyproxgal.operators.elasticity.operator import Elasticity
    from pyproxgal.problems.run import run
    from pyproxgal.results.base import BaseResult

    mesh, order, lame, body, fixed, force = statement(case, n)
    start = time.process_time()
    if touching:
        data = {"lame": lame, "contact": {1: body}, "fixed": fixed, "force": force}
        result = pg.ContactProblem(mesh, order, **data).solve(progress=False)
    else:
        space = Space(Domain(engine_for(mesh, None), mesh, order), order, order, 3)
        elasticity = Elasticity(space, lame, fixed | {1: "z"}, None, Loads(force=force))
        make = lambda problem, iterate, outcome: BaseResult(space.domain, outcome)
        result = run(Saddle(elasticity, []), Options(progress=False), make)
    return {
        "cpu": time.process_time() - start,
        "dofs": result.dofs,
        "solves": result.linear_solves,
        "krylov": sum(record.krylov_iterations for record in result.history),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CELLS), help="block, ball")
    parser.add_argument("--cells", type=int, help="along each edge")
    parser.add_argument("--child", choices=("elastic", "contact"), help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        solve(args.cases[0], CELLS[args.cases[0]] // 3, args.child == "contact")  # to warm up
        print(json.dumps(solve(args.cases[0], args.cells, args.child == "contact")))
        return 0
    good = True
    for case in args.cases:
        rows = {}
        for kind in "elastic", "contact":
            flags = case, "--cells", args.cells or CELLS[case], "--child", kind
            output, costs = measure([sys.executable, __file__, *flags])
            rows[kind] = row = json.loads(output.splitlines()[-1]) | costs
            print(
                f"{case} {kind}: {row['dofs']:,} unknowns, {row['solves']} solves, {row['krylov']} "
                f"Krylov steps, {row['cpu']:.1f} s, {row['megabytes']:.0f} MB",
                flush=True,
            )
        ratio = rows["contact"]["cpu"] / rows["elastic"]["cpu"]
        print(f"{case}: contact takes {ratio:.2f} times as long", flush=True)
        good &= ratio <= MOST_TIMES and rows["contact"]["megabytes"] < MOST_MEGABYTES
    return not good


if __name__ == "__main__":
    sys.exit(main())
