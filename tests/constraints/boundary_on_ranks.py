"""Print figures of problems with constraints on the boundary, to compare among engines."""

import json
import sys
from pathlib import Path

import numpy as np

import pyproxgal as pg

LINE = np.linspace(0, 1, 9)


def figures(folder):
    found = {}
    mesh = pg.rectangle(12, 6, ((-1, 1), (0, 1)))
    data = {"boundary_lower": {"bottom": lambda x: -(x[0] ** 2)}, "boundary_upper": {"left": -0.4}}
    thin = pg.ObstacleProblem(mesh, 2, load=-4, lower=-0.6, **data).solve(progress=False)
    found["thin"] = thin.boundary_multiplier([LINE, 0 * LINE])
    found["kkt"] = thin.kkt()
    ball = lambda x: np.sqrt(x[0] ** 2 + x[1] ** 2 + (x[2] + 20.1) ** 2) - 20
    solid = pg.ContactProblem(
        pg.box(4, 3, 2, cell="tet"),
        2,
        lame=(1, 1),
        contact={"bottom": ball},
        fixed={"left": "x", "front": "y"},
        force={"top": (0, 0, -0.02)},
    ).solve(progress=False)
    solid.save(folder / "solid.pg")
    solid = pg.load(folder / "solid.pg")
    solid.plot(folder / "solid.png")
    found["solid"] = 10 * solid.pressure([LINE, LINE / 2, 0 * LINE])
    found["force"] = [*solid.contact_force, solid.pressure.integral()]
    groove = lambda x: np.minimum(x[1] + 0.02 * x[0], x[0] + 0.01 * x[1])
    data = {"lame": (1, 1), "contact": {("left", "bottom"): groove}}
    block = pg.ContactProblem(pg.rectangle(8, 8), body_force=(-0.05, -0.1), **data)
    found["block"] = 10 * block.solve(progress=False).displacement([LINE, LINE])
    try:
        pg.ContactProblem(pg.rectangle(8, 8), body_force=(-1, 0.01), **data)
    except pg.InputError as error:
        found["refused"] = ["pulls" in str(error)]
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}, thin


if __name__ == "__main__":
    values, result = figures(Path(sys.argv[1]))
    if result.rank == 0:
        print(json.dumps(values))
