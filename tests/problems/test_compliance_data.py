"""Forces, solid and void regions, load cases and materials in topology optimization.

Run as a script, this checks them on ranks.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.linalg.cholesky import Cholesky

mfem = pg.mfem
DOWN, ALONG = {"force": {"right": (0, -1)}}, {"traction": {"right": (2, 0)}}


def beam(mesh=None, order=1, **options):
    defaults = {"volume_fraction": 0.4, "filter_radius": 0.05, "fixed": "left"}
    mesh = pg.rectangle(24, 12, ((0, 2), (0, 1))) if mesh is None else mesh
    return pg.ComplianceProblem(mesh, order, **defaults | options)


def after(iterations, problem, **options):
    with pytest.raises(pg.ConvergenceError, match="No convergence") as caught:
        problem.solve(max_iterations=iterations, **options)
    return caught.value.result


def hole(x):
    return np.hypot(x[0] - 0.3, x[1] - 0.9) < 0.2


def pad(x):
    return (abs(x[0] - 1.5) < 0.25) & (x[1] > 0.75)


def grid(nx, ny, cell="quad"):
    """The points and cells of (0, 2) × (0, 1)."""
    points = np.mgrid[: nx + 1, : ny + 1].reshape(2, -1).T / [nx / 2, ny]
    first = np.arange(len(points)).reshape(nx + 1, -1)[:-1, :-1].reshape(-1, 1)
    quads = first + np.array([0, ny + 1, ny + 2, 1])
    return points, quads if cell == "quad" else np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("point", [(2, 0.5), (1.5, 0.25)], ids=["on the boundary", "inside"])
def test_the_compliance_of_a_nodal_force_is_its_work(order, point):
    node = lambda x: (x[0] == point[0]) & (x[1] == point[1])
    result = after(4, beam(order=order, force={node: (1, -3)}))
    assert result.compliance == pytest.approx(result.displacement(point) @ [1, -3], rel=1e-9)


@pytest.mark.parametrize(("n", "width"), [(8, 1 / 4), (12, 1 / 6), (15, 1 / 5)])
def test_a_force_on_a_strip_has_its_total_however_many_faces_the_strip_has(n, width):
    mesh, strip = pg.rectangle(8, n), lambda x: (x[0] == 1) & (abs(x[1] - 0.5) < 0.1)
    total = after(2, beam(mesh, force={strip: (0, -1)}))
    spread = after(2, beam(mesh, traction={strip: (0, -1 / width)}))
    assert total.compliance == pytest.approx(spread.compliance, rel=1e-9)


@pytest.mark.parametrize(("order", "steps"), [(1, None), (2, None), (1, 1e-4)])
def test_solid_and_void_stay_and_count_in_the_volume(order, steps):
    def watch(record):
        density = record.result.density
        assert list(density([[0.3, 0.21, 1.3, 1.7], [0.9, 0.8, 0.8, 0.99]])) == [0, 0, 1, 1]
        assert density.integral() == pytest.approx(0.8, abs=1e-9)

    problem = beam(order=order, solid=pad, void=hole, **DOWN)
    result = after(12, problem, steps=steps, callback=watch)
    assert result.compliance > 1.05 * after(12, beam(order=order, **DOWN), steps=steps).compliance
    after(2, problem, initial=1, callback=watch)


def test_a_void_half_leaves_the_design_of_the_other_half():
    half = pg.rectangle(24, 6, ((0, 2), (0, 0.5)))
    load = {"force": {lambda x: (x[0] == 2) & (x[1] < 0.25): (0, -1)}, "filter_radius": 0.002}
    alone = beam(half, volume_fraction=0.9, **load).solve()
    within = beam(volume_fraction=0.45, void=lambda x: x[1] > 0.5, **load).solve()
    # The filter softens the upper edge and stiffens the cells above it.
    assert within.compliance == pytest.approx(alone.compliance, rel=0.15)
    assert within.density.integral() == pytest.approx(alone.density.integral())


def test_regions_by_attribute_by_name_and_by_predicate_are_the_same():
    points, cells = grid(24, 12)
    centres = points[cells].mean(axis=1).T
    mesh = pg.make_mesh(points, cells, 1 + hole(centres) + 2 * pad(centres))
    mesh.attribute_sets.SetAttributeSet("pad", mfem.intArray([3]))
    common = {"fixed": lambda x: x[0] == 0, "force": {lambda x: x[0] == 2: (0, -1)}}
    expected = after(3, beam(solid=pad, void=hole, **DOWN)).compliance
    for regions in {"solid": "pad", "void": 2}, {"solid": [3, pad], "void": (hole,)}:
        assert after(3, beam(mesh, **common, **regions)).compliance == pytest.approx(expected)


def test_materials_by_region_stiffen_a_bar_as_springs_in_a_row():
    points, cells = grid(8, 2)
    mesh = pg.make_mesh(points, cells, 1 + (points[cells].mean(axis=1)[:, 0] > 1))
    bar = {"fixed": lambda x: x[0] == 0, "force": {lambda x: x[0] == 2: (1, 0)}, "penalty": 1}
    result = beam(mesh, lame={1: (0, 0.5), 2: (0, 2)}, filter_radius=1e3, **bar).solve()
    assert result.compliance == pytest.approx((1 + 1 / 4) / 0.4, rel=1e-4)


def test_a_load_in_the_void_is_warned_of():
    with pytest.warns(pg.AccuracyWarning, match=r"within the void at \(0\.") as caught:
        beam(body_force=(0, -1), void=hole)
    assert caught[0].filename == __file__


def test_opposite_load_cases_cost_twice_one():
    one, two = beam(**DOWN).solve(), beam(load_cases=[DOWN, {"force": {"right": (0, 1)}}]).solve()
    assert two.compliances == pytest.approx([one.compliance] * 2, rel=1e-5)
    assert two.compliance == sum(two.compliances)
    assert two.displacements[1]([2, 0.5]) == pytest.approx(-two.displacement([2, 0.5]))


def test_load_cases_share_each_factorization(monkeypatch):
    sizes, factorize = [], Cholesky.factorize
    counting = lambda self, matrix: sizes.append(matrix.shape[0]) or factorize(self, matrix)
    monkeypatch.setattr(Cholesky, "factorize", counting)
    result = after(5, beam(load_cases=[DOWN, ALONG, {"body_force": (0, 1)}]))
    assert sizes.count(2 * 24 * 13) == result.state_solves


def test_the_gradient_with_load_cases_and_regions_agrees_with_finite_differences():
    objective = beam(order=2, load_cases=[DOWN, ALONG], solid=pad, void=hole)._objective
    random = np.random.default_rng(0)
    density = random.uniform(0.1, 0.9, len(objective.weights))
    direction = objective.values(objective.normal * random.normal(size=objective.latent.size))
    gradient = objective.values(objective.gradient(objective.evaluate(density)[1]))
    above, below = (objective.evaluate(density + h * direction)[0] for h in (1e-3, -1e-3))
    assert objective.weights @ (gradient * direction) == pytest.approx((above - below) / 2e-3, 1e-5)


def everything(**options):
    node = {"force": {lambda x: (x[0] == 1) & (x[1] == 0): (0, -2)}}
    return beam(**{"load_cases": [DOWN, node], "solid": pad, "void": hole} | options)


def test_load_cases_and_regions_are_saved_and_resume(tmp_path):
    stopped = after(4, everything(), checkpoint=tmp_path / "beam.pg")
    saved = pg.load(tmp_path / "beam.pg")
    assert saved.compliances == stopped.compliances and saved.density([0.3, 0.9]) == 0
    assert saved.displacements[1].l2_error(stopped.displacements[1]) < 1e-12
    resumed, whole = after(8, everything(), initial=saved), after(8, everything())
    assert resumed.compliances == pytest.approx(whole.compliances, rel=1e-6)
    assert resumed.history[:4] == stopped.history
    assert after(5, everything(void=None), initial=saved).history[:4] != stopped.history


def test_paraview_gets_the_displacement_of_each_load_case(tmp_path):
    after(1, everything()).save_paraview(tmp_path)
    assert any(b"displacement_2" in path.read_bytes() for path in tmp_path.rglob("*.vtu"))


def test_a_chosen_preconditioner_gets_each_stiffness_matrix_and_changes_nothing_else():
    calls = []
    factory = lambda matrix: calls.append(1) or mfem.GSSmoother(matrix)
    chosen, usual = after(3, everything(), preconditioner=factory), after(3, everything())
    assert chosen.compliances == pytest.approx(usual.compliances, rel=1e-6)
    assert len(calls) >= chosen.state_solves and chosen.history[-1].krylov_iterations > 20
    with pytest.raises(pg.InputError, match="preconditioner"):
        everything().solve(preconditioner=3)


@pytest.mark.parametrize("seed", range(6))
def test_shifting_rotating_and_renumbering_the_mesh_change_nothing(seed):
    random = np.random.default_rng(seed)
    points, cells = grid(12, 6, ("quad", "triangle")[seed % 2])
    forces, order = random.normal(size=(3, 2)), 1 + seed // 2 % 2

    def solve(points, cells, turn, shift):
        local = lambda x: np.round(turn.T @ (x - shift[:, None]), 6)
        cases = [
            {"force": {lambda x: np.hypot(*(local(x) - [[2], [0]])) == 0: turn @ forces[0]}},
            {"force": {lambda x: local(x)[0] == 2: turn @ forces[1]}},
            {"traction": {lambda x: (local(x)[1] == 0) & (local(x)[0] > 1): turn @ forces[2]}},
        ]
        problem = beam(
            pg.make_mesh(points @ turn.T + shift, cells),
            order,
            fixed=lambda x: local(x)[0] == 0,
            load_cases=cases,
            solid=lambda x: pad(local(x)),
            void=lambda x: hole(local(x)),
        )
        result = after(5, problem)
        return *result.compliances, *turn.T @ result.displacement(turn @ [1.1, 0.3] + shift)

    angle, numbers = random.uniform(0, 7), random.permutation(len(points))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    shuffled = points[np.argsort(numbers)], random.permutation(numbers[cells])
    moved = solve(*shuffled, turn, 10.0**seed * random.normal(size=2))
    assert moved == pytest.approx(solve(points, cells, np.eye(2), np.zeros(2)), rel=1e-5)


REFUSED = [
    ({"force": (0, 1)}, "dict"),
    ({"force": {"right": 1}}, "2 finite numbers"),
    ({"force": {"right": lambda x: x}}, "use traction"),
    ({"force": {"right": (0, np.nan)}}, "finite"),
    ({"force": {lambda x: x[0] == 1.01: (0, 1)}}, "at no node"),
    ({"force": {lambda x: x[0] + x[1] == 0: (0, 1)}}, "on the supports"),
    (DOWN | {"solid": 7}, "Unknown region"),
    (DOWN | {"void": "hole"}, "Unknown region"),
    (DOWN | {"void": lambda x: x[0] == 0}, "no cell's centre"),
    (DOWN | {"void": hole, "solid": lambda x: x[0] < 0.3}, "both solid and void"),
    (DOWN | {"solid": lambda x: x[0] > 1}, "between 0.5 and 1,"),
    (DOWN | {"void": lambda x: x[0] < 1.5}, "between 0 and 0.25,"),
    (DOWN | {"load_cases": [DOWN]}, "either"),
    ({"load_cases": []}, "list of dicts"),
    ({"load_cases": DOWN}, "list of dicts"),
    ({"load_cases": [DOWN, {"fixed": "top"}]}, r"load_cases\[1\] has the keys \['fixed'\]"),
    ({"load_cases": [DOWN, {}]}, r"load_cases\[1\] is zero"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED)
def test_bad_data_are_refused_with_their_cause(options, message):
    with pytest.raises(pg.InputError, match=message):
        beam(**options)


def test_two_ranks_find_the_same_design_and_refuse_the_same_data(mpirun, tmp_path):
    mpirun(2, __file__, tmp_path / "beam.pg")
    ranks, serial = pg.load(tmp_path / "beam.pg"), after(8, everything())
    assert ranks.compliances == pytest.approx(serial.compliances, rel=1e-6)
    assert ranks.density.l2_error(serial.density) < 1e-5


if __name__ == "__main__":
    path = Path(sys.argv[1])
    after(4, everything(), checkpoint=path)
    after(8, everything(), initial=pg.load(path), checkpoint=path)
    test_the_compliance_of_a_nodal_force_is_its_work(2, (1, 0.25))
    test_regions_by_attribute_by_name_and_by_predicate_are_the_same()
    test_a_load_in_the_void_is_warned_of()
    smoother = getattr(mfem, "HypreSmoother", mfem.GSSmoother)
    chosen = after(2, everything(), preconditioner=smoother)
    assert chosen.compliance == pytest.approx(after(2, everything()).compliance, rel=1e-6)
    for options, message in REFUSED:
        test_bad_data_are_refused_with_their_cause(options, message)
