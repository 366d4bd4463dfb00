"""ContactProblem against Hertz, and against uniform stresses, which every mesh holds exactly."""

import hertz
import numpy as np
import pytest
from hertz_fields import LAME, MODULUS, Cylinder, Sphere

import pyproxgal as pg
from pyproxgal.linalg.systems import cycle

LAMBDA, MU = LAME
floor = lambda x: x[-1]
LINE = np.linspace(0, 1, 41)


def on_a_floor(mesh, order=1, **changes):
    """A unit block under the pressure 0.01, with planes of symmetry at x = 0 and y = 0."""
    dim = mesh.Dimension()
    data = {
        "lame": LAME,
        "contact": {"bottom": floor},
        "fixed": dict(list({"left": "x", "front": "y"}.items())[: dim - 1]),
        "traction": {"top": [0] * (dim - 1) + [-0.01]},
    }
    return pg.ContactProblem(mesh, order, **data | changes)


def half_space(exact, mesh, order, shallow=1e-3):
    """The theory takes the normal as vertical, so the indentation is scaled down."""
    dim = mesh.Dimension()
    return pg.ContactProblem(
        mesh,
        order,
        lame=LAME,
        contact={"bottom": lambda x: x[-1] + shallow * (exact.distance(x) - x[-1])},
        fixed=dict(list({"left": "x", "front": "y"}.items())[: dim - 1]),
        displacement={("top", "right", "back")[:dim]: lambda x: shallow * exact.displacement(x)},
    )


def sheared(n, matrix):
    """The unit square's image, and predicates for the images of its sides."""
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij"), -1).reshape(-1, 2)
    first = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).ravel()
    mesh = pg.make_mesh(grid @ matrix.T, first[:, None] + [0, n + 1, n + 2, 1])
    inverse = np.linalg.inv(matrix)
    side = lambda axis, at: lambda x: np.abs(inverse[axis] @ x - at) < 1e-9
    return mesh, side, inverse / np.linalg.norm(inverse, axis=1, keepdims=True)


@pytest.mark.parametrize(("n", "order"), [(48, 1), (20, 2), (8, 4)])
def test_a_cylinder_that_only_contact_holds_meets_hertz(n, order):
    result = hertz.problem(hertz.body(2, n, order), order).solve()
    peak, force = hertz.theory(2)
    assert hertz.fitted(result, 2) == pytest.approx((peak, hertz.WIDTH), rel=0.01)
    assert result.contact_force == pytest.approx([0, force], abs=1e-6 * force)
    assert result.linear_solves <= 25


def test_a_sphere_meets_hertz():
    sphere = Sphere()
    result = half_space(sphere, pg.box(3, 3, 3), 4).solve()
    r = np.linspace(0, 0.8 * sphere.width, 50)
    pressure = 1e3 * result.pressure([0.8 * r, 0.6 * r, 0 * r])
    slope, top = np.polyfit(r**2, pressure**2, 1)
    assert (pressure.max(), np.sqrt(-top / slope)) == pytest.approx(
        (sphere.peak, sphere.width), rel=0.01
    )
    assert 1e3 * result.contact_force[2] == pytest.approx(sphere.force, rel=0.01)
    assert result.linear_solves <= 25


@pytest.mark.parametrize(("order", "cell"), [(1, "triangle"), (2, "quad")])
def test_the_displacement_converges_to_hertz_in_as_many_solves(order, cell):
    exact, errors = Cylinder(), []
    for n in 8 // order, 64 // order:
        result = half_space(exact, pg.rectangle(n, n, cell=cell), order).solve()
        errors.append(result.displacement.l2_error(lambda x: 1e-3 * exact.displacement(x)))
        assert result.linear_solves <= 16
    # The corner between the held side and the free face limits the rate of degree 1 to 1.71.
    assert np.log2(errors[0] / errors[1]) / 3 > (1.65 if order == 1 else 1.75)


@pytest.mark.parametrize(("order", "cell"), [(2, "tet"), (3, "tet"), (2, "hex")])
def test_the_pressure_is_nowhere_negative_and_adds_up_to_the_force(order, cell):
    result = half_space(Sphere(), pg.box(3, 3, 2, cell=cell), order).solve()
    x, y = np.meshgrid(*[(np.arange(120) + 0.5) / 120] * 2)
    pressure = result.pressure([x, y, 0 * x])
    assert pressure.min() == 0 == pressure[-1, -1]
    assert 1e3 * pressure.max() == pytest.approx(Sphere.peak, rel=0.15)
    assert pressure.mean() == pytest.approx(result.contact_force[2], rel=1e-3)
    assert result.pressure.integral() == pytest.approx(result.contact_force[2], rel=1e-8)


