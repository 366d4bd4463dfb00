"""The state equation, the filter and the gradient, on every kind of mesh and with every solver."""

import json

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.linalg import cholesky, definite
from pyproxgal.linalg.systems import cycle

mfem = pg.mfem
LAME = (0.7, 1.3)
STIFFNESS = 1e-6 + (1 - 1e-6) * 0.5**3


def hanging(mesh):
    mesh.EnsureNCMesh(True)
    for _ in range(2):
        mesh.GeneralRefinement(mfem.intArray([0, 3, mesh.GetNE() - 1]))
    return mesh


def mixed():
    mesh = mfem.Mesh(2, 6, 3)
    for point in [(0, 0), (0.4, 0), (1, 0), (0, 1), (0.6, 1), (1, 1)]:
        mesh.AddVertex(*map(float, point))
    mesh.AddQuad(0, 1, 4, 3)
    mesh.AddTriangle(1, 2, 5)
    mesh.AddTriangle(1, 5, 4)
    mesh.FinalizeMesh(1, True)
    mesh.UniformRefinement()
    mesh.UniformRefinement()
    return mesh


def whole_square(n):
    return mfem.Mesh.MakeCartesian2D(n, n, mfem.Element.QUADRILATERAL)


# Each fills the unit square or cube.
MESHES = {
    "quads": lambda: (pg.rectangle(7, 5), 1),
    "cubic quads": lambda: (pg.rectangle(4, 3), 3),
    "triangles": lambda: (pg.rectangle(5, 4, cell="triangle"), 2),
    "mixed": lambda: (mixed(), 2),
    "hanging": lambda: (hanging(whole_square(4)), 2),
    "hexes": lambda: (pg.box(4, 3, 3), 1),
    "tets": lambda: (pg.box(2, 2, 2, cell="tet"), 2),
    "wedges": lambda: (mfem.Mesh.MakeCartesian3D(2, 2, 2, mfem.Element.WEDGE), 2),
    "hanging hexes": lambda: (
        hanging(mfem.Mesh.MakeCartesian3D(2, 2, 2, mfem.Element.HEXAHEDRON)),
        1,
    ),
}


def problem_on(mesh, order, **options):
    defaults = {"volume_fraction": 0.5, "filter_radius": 0.1, "lame": LAME}
    return pg.ComplianceProblem(mesh, order, **defaults | options)


def pulled_bar(name):
    """A uniform bar between planes of symmetry: its result, and its exact strains."""
    mesh, order = MESHES[name]()
    dim, (lam, mu) = mesh.Dimension(), LAME
    fixed = {lambda x, axis=axis: x[axis] == 0: "xyz"[axis] for axis in range(dim)}
    problem = problem_on(mesh, order, fixed=fixed, traction={lambda x: x[0] == 1: np.eye(dim)[0]})
    return problem.solve(), (np.eye(dim)[0] - lam / (dim * lam + 2 * mu)) / (2 * mu * STIFFNESS)


@pytest.mark.parametrize("name", MESHES)
def test_a_bar_stretches_as_hookes_law_says(name):
    result, strains = pulled_bar(name)
    assert result.compliance == pytest.approx(strains[0], rel=1e-9)
    assert result.displacement.l2_error(lambda x: strains[:, None] * x) < 1e-8


def test_bars_stretch_on_three_ranks_and_bad_supports_are_refused_on_all(mpirun):
    run = mpirun(3, __file__)
    errors = json.loads(run.stdout)
    assert set(errors) == {*MESHES, "one cell"} and max(errors.values()) < 1e-6


@pytest.mark.parametrize("name", [*MESHES, "disk"])
def test_the_gradient_agrees_with_finite_differences(name):
    mesh, order = (pg.disk(1), 2) if name == "disk" else MESHES[name]()
    force = lambda x: np.cos(x[::-1] + 1)
    objective = problem_on(mesh, order, fixed=lambda x: x[0] < 1e-9, body_force=force)._objective
    random = np.random.default_rng(0)
    density = random.uniform(0.1, 0.9, len(objective.weights))
    direction = objective.values(random.normal(size=objective.latent.size))
    gradient = objective.values(objective.gradient(objective.evaluate(density)[1]))
    above, below = (objective.evaluate(density + h * direction)[0] for h in (1e-4, -1e-4))
    assert objective.weights @ (gradient * direction) == pytest.approx((above - below) / 2e-4, 1e-6)


