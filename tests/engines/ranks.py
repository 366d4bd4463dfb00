"""Scripts that the MPI tests run: `ranks.py NAME` prints the JSON of the function NAME."""

import json
import resource
import sys

import eriksson_johnson
import experiment1
import numpy as np
import rotating_step
from exact import DATA, MESHES, PAIRS, Ball, sphere

import pyproxgal as pg

dome = lambda x: 0.3 - (x**2).sum(axis=0)


def krylov(result):
    return max(record.krylov_iterations / record.newton_steps for record in result.history)


def summary(result, exact=0, gradient=None):
    figures = [
        result.u.l2_error(exact),
        result.u.h1_error(exact, gradient),
        result.multiplier.integral(),
    ]
    return {"dofs": result.dofs, "figures": figures, "krylov": krylov(result)}


def spheres():
    options = {"rtol": 0, "atol": 1e-6, "steps": 1, "initial": lambda x: 1 - (x**2).sum(axis=0)}
    return {
        f"{order} {refine}": summary(
            pg.ObstacleProblem(pg.disk(refine), order, lower=sphere.obstacle).solve(**options),
            sphere.solution,
            sphere.gradient,
        )
        for order, refine in [(1, 0), (1, 5), (2, 3), (4, 2), (7, 1), (12, 0)]
    }


def meshes():
    results = {}
    for name, (dim, make) in MESHES.items():
        truth = Ball(dim)
        data = {
            "load": truth.load,
            "dirichlet": {lambda x: x[0] > 0.6: truth.u},
            "lower": 0,
        }
        results[name] = summary(pg.ObstacleProblem(make(3), 4 - max(dim, 2), **data).solve())
    for name, refine in (
        ("amr-quad", 1),
        ("fichera-amr", 0),
        ("star-mixed-p2", 2),
        ("periodic-square", 3),
    ):
        mesh = pg.read_mesh(DATA / f"{name}.mesh", refine)
        load = lambda x: 30 * np.sin(np.pi * x[0])
        results[name] = summary(pg.ObstacleProblem(mesh, load=load, reaction=1, lower=-0.1).solve())
    results["refined by hand"] = summary(
        pg.ObstacleProblem(_refined_by_hand(), 3, lower=dome).solve()
    )
    results["large square"] = summary(
        pg.ObstacleProblem(pg.rectangle(48, 32), load=-9, lower=-0.1).solve()
    )
    return results


def _refined_by_hand():
    mesh = pg.disk()
    mesh.UniformRefinement()
    mesh.UniformRefinement()
    return mesh


def problems():
    results = {}
    for pair in PAIRS:
        data = {"load": lambda x: 40 * x[0], "lower": dome, "upper": 0.5, "pair": pair}
        results[pair] = summary(pg.ObstacleProblem(pg.disk(2), 2, **data).solve())
        results[pair + " advection"] = summary(eriksson_johnson.problem(pair=pair).solve())
        entropic = pg.EntropicPoissonProblem(pg.disk(0), 2, load=-3, dirichlet=1, pair=pair)
        results[pair + " entropic"] = summary(entropic.solve())
    problem = pg.ObstacleProblem(pg.disk(3), 2, lower=dome, neumann={lambda x: x[0] > 0.8: 1})
    results["uncondensed"] = summary(problem.solve(condense=False))
    results["warm"] = summary(
        problem.solve(initial=pg.ObstacleProblem(pg.disk(1), lower=dome).solve())
    )
    results["plain"] = summary(pg.ObstacleProblem(pg.disk(2), load=1).solve())
    results["supg"] = summary(rotating_step.solve(24))
    norms, result = experiment1.increments(pg.steps.double_exponential(), 4)
    results["experiment 1"] = summary(result) | {"figures": norms}
    return results


def block_counts():
    """Krylov iterations of the uncondensed systems, for falling h and for short and long steps."""
    return {
        pair: [
            krylov(problem.solve(rtol=1e-5, steps=steps, condense=False))
            for problem in (pg.ObstacleProblem(pg.disk(r), lower=dome, pair=pair) for r in (3, 5))
            for steps in (None, 1e6)
        ]
        for pair in ("broken", "continuous", "lumped")
    }