@pytest.mark.parametrize(
    ("mesh", "order"),
    [
        (lambda: pg.rectangle(3, 2, cell="triangle"), 3),
        (lambda: pg.box(2, 2, 1, cell="tet"), 1),
        (lambda: pg.box(2, 2, 1, cell="tet"), 2),
        (lambda: pg.box(1, 1, 1, cell="tet"), 4),
        (lambda: pg.box(2, 1, 1), 2),
    ],
)
def test_a_uniform_pressure_is_exact(mesh, order):
    mesh = mesh()
    result, dim = on_a_floor(mesh, order).solve(), mesh.Dimension()
    x = np.array([LINE, LINE**2, 0 * LINE])[3 - dim :]
    assert result.pressure(x) == pytest.approx(0.01, rel=1e-5)
    assert result.pressure(x + 0.5 * np.eye(dim)[:, -1:]) == pytest.approx(0)
    assert result.von_mises(x) == pytest.approx(0.01 if dim == 3 else 0.01 * 0.79**0.5, rel=1e-5)


def test_hanging_nodes_in_the_contact_part_keep_the_pressure_uniform():
    mesh = pg.box(2, 2, 1)
    mesh.EnsureNCMesh()
    mesh.GeneralRefinement(pg.mfem.intArray([0]))
    for order in 1, 2:
        pressure = on_a_floor(mesh, order).solve().pressure([LINE, LINE**2, 0 * LINE])
        assert pressure == pytest.approx(0.01, rel=1e-5)


def test_multigrid_that_follows_the_springs_is_as_good_as_a_new_one(monkeypatch):
    monkeypatch.setitem(cycle._FINEST_BUDGET, 3, 0)
    ball = {"bottom": lambda x: np.sqrt(x[0] ** 2 + x[1] ** 2 + (x[2] + 3) ** 2) - 3}
    problem, rebuilt = on_a_floor(pg.box(9, 9, 9), contact=ball), []
    rebuild = cycle.SprungLevel.rebuild
    monkeypatch.setattr(cycle.SprungLevel, "rebuild", lambda *a: rebuilt.append(rebuild(*a)))
    updated = problem.solve()
    monkeypatch.setattr(cycle, "_FEW_SPRINGS", 0)
    anew = problem.solve()
    steps = [[record.krylov_iterations for record in r.history] for r in (updated, anew)]
    assert steps[0] == steps[1] and len(rebuilt) == updated.linear_solves
    assert updated.displacement.l2_error(anew.displacement) < 1e-10


def test_units_and_a_long_fall_change_nothing():
    def solve(length, modulus, gap):
        mesh = pg.rectangle(12, 6, ((0, length), (0, length)))
        result = on_a_floor(
            mesh,
            2,
            lame=(modulus * LAMBDA, modulus * MU),
            contact={"bottom": lambda x: x[1] + 1e-7 * x[0] ** 2 / length + gap * length},
            traction={"top": (0, -1e-8 * modulus)},
        ).solve()
        return result.pressure([length * LINE, 0 * LINE]) / modulus, result.linear_solves

    pressure, solves = solve(1, 1, 0)
    assert pressure[0] > 1e-8 and pressure[-1] == 0
    for units in (1e-6, 2e11, 0), (1e3, 1e-3, 0), (1, 2e11, 0.5), (1, 1, -0.01):
        other, count = solve(*units)
        assert other == pytest.approx(pressure, abs=1e-3 * pressure.max())
        assert abs(count - solves) <= 1


def test_a_prescribed_motion_may_close_a_gap_far_wider_than_the_indentation():
    contact, moved = {"bottom": lambda x: x[1] + 1}, {"top": (None, -1 - 1e-6)}
    result = on_a_floor(
        pg.rectangle(4, 4), contact=contact, displacement=moved, traction=None
    ).solve()
    assert result.pressure([LINE, 0 * LINE]) == pytest.approx(1e-6 * MODULUS, rel=1e-5)
    assert result.displacement([0, 0])[1] == pytest.approx(-1, abs=1e-11)


