"""The script of test_parts.py: `parts.py NAME`, run on several ranks in a scratch folder."""

import json
import sys

import numpy as np
from exact import DATA, MESHES, ROOT

import pyproxgal as pg
from pyproxgal.engines import get_engine
from pyproxgal.io import restored_mesh
from pyproxgal.mesh import refinement
from pyproxgal.mesh.basis import nodal_basis
from pyproxgal.mesh.domain import Domain, Quadrature
from pyproxgal.mesh.partition import repartition

DATUM = {"load": lambda x: 9 * np.sin(3 * x[0]) - 3, "reaction": 1}


def forbid(module, name):
    def refuse(*_):
        raise AssertionError(f"{name} would build the whole mesh")

    if get_engine().name == "parmfem":
        setattr(module, name, refuse)


def figures(result):
    moment = result.u.l2_error(lambda x: np.cos(x.sum(axis=0)))
    return [result.dofs, moment, result.u.h1_error()]


def refined_twice(mesh):
    mesh.EnsureNCMesh(True)
    for step in 3, 7:
        mesh.GeneralRefinement(pg.mfem.intArray(list(range(0, mesh.GetNE(), step))), 1, 0)
    return mesh


def whole(name):
    return pg.mfem.Mesh(str(DATA / f"{name}.mesh"), 1, 1)


def files():
    """Files of three ranks open on three and on two, with the same fields and the same mesh."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    pair = world.Split(world.rank // 2)
    restored_mesh.CELLS_PER_RANK = 2
    forbid(restored_mesh, "_whole")
    pinned = ROOT / "tests" / "io" / "data" / "adapted-v2.pg"
    known = json.loads(pinned.with_suffix(".json").read_text())
    assert np.allclose(pg.load(pinned).u(known["x"]), known["values"]["u"], rtol=1e-9)
    meshes = {name: MESHES[name][1](3) for name in ("mixed", "curved", "hex", "tet", "wedge")}
    meshes |= {"segment": pg.interval(9), "periodic": whole("periodic-square")}
    for name in "beam-tri", "star-mixed-p2", "beam-tet", "beam-hex", "beam-wedge":
        meshes["hanging " + name] = refined_twice(whole(name))
    meshes["named"] = pg.rectangle(3, 3, cell="triangle")
    for name, mesh in meshes.items():
        data = DATUM | {"dirichlet": {"top" if name == "named" else lambda x: x[0] < 0.1: 0}}
        if name == "periodic":
            data = DATUM
        problem = pg.ObstacleProblem(mesh, **data)
        result = problem.solve_adaptive(max_dofs=400) if name == "named" else problem.solve()
        result.save("result.pg")
        for comm in [world, pair][: 2 - world.rank // 2]:
            loaded = pg.load("result.pg", comm=comm)
            again = pg.ObstacleProblem(loaded.mesh, **data).solve()
            found = figures(loaded), figures(again)
            labels = [m.GetAttributeArray() for m in (loaded.mesh, result.mesh)]
            if comm is world:
                expected = figures(result)
                assert np.array_equal(*map(np.sort, labels)), name
            assert np.allclose(found[0], expected, rtol=1e-10), (name, found, expected)
            assert np.allclose(found[1], expected, rtol=1e-3), (name, found, expected)
        world.Barrier()


def adaptive():
    """From a mesh that is known only in parts, and from one that was changed after the split."""
    engine = get_engine()
    mesh = pg.rectangle(4, 4, ((-1, 1),) * 2)
    for index in range(mesh.GetNBE()):
        mesh.SetBdrAttribute(index, 7)
    meshes = [mesh]
    if engine.name == "parmfem":
        nurbs = whole("disc-nurbs")
        nurbs.UniformRefinement()
        meshes += [pg.mfem.ParMesh(engine.comm, m) for m in (nurbs, whole("beam-tet"))]

    for mesh in meshes:
        problem = pg.ObstacleProblem(mesh, **DATUM, dirichlet={7: 0} if mesh is meshes[0] else 0)
        first = problem.solve()
        result = problem.solve_adaptive(max_dofs=3 ** (mesh.Dimension() - 1) * first.dofs)
        assert result.levels[0].dofs == first.dofs < result.dofs, result.levels
        assert result.levels[-1].estimate < result.levels[0].estimate
        assert result.u.l2_error(first.u) < 0.3 * first.u.l2_error()


def carried():
    """Functions survive refinement and balancing, and no mesh is gathered for it."""
    engine = get_engine()
    curved = whole("escher-p2")
    curved.SetCurvature(2)
    small = [pg.interval(2), pg.rectangle(1, 1, cell="triangle")]
    forbid(refinement, "gather")
    for mesh in *small, pg.box(2, 2, 1, cell="tet"), curved, pg.disk(4), pg.rectangle(3, 2):
        start = Domain(engine, mesh)
        refiner = refinement.Refiner(start, 2)
        exact = lambda d: [g.points(nodal_basis(g.shape, 2, "L2").nodes)[0] for g in d.groups]
        functions = [(2, exact(refiner.domain))]
        for _ in range(2):
            functions = refiner.refine(np.arange(0, refiner.domain.mesh.GetNE(), 4), functions)
        for found, expected in zip(functions[0][1], exact(refiner.domain), strict=True):
            assert np.abs(found - expected).max() < 1e-4
        before, after = (Quadrature(d, 6) for d in (start, refiner.domain))
        volumes = [engine.sum(points.weights.sum()) for points in (before, after)]
        assert abs(volumes[1] / volumes[0] - 1) < 1e-6
        assert np.ptp(engine.allgather(refiner.domain.mesh.GetNE())) <= 1


def partitions():
    engine, random = get_engine(), np.random.default_rng(get_engine().rank)
    grid = np.mgrid[0:9, 10 * engine.rank : 10 * engine.rank + 10].reshape(2, -1).astype(float)
    for centres in grid, random.random((3, 50 * engine.rank)) ** 9, np.ones((1, 5)):
        owners = repartition(engine, centres)
        counts = engine.sum(np.bincount(owners, minlength=engine.size))
        assert np.ptp(counts) <= 1, counts
    assert (repartition(engine, grid) == engine.rank).all()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