def advection():
    """Krylov iterations for a Newton step, on all ranks and on each alone, and on a tiny mesh."""
    from mpi4py import MPI

    wind = lambda x: (x[1] * (1 - x[0] ** 2), -x[0] * (1 - x[1] ** 2))
    data = {"diffusion": 1e-3, "velocity": wind, "dirichlet": lambda x: 1.0 * (x[0] > 0.999)}
    counts = []
    for n, comm in (32, None), (32, MPI.COMM_SELF), (2, None):
        if comm is None or MPI.COMM_WORLD.rank == 0:
            mesh = pg.rectangle(n, n, ((-1, 1),) * 2, comm=comm)
            result = pg.AdvectionDiffusionProblem(mesh, stabilization="supg", **data).solve()
            steps = [(r.krylov_iterations, r.newton_steps) for r in result.history]
            counts.append(np.divide(*np.sum(steps, axis=0)))
    return counts


def adaptive():
    results = {}
    cases = {"disk": pg.disk(1), "triangles": pg.rectangle(4, 4, ((-1, 1),) * 2, "triangle")}
    for name, mesh in cases.items():
        problem = pg.ObstacleProblem(mesh, lower=sphere.obstacle, dirichlet=sphere.solution)
        result = problem.solve_adaptive(3e-3)
        results[name] = {
            "error": result.u.h1_error(sphere.solution, sphere.gradient),
            "dofs": result.dofs,
            "cells": result._domain.engine.allgather(result.mesh.GetNE()),
        }
    return results


def fields():
    from mpi4py import MPI

    result = pg.ObstacleProblem(pg.disk(2), 2, load=4, upper=2).solve()
    exact = lambda x: 1 - (x**2).sum(axis=0)
    own = np.random.default_rng(result.rank).uniform(-0.7, 0.7, (2, 10 * result.rank))
    deviation = abs(result.u(own) - exact(own)).max(initial=0)
    shifted = pg.ObstacleProblem(pg.disk(0), 4, lower=lambda x: result.u(x) - 0.5).solve()
    operator = pg.ObstacleProblem(pg.disk(1), 2, lower=dome).operator(1, 0)
    x, y, z, product = (pg.mfem.Vector(operator.Height()) for _ in range(4))
    x.Assign(0.0)
    direction = np.sin(np.arange(operator.Height()))
    operator.GetGradient(x).Mult(pg.mfem.Vector(direction), product)
    operator.Mult(pg.mfem.Vector(1e-6 * direction), y)
    operator.Mult(pg.mfem.Vector(-1e-6 * direction), z)
    jacobian = abs((y.GetDataArray() - z.GetDataArray()) / 2e-6 - product.GetDataArray()).max()
    return MPI.COMM_WORLD.allgather([deviation, shifted.u([0, 0]), result.u.integral(), jacobian])


def inside_a_job():
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    colour = world.rank % 2
    comm = world.Split(colour)
    mesh = pg.disk(3 + colour, comm=comm)
    result = pg.ObstacleProblem(mesh, load=4 + 4 * colour, lower=0, comm=comm).solve()
    figures = [result.ranks, mesh.GetNE(), result.u([0, 0])]
    whole = pg.mfem.Mesh.MakeCartesian2D(6, 6, pg.mfem.Element.QUADRILATERAL, True)
    space = pg.mfem.FiniteElementSpace(whole, collection := pg.mfem.H1_FECollection(1, 2))
    ramp = pg.mfem.GridFunction(space)
    ramp.Assign(np.array(whole.GetVertexArray())[:, 0].copy())
    inner = pg.mfem.GridFunctionCoefficient(ramp)
    doubled = pg.mfem.ProductCoefficient(2.0, inner)
    given = pg.mfem.ParMesh(comm, whole) if hasattr(pg.mfem, "ParMesh") else whole
    for mesh, datum, factor in (whole, doubled, 2), (given, ramp, 1):
        problem = pg.ObstacleProblem(
            mesh, load=datum, reaction=1, dirichlet=datum, lower=-1, comm=comm
        )
        figures.append(problem.solve().u.l2_error(lambda x, factor=factor: factor * x[0]))
    del collection
    return world.allgather(figures)