def test_without_touching_there_is_no_pressure():
    contact = {"bottom": lambda x: x[1] + 1}
    result = on_a_floor(pg.rectangle(3, 3), 2, contact=contact, fixed="left").solve()
    assert not result.pressure([LINE, 0 * LINE]).any() and not result.contact_force.any()


def test_a_floor_and_a_wall_each_keep_their_pressure_up_to_the_corner():
    contact = {"bottom": floor, "left": lambda x: x[0]}
    traction = {"top": (0, -0.01), "right": (-0.03, 0)}
    result = on_a_floor(
        pg.rectangle(4, 3), 2, contact=contact, fixed=None, traction=traction
    ).solve()
    inner = np.geomspace(1e-4, 1, 30)
    assert result.pressure([inner, 0 * inner]) == pytest.approx(0.01, rel=1e-5)
    assert result.pressure([0 * inner, inner]) == pytest.approx(0.03, rel=1e-5)
    assert result.contact_force == pytest.approx([0.03, 0.01], rel=1e-6)


@pytest.mark.parametrize("stated", ["parts", "list", "minimum", "twice"])
def test_a_wedge_in_an_oblique_groove_is_under_uniform_pressure(stated):
    matrix = np.array([[0.9, 0.2], [0.3, 1.1]])
    mesh, side, normals = sheared(4, matrix)
    walls = [lambda x, n=n: n @ x for n in normals]
    both = side(0, 0), side(1, 0)
    contact = {
        "parts": dict(zip(both, walls, strict=True)),
        "list": {both: walls},
        "minimum": {both: lambda x: np.minimum(walls[0](x), walls[1](x))},
        "twice": {both: walls[0], both[::-1]: walls[1], both[0]: walls[0]},
    }[stated]
    traction = {side(axis, 1): -0.01 * normals[axis] for axis in (0, 1)}
    result = pg.ContactProblem(mesh, lame=LAME, contact=contact, traction=traction).solve()
    assert result.displacement.l2_error(lambda x: -0.005 / (LAMBDA + MU) * x) < 1e-8
    for edge in matrix.T:
        assert result.pressure(np.outer(edge, LINE)) == pytest.approx(0.01, rel=1e-4)
    assert result.linear_solves <= 25


def test_neighbouring_parts_on_one_floor_share_their_node():
    contact = {(lambda x, s=s: (x[1] < 1e-9) & (s * (x[0] - 0.5) > 0)): floor for s in (1, -1)}
    result = on_a_floor(pg.rectangle(4, 2), contact=contact).solve()
    assert result.pressure([LINE, 0 * LINE]) == pytest.approx(0.01, rel=1e-5)


def test_a_disk_shrunk_into_a_ring_has_lames_pressure():
    ring = {1: lambda x: 0.999 - np.hypot(x[0], x[1])}
    with pytest.raises(pg.InputError, match="the body can rotate"):
        pg.ContactProblem(pg.disk(1), 3, lame=LAME, contact=ring)
    pin = {lambda x: np.hypot(x[0] - 1, x[1]) < 1e-6: "y"}
    result = pg.ContactProblem(pg.disk(2), 3, lame=LAME, contact=ring, fixed=pin).solve()
    pressure = result.pressure([np.cos(7 * LINE), np.sin(7 * LINE)])
    assert pressure == pytest.approx(2e-3 * (LAMBDA + MU), rel=1e-3)


def test_layers_of_two_materials_add_their_compliances():
    shear = lambda x: np.where(x[1] < 0.5, 1e3, 0.5)
    result = on_a_floor(pg.rectangle(2, 4), lame=(0, shear)).solve()
    assert result.displacement([0.3, 1])[1] == pytest.approx(-0.01 * (0.25e-3 + 0.5), rel=1e-6)
    assert result.von_mises([[0.3, 0.3], [0.2, 0.8]]) == pytest.approx(0.01, rel=1e-5)


