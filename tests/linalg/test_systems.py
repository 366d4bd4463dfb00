"""Solvers for elasticity, on every kind of level. Run as a script, this checks them on ranks."""

import numpy as np
import pytest
import scipy.sparse as sp

import pyproxgal as pg
from pyproxgal.fem.spaces import Space
from pyproxgal.linalg import cholesky, solver
from pyproxgal.linalg.matrix import Matrix
from pyproxgal.linalg.systems import cycle
from pyproxgal.mesh.domain import Domain, engine_for
from pyproxgal.operators.elasticity.loads import Loads
from pyproxgal.operators.elasticity.operator import Elasticity

mfem = pg.mfem


def mapped(function, counts=(12, 10, 9), cell=mfem.Element.HEXAHEDRON):
    mesh, x = mfem.Mesh.MakeCartesian3D(*counts, cell), mfem.Vector()
    mesh.GetVertices(x)
    mesh.SetVertices(mfem.Vector(np.ravel(function(x.GetDataArray().reshape(3, -1)))))
    return mesh


def bent(x):
    return x + 0.1 * x[[1, 2, 0]] ** 2


# A mesh, the degree, whether lattices serve it, and the most iterations to eight digits.
CASES = {
    "odd box": lambda: (pg.box(13, 11, 9), 1, True, 14),
    "flat cells": lambda: (pg.box(7, 7, 25), 1, True, 14),
    "graded": lambda: (mapped(lambda x: x + x**2), 1, True, 16),
    "quadratic tets": lambda: (pg.box(5, 5, 4, cell="tet"), 2, True, 22),
    "cubic quads": lambda: (pg.rectangle(15, 14), 3, True, 22),
    "bent": lambda: (mapped(bent), 1, True, 22),
    "bent quadratic": lambda: (mapped(bent, (6, 5, 5)), 2, True, 22),
    "bent and graded": lambda: (mapped(lambda x: bent(x + x**3)), 1, False, 32),
    "quadratic disk": lambda: (pg.disk(4), 2, True, 35),
}


def without_factorization(patch):
    patch.setattr(cholesky, "_NEGLIGIBLE", 0)
    patch.setattr(cycle, "_FINEST_BUDGET", {2: 0, 3: 0})
    patch.setattr(cycle, "_COARSEST_BUDGET", 100)


def solve_pressed(mesh, degree, springs=(0, 1e8)):
    """A body on rollers, and then also tied to a curved wall. Returns the solver and its counts."""
    domain = Domain(engine_for(mesh, None), mesh, degree)
    dim, engine = domain.dim, domain.engine
    fixed = {1: "xyz"[:dim], 2: "y"} if domain.box.min() >= 0 else lambda x: x[0] < -0.8
    operator = Elasticity(Space(domain, degree, degree, dim), (1, 1), fixed, None, Loads())
    free = operator.dirichlet.free_whole
    x, stiffness = operator.space.positions(free), operator.jacobian().assemble(free)
    normals = (x - 0.3) * (x[-1] > 0.9 * domain.box[1, -1]) * (x[1] > 0.3)
    blocks = np.einsum("an,bn->nab", normals, normals)
    blocks = np.pad(blocks, [(0, len(free.numbering.ghosts) // dim), (0, 0), (0, 0)])
    parts = blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)
    wall = sp.bsr_matrix(parts, stiffness.local.shape).tocsr()
    linear, counts = solver.LinearSolver(engine, free.numbering.total, operator.hints(free)), []
    load = free.scatter(operator.moments(Loads(body_force=lambda x: np.cos(3 * x[::-1]))))
    for spring in springs:
        matrix, before = stiffness.plus(Matrix(free.numbering, spring * wall)), linear.iterations
        residual = load - matrix @ linear.solve(matrix, load, 1e-8)
        assert engine.dot(residual, residual) < 1e-10 * engine.dot(load, load)
        counts.append(linear.iterations - before)
    return linear, counts


def check_levels(name):
    mesh, degree, lattice, most = CASES[name]()
    linear, counts = solve_pressed(mesh, degree)
    print(name, counts)
    assert linear.method == "multigrid" and linear._kept[1].ages != lattice
    assert min(counts) > 2 and max(counts) <= most


@pytest.mark.parametrize("name", CASES)
def test_multigrid_converges_quickly_with_and_without_stiff_oblique_springs(monkeypatch, name):
    without_factorization(monkeypatch)
    check_levels(name)


def test_a_plane_body_is_factorized_anew_for_each_matrix():
    assert solve_pressed(pg.rectangle(24, 24, cell="triangle"), 2)[1] == [0, 0]


def test_algebraic_levels_take_over_from_a_lattice_that_fails(monkeypatch):
    without_factorization(monkeypatch)
    monkeypatch.setattr(cycle, "_SHIFT", -1)
    linear, counts = solve_pressed(pg.box(9, 8, 7), 1, [0])
    assert linear.method == "multigrid" and linear._kept[1].ages and counts[0] < 40


def test_the_solvers_work_on_three_ranks(mpirun):
    print(mpirun(3, __file__).stdout)


if __name__ == "__main__":
    for mesh, degree in (pg.rectangle(24, 20), 2), (pg.box(5, 4, 3), 1), (pg.rectangle(2, 1), 3):
        assert max(solve_pressed(mesh, degree)[1]) <= 2
    without_factorization(pytest.MonkeyPatch())
    for name in "odd box", "cubic quads", "bent", "bent and graded":
        check_levels(name)