@pytest.mark.parametrize("name", ["quads", "cubic quads", "hexes"])
def test_the_displacement_solves_mfems_own_equations(name):
    mesh, order = MESHES[name]()
    dim = mesh.Dimension()
    force = [0.0] * (dim - 1) + [-1.0]
    result = problem_on(mesh, order, fixed="left", body_force=force, penalty=1).solve()
    u, filtered = result.displacement.grid_function, result.filtered_density.coefficient
    space, load = u.FESpace(), mfem.VectorConstantCoefficient(mfem.Vector(force))
    stiffness = mfem.SumCoefficient(1e-6, filtered, 1.0, 1 - 1e-6)
    integrator = mfem.ElasticityIntegrator(stiffness, *LAME)
    integrator.SetIntRule(mfem.IntRules.Get(mesh.GetElementGeometry(0), 2 * order))
    a, b = mfem.BilinearForm(space), mfem.LinearForm(space)
    a.AddDomainIntegrator(integrator)
    b.AddDomainIntegrator(mfem.VectorDomainLFIntegrator(load))
    a.Assemble()
    b.Assemble()
    a.Finalize()
    image = mfem.Vector(u.Size())
    a.Mult(u, image)
    values, loads = u.GetDataArray(), b.GetDataArray()
    free = np.abs(values) > 1e-10
    assert free.mean() > 0.7 and np.abs(image.GetDataArray() - loads)[free].max() < 1e-10
    assert result.compliance == pytest.approx(loads @ values, rel=1e-10)


def test_the_filter_damps_a_wave_as_helmholtzs_equation_does():
    objective = problem_on(pg.rectangle(16, 2), 3, fixed="left", body_force=(0, 1))._objective
    wave = np.cos(2 * np.pi * objective.rule.coordinates()[0]) / 4
    filtered = objective.evaluate(0.5 + wave)[1].positive
    assert np.abs(filtered - 0.5 - wave / (1 + (0.2 * np.pi) ** 2)).max() < 1e-5


def test_a_predicate_on_one_node_is_a_roller():
    fixed = {"left": "x", lambda x: (x[0] == 1) & (x[1] == 0): "y"}
    u = problem_on(pg.rectangle(8, 8), 1, fixed=fixed, body_force=(0, -1)).solve().displacement
    assert abs(u([1, 0])[1]) < 1e-12 < u([1, 0])[0]
    assert u([7 / 8, 0])[1] < -0.1 and u([1, 1 / 8])[1] < -0.1
    assert abs(u([0, 0.5])[0]) < 1e-12 and u([0, 0.5])[1] < -0.1


def two_squares():
    mesh = mfem.Mesh(2, 8, 2)
    for left in (0.0, 2.0):
        mesh.AddQuad(
            *[mesh.AddVertex(left + x, 1.0 * y) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
        )
    mesh.FinalizeMesh(1, True)
    mesh.UniformRefinement()
    return mesh


def test_each_piece_of_a_mesh_needs_its_own_supports():
    with pytest.raises(pg.InputError, match=r"piece around \(2.5, 0.5\)"):
        problem_on(two_squares(), 1, fixed=lambda x: x[0] == 0, body_force=(0, 1))
    both = problem_on(two_squares(), 1, fixed=lambda x: x[0] % 2 == 0, body_force=(0, 1))
    one = problem_on(pg.rectangle(2, 2), 1, fixed="left", body_force=(0, 1))
    assert both.solve().history[0].compliance == pytest.approx(
        2 * one.solve().history[0].compliance
    )


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1)])
def test_multigrid_and_cholesky_find_the_same_design(monkeypatch, dim, order):
    def solve():
        mesh = pg.rectangle(42 // order, 42 // order) if dim == 2 else pg.box(8, 6, 6)
        options = {"fixed": "left", "traction": {"right": -np.eye(dim)[-1]}, "filter_radius": 0.03}
        return problem_on(mesh, order, **options).solve()

    direct = solve()
    monkeypatch.setattr(cholesky, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(cycle, "_FINEST_BUDGET", {2: 0, 3: 0})
    monkeypatch.setattr(cycle, "_COARSEST_BUDGET", 300)
    monkeypatch.setattr(definite, "_FILTER_BUDGET", 0)
    monkeypatch.setattr(definite, "_MOST_OPERATIONS", 0)
    iterative = solve()
    assert all(record.krylov_iterations == 0 for record in direct.history)
    assert all(
        0 < record.krylov_iterations / record.state_solves < 100 for record in iterative.history
    )
    assert iterative.compliance == pytest.approx(direct.compliance, rel=1e-5)


def test_factorizations_take_over_from_multigrid_on_a_thin_plate():
    plate = pg.box(40, 20, 1, ((0, 2), (0, 1), (0, 0.05)))
    with pytest.raises(pg.ConvergenceError, match="No convergence") as caught:
        problem_on(plate, 1, fixed="left", force={"right": (0, 0, 1)}).solve(max_iterations=3)
    counts = [record.krylov_iterations for record in caught.value.result.history]
    assert counts[0] > 0 and counts[1:] == [0, 0]


if __name__ == "__main__":
    MESHES["one cell"] = lambda: (whole_square(1), 2)
    errors = {}
    for name in MESHES:
        result, strains = pulled_bar(name)
        errors[name] = result.displacement.l2_error(lambda x, s=strains: s[:, None] * x)
    with pytest.raises(pg.InputError, match="piece around"):
        problem_on(two_squares(), 1, fixed=lambda x: x[0] == 0, body_force=(0, 1))
    if result.rank == 0:
        print(json.dumps(errors))