def test_each_piece_of_a_mesh_lands_on_its_own():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    mesh = pg.make_mesh(np.vstack([square, np.add(square, (2, 0.5))]), [range(4), range(4, 8)])
    data = {"lame": LAME, "contact": {lambda x: x[1] < 0.6: floor}, "body_force": (0, -0.01)}
    with pytest.raises(pg.InputError, match=r"separate piece around \(2.5, 1\) can translate"):
        pg.ContactProblem(mesh, fixed={lambda x: x[0] == 0: "x"}, **data)
    result = pg.ContactProblem(mesh, fixed={lambda x: x[0] % 2 == 0: "x"}, **data).solve()
    assert result.displacement([[0.5, 2.5], [0, 0.5]])[1] == pytest.approx([0, -0.5], abs=1e-8)


def test_a_flat_punch_whose_corner_is_at_a_node_pushes_straight_down():
    def punch(x):
        beside, below = x[0] - 0.5, 0.999 - x[1]
        return np.hypot(beside.clip(0), below.clip(0)) + np.maximum(beside, below).clip(None, 0)

    mesh, fixed = pg.rectangle(8, 8), {"left": "x", "bottom": "y"}
    flush = lambda x: punch(x - [[0], [0.001]])
    moved = {"bottom": (None, 1e-3)}
    result = pg.ContactProblem(
        mesh, lame=LAME, contact={"top": flush}, fixed={"left": "x"}, displacement=moved
    ).solve()
    under = {lambda x: (x[1] == 1) & (x[0] < 0.5): lambda x: 0.999 - x[1]}
    same = pg.ContactProblem(mesh, lame=LAME, contact=under, fixed=fixed).solve()
    assert result.contact_force == pytest.approx(same.contact_force, abs=1e-9)


def test_a_support_that_holds_a_node_inside_the_rigid_body_is_harmless():
    contact = {"bottom": lambda x: x[1] - 1e-3}
    result = on_a_floor(pg.rectangle(6, 6), contact=contact, fixed="left").solve()
    assert result.displacement([[0, 0.5], [0, 0]])[1] == pytest.approx([0, 1e-3], abs=1e-8)


def test_a_rigid_body_that_slips_between_the_nodes_is_warned_of():
    needle = {"top": lambda x: np.hypot(x[0] - 0.375, x[1] - 1.09) - 0.1}
    with pytest.warns(pg.AccuracyWarning, match=r"deep in a rigid one, at \(0.375, 1\)"):
        pg.ContactProblem(pg.rectangle(4, 4), lame=LAME, contact=needle, fixed="bottom").solve()


def test_the_distance_may_be_a_field_or_a_coefficient():
    mesh, tilted = pg.rectangle(4, 4), lambda x: x[1] + 0.01 * x[0]
    expected = on_a_floor(mesh, 2, contact={"bottom": tilted}).solve()

    class Tilted(pg.mfem.PyCoefficient):
        def EvalValue(self, x):
            return tilted(x)

    field = pg.ObstacleProblem(pg.rectangle(3, 5), dirichlet=tilted).solve().u
    for datum in field, Tilted():
        result = on_a_floor(mesh, 2, contact={"bottom": datum}).solve()
        assert result.displacement.l2_error(expected.displacement) < 1e-7


