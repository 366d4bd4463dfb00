"""The elasticity operator against exact solutions. Run as a script, this checks it on ranks."""

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.fem.spaces import Space
from pyproxgal.linalg.solver import LinearSolver
from pyproxgal.mesh.domain import Domain, engine_for
from pyproxgal.operators.elasticity.cells import von_mises
from pyproxgal.operators.elasticity.loads import Loads
from pyproxgal.operators.elasticity.operator import Elasticity
from pyproxgal.results.field import Field

MESHES = {
    "line": lambda: pg.interval(4),
    "quads": lambda: pg.rectangle(4, 3),
    "triangles": lambda: pg.rectangle(4, 3, cell="triangle"),
    "hexes": lambda: pg.box(2, 3, 2),
    "tets": lambda: pg.box(2, 2, 2, cell="tet"),
}


def elastic(mesh, degree=2, lame=(0.7, 1.3), fixed=None, displacement=None, **loads):
    domain = Domain(engine_for(mesh, None), mesh, degree)
    space = Space(domain, degree, degree, domain.dim)
    return Elasticity(space, lame, fixed, displacement, Loads(**loads))


def solved(operator):
    """The displacement and the stress."""
    free, lift = operator.dirichlet.free_whole, operator.dirichlet.lift
    jacobian, load = operator.linearize(lift)
    rhs = free.scatter(load) - free.scatter(jacobian.times(operator.space.cells(lift)))
    solver = LinearSolver(free.engine, free.numbering.total, operator.hints(free))
    cells = free.gather(solver.solve(jacobian.assemble(free), rhs, 1e-11))
    u = lift + np.concatenate([np.zeros(0), *(part.ravel() for part in cells)])
    return Field(operator.function(u)), Field(operator.stress(u))


@pytest.mark.parametrize("name", MESHES)
def test_two_materials_in_a_row_share_the_stress_of_a_total_force(name):
    mesh = MESHES[name]()
    dim = mesh.Dimension()
    fixed = {
        lambda x, a=a: (x[a] == 0) | (x[a] == 1) & (a > 0): "xyz"[a] for a in range(dim)
    }  # fmt: skip
    lame = lambda x: np.where(x[0] < 0.5, [[1], [1]], [[4], [0.5]])
    u, stress = solved(elastic(mesh, lame=lame, fixed=fixed, force={"right": 3 * np.eye(dim)[0]}))
    stretch = lambda x: np.outer(np.eye(dim)[0], np.minimum(x[0], 0.6 * x[0] + 0.2))
    assert u.l2_error(stretch) < 1e-9
    assert stress([0.8] * dim).ravel() == pytest.approx([3, 2.4, 2.4, 0, 0, 0], abs=1e-8)
    assert von_mises(stress([0.2] * dim)) == pytest.approx(2)


@pytest.mark.parametrize("name", ["quads", "tets"])
def test_a_quadratic_displacement_follows_from_its_boundary_values_and_body_force(name):
    mesh = MESHES[name]()
    first = np.eye(mesh.Dimension())[0]
    exact = lambda x: np.outer(first, x[0] ** 2 + x[1] ** 2)
    everywhere = lambda x: x[0] < 2
    force = -(2 * (0.7 + 2 * 1.3) + 2 * 1.3) * first
    u, stress = solved(elastic(mesh, displacement={everywhere: exact}, body_force=force))
    assert u.l2_error(exact) < 1e-9
    assert stress([0.4] * len(first))[5] == pytest.approx(1.3 * 0.8)


def test_a_displacement_leaves_a_component_free_that_is_none():
    given = {"fixed": {"left": "x", "bottom": "y"}, "displacement": {"right": (0.1, None)}}
    u = solved(elastic(pg.rectangle(3, 3), 1, **given))[0]
    assert u([1, 1]) == pytest.approx([0.1, -0.1 * 0.7 / 3.3])


@pytest.mark.parametrize(
    ("part", "centre"),
    [
        (lambda x: (x[0] == 1) & (x[1] == 0) & (x[2] == 1), [1, 0, 1]),
        (lambda x: (x[0] == 0.5) & (x[2] == 0.5), [0.5, 0.5, 0.5]),
        (("right", "top"), [0.75, 0.5, 0.75]),
    ],
)
def test_a_force_has_its_total_and_acts_at_the_centre_of_its_part(part, centre):
    operator = elastic(pg.box(2, 3, 2), 1, force={part: (1, -2, 3)})
    space, engine = operator.space, operator.rule.engine
    forces = space.whole.scatter(operator.load).reshape(-1, 3)
    assert engine.sum(forces.sum(axis=0)) == pytest.approx([1, -2, 3])
    assert engine.sum(space.positions(space.whole) @ forces[:, 0]) == pytest.approx(centre)


@pytest.mark.parametrize(
    ("fixed", "count"),
    [(None, 6), ({"left": "x"}, 3), ({"left": "x", "front": "y"}, 1), ("left", 0)],
)
def test_the_free_rigid_motions_cost_no_energy_and_keep_the_supports(fixed, count):
    operator = elastic(pg.box(2, 2, 2), 1, fixed=fixed)
    whole = operator.space.whole
    assert sum(piece.motions.shape[1] for piece in operator.loose) == count
    for piece in operator.loose:
        for values in piece.motions.T:
            motion = np.zeros(whole.size)
            motion[piece.unknowns] = values
            assert whole.engine.dot(motion, motion) > 1
            assert np.abs(motion[operator.dirichlet.fixed_whole]).max(initial=0) < 1e-12
            assert operator.energy(whole.gather(motion)).max(initial=0) < 1e-24


def test_the_operator_is_the_same_on_two_ranks(mpirun):
    mpirun(2, __file__)


if __name__ == "__main__":
    for name in MESHES:
        test_two_materials_in_a_row_share_the_stress_of_a_total_force(name)
    test_a_quadratic_displacement_follows_from_its_boundary_values_and_body_force("tets")
    line = lambda x: (x[0] == 0.5) & (x[2] == 0.5)
    test_a_force_has_its_total_and_acts_at_the_centre_of_its_part(line, [0.5, 0.5, 0.5])
    test_the_free_rigid_motions_cost_no_energy_and_keep_the_supports({"left": "x"}, 3)
