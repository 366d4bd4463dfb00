"""A user's form against the built-in problem, and compiled coefficients against MFEM's.

python benchmarks/forms.py [CELLS]
"""

import sys
import time

import numpy as np

import pyproxgal as pg
from pyproxgal import _sphere as sphere
from pyproxgal import mfem


def seconds(work):
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def forms(cells, pair):
    mesh = pg.rectangle(cells, cells, ((-1, 1),) * 2)
    data = dict(lower=sphere.obstacle, dirichlet=sphere.solution, pair=pair)
    space = pg.h1_space(mesh, 2)

    def form():
        a = pg.BilinearForm(space)
        a.AddDomainIntegrator(mfem.DiffusionIntegrator())
        return a

    def assemble():
        a = form()
        a.Assemble()
        a.Finalize()

    order = 2 if pair == "lumped" else 1
    built_in = seconds(lambda: pg.ObstacleProblem(mesh, order, **data).solve(progress=False))
    own = seconds(lambda: pg.FormProblem(form(), **data).solve(progress=False))
    assembly = seconds(assemble)
    print(
        f"{pair}: the form {own:.2f} s, built in {built_in:.2f} s, MFEM's assembly "
        f"{assembly:.2f} s; (form − assembly)/built in = {(own - assembly) / built_in:.2f}"
    )


def coefficients(name, mesh):
    space = pg.h1_space(mesh, 2)
    latent = mfem.GridFunction(space)
    latent.GetDataArray()[:] = np.sin(np.arange(latent.Size()))

    def cost(coefficient):
        b = pg.LinearForm(space)
        b.AddDomainIntegrator(mfem.DomainLFIntegrator(coefficient))
        return seconds(b.Assemble)

    plain = cost(mfem.GridFunctionCoefficient(latent))
    for kind in pg.ExpCoefficient, pg.ExpitCoefficient:
        print(f"{kind.__name__} over a grid function, {name}: {cost(kind(latent)) / plain:.2f}")


if __name__ == "__main__":
    cells = int(sys.argv[1]) if len(sys.argv) > 1 else 256
    for pair in "lumped", "broken":
        forms(cells, pair)
    coefficients("squares", pg.rectangle(cells, cells))
    coefficients("curved cells", pg.disk(5))