@pytest.mark.filterwarnings("ignore::pyproxgal.AccuracyWarning")  # some rest on single nodes
@pytest.mark.parametrize("seed", range(6))
def test_on_random_ground_the_body_is_outside_in_balance_and_pressed_only_where_it_touches(seed):
    random = np.random.default_rng(seed)
    height, modulus = random.choice([0.05, 1]), 10 ** random.uniform(-3, 11)
    waves, phases = random.uniform(0, 20, (3, 1)), random.uniform(0, 6, (3, 1))
    depth = 10 ** random.uniform(-6, -3)
    ground = lambda x: depth * np.sin(waves * x + phases).sum(axis=0)
    slope = lambda x: depth * (waves * np.cos(waves * x + phases)).sum(axis=0)
    load = modulus * depth * 10 ** random.uniform(-2, 1)
    mesh = pg.rectangle(40, 6, ((0, 1), (0, height)), random.choice(["quad", "triangle"]))
    result = on_a_floor(
        mesh,
        lame=(modulus * 10 ** random.uniform(-1, 2), modulus),
        contact={"bottom": lambda x: x[1] - ground(x[0])},
        traction=None,
        force={"top": (0, -load)},
    ).solve()
    u, pressure = (f([LINE, 0 * LINE]) for f in (result.displacement, result.pressure))
    gap = (u[1] - ground(LINE) - slope(LINE) * u[0]) / np.abs(u).max()
    assert gap.min() > -1e-5 and np.abs(gap[pressure > 1e-10 * load]).max() < 1e-5
    assert result.contact_force[1] == pytest.approx(load, rel=1e-5)
    assert result.linear_solves <= 25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fixed": None}, "Nothing holds a rigid motion: the body can translate along x"),
        ({"traction": None}, "translate along y, away from the rigid bodies"),
        ({"traction": {"top": (0, 1)}}, "The load pulls the body off"),
        (
            {"fixed": {lambda x: x[0] + x[1] == 0: "x"}, "traction": {"top": (2, -1)}},
            "pulls the body off .* rotate",
        ),
        ({"contact": {"bottom": 0.1}}, "no slope"),
        ({"contact": {"bottom": lambda x: -x[1]}}, "change its sign"),
        ({"contact": {"bottom": lambda x: np.sqrt(x[0] - 0.5)}}, "NaN or infinite"),
        ({"contact": {"bottom": [floor, lambda x: -0.1 - x[1]]}}, "change its sign|overlap"),
        ({"contact": {(1, 3): [floor, lambda x: -0.1 - x[1]]}}, "leave no room"),
        ({"contact": {"floor": floor}}, "Unknown boundary part 'floor' in contact"),
        ({"contact": floor}, "contact must be a dict"),
        ({"contact": {}}, "contact must be a dict"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(pg.InputError, match=message):
        on_a_floor(pg.rectangle(2, 2), **changes)


@pytest.fixture(scope="module")
def pressed():
    return half_space(Cylinder(), pg.rectangle(8, 8), 2).solve()


def test_a_result_is_saved_whole_and_shortens_the_next_solve(pressed, tmp_path):
    pressed.save(tmp_path / "a.pg")
    loaded, x = pg.load(tmp_path / "a.pg"), [LINE, 0 * LINE]
    assert isinstance(loaded, pg.ContactResult) and repr(loaded) == repr(pressed)
    assert "contact force (" in repr(loaded)
    for name in "displacement", "pressure", "von_mises":
        assert getattr(loaded, name)(x) == pytest.approx(getattr(pressed, name)(x), abs=1e-18)
    problem = half_space(Cylinder(), pg.rectangle(16, 16), 2)
    cold, warm = problem.solve(), problem.solve(initial=loaded)
    assert warm.linear_solves <= cold.linear_solves - 3
    assert warm.pressure(x) == pytest.approx(cold.pressure(x), abs=1e-4 * cold.pressure(x).max())
    assert problem.solve(initial=(0, 1e-5)).contact_force == pytest.approx(cold.contact_force, 1e-5)


def test_viewers_get_the_pressure(pressed, tmp_path):
    meshio = pytest.importorskip("meshio")
    peak = pressed.pressure([0, 0])
    pressed.save_paraview(tmp_path)
    data = meshio.read(next(tmp_path.glob("*/*.vtu"))).point_data
    assert set(data) == {"displacement", "pressure", "von_mises"}
    assert (data["pressure"].min(), data["pressure"].max()) == pytest.approx((0, peak), rel=0.01)
    pressed.pressure.save_glvis(tmp_path / "p")
    mesh = pg.mfem.Mesh(str(tmp_path / "p.mesh"))
    values = pg.mfem.GridFunction(mesh, str(tmp_path / "p.gf"))
    assert (values.Min(), values.Max()) == pytest.approx((0, peak), rel=0.02)


def test_pictures_show_the_deformed_body_and_the_pressure(pressed, tmp_path):
    body, graph, _ = pressed.plot(tmp_path / "a.png", mesh=True).axes
    assert "deformed ×" in body.get_title() and body.get_ylim()[0] < -0.05  # the band
    assert np.nanmax(graph.lines[0].get_ydata()) == pytest.approx(pressed.pressure([0, 0]), 0.01)
    solid = half_space(Sphere(), pg.box(2, 2, 2), 2).solve()
    cut, view, _ = solid.plot(tmp_path / "b.png").axes
    assert "$y$ = 0" in cut.get_title() and view.get_xlabel() + view.get_ylabel() == "$x$$y$"
    with pytest.raises(pg.InputError, match="seen on edge"):
        solid.pressure.plot(tmp_path / "c.png", plane="x")