def against_mfem():
    """How far our stiffness matrix is from that of MFEM's own form."""
    mfem, mesh = pg.mfem, MESHES["hanging quad"][1](4)
    kinds = mfem.FiniteElementSpace, mfem.BilinearForm, mfem.SparseMatrix
    comm = None
    if hasattr(mfem, "ParMesh"):
        from mpi4py import MPI

        mesh = mfem.ParMesh(comm := MPI.COMM_WORLD, mesh)
        kinds = mfem.ParFiniteElementSpace, mfem.ParBilinearForm, mfem.HypreParMatrix
    collection, matrix, nothing = mfem.H1_FECollection(3, 2), kinds[2](), mfem.intArray()
    space = kinds[0](mesh, collection)
    form = kinds[1](space)
    form.AddDomainIntegrator(mfem.DiffusionIntegrator())
    form.AddDomainIntegrator(mfem.MassIntegrator())
    form.Assemble()
    form.FormSystemMatrix(nothing, matrix)
    problem = pg.ObstacleProblem(mesh, 2, reaction=1, lower=0, dirichlet={}, comm=comm)
    operator, size = problem.operator(1, 0), space.GetTrueVSize()
    x, ours, theirs = operator.initial_guess(), mfem.Vector(operator.Height()), mfem.Vector(size)
    x.GetDataArray()[:size] = u = np.sin(np.arange(size))
    operator.Mult(x, ours)
    matrix.Mult(mfem.Vector(u), theirs)
    distance = abs(ours.GetDataArray()[:size] - theirs.GetDataArray()).max()
    return problem._saddle.engine.max(distance)


def attributes():
    mesh = pg.rectangle(2, 1)
    mesh.UniformRefinement()
    meshes = mesh, pg.ObstacleProblem(mesh, load=1).solve().mesh
    lists = [[m.attributes.ToList(), m.bdr_attributes.ToList()] for m in meshes]
    return pg.engines.get_engine().allgather(lists)


def threads():
    from threadpoolctl import threadpool_info

    engine = pg.engines.get_engine()
    return engine.sum(max(pool["num_threads"] for pool in threadpool_info()))


def errors():
    from mpi4py import MPI

    def failing(x):
        if (x[0] > 0.9).any():
            raise ZeroDivisionError("far right")
        return 0 * x[0]

    def callback(record):
        if MPI.COMM_WORLD.rank == 1:
            raise KeyError("mine")
        record.result.u.integral()

    mesh = pg.rectangle(12, 2)
    field = pg.ObstacleProblem(mesh, load=1).solve().u
    calls = [
        lambda: pg.ObstacleProblem(mesh, load=failing),
        lambda: pg.ObstacleProblem(mesh, load=lambda x: np.log(0.9 - x[0])),
        lambda: pg.ObstacleProblem(mesh, lower=lambda x: x[0] - 0.95),
        lambda: pg.ObstacleProblem(mesh, diffusion=lambda x: x[0] - 0.05),
        lambda: pg.ObstacleProblem(mesh, load=lambda x: failing(x) + field(x)),
        lambda: field.l2_error(failing),
        lambda: field([[0.5 + MPI.COMM_WORLD.rank], [0.5]]),
        lambda: pg.ObstacleProblem(mesh, lower=-1).solve(max_iterations=1),
        lambda: pg.ObstacleProblem(mesh, lower=-1).solve(callback=callback),
    ]
    raised = []
    for call in calls:
        try:
            call()
        except Exception as error:
            raised.append([type(error).__name__, str(error)])
    return MPI.COMM_WORLD.allgather(raised)


def memory():
    """Peak memory in kB after the first forty of two hundred solves, and after all."""
    peaks = []
    for _ in range(200):
        pg.ObstacleProblem(pg.disk(3), lower=dome).solve(rtol=1e-2)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return peaks[39], peaks[-1]


if __name__ == "__main__":
    answer = globals()[sys.argv[1]]()
    if pg.engines.get_engine().rank == 0:
        print(json.dumps(answer))
