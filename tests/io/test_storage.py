import io
import json
import os
import resource
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import mfem
import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.io import storage
from pyproxgal.methods.history import Record

DATA = Path(__file__).parent / "data"
WHEEL = Path(mfem.__file__).parent / "external" / "ser" / "data"
FIELDS = ("u", "u_tilde", "psi", "multiplier", "contact")
dome = lambda x: 0.3 - (x**2).sum(axis=0)


def wheel_mesh(name, local_refinements=0):
    if not WHEEL.is_dir():
        pytest.skip("this PyMFEM has no data folder")
    mesh = pg.read_mesh(WHEEL / f"{name}.mesh")
    for _ in range(local_refinements):
        mesh.EnsureNCMesh(True)
        mesh.GeneralRefinement(pg.mfem.intArray([0, mesh.GetNE() // 2]), 1, 0)
    return mesh


def inner_points(mesh):
    """One point in each cell, from MFEM."""
    point = pg.mfem.IntegrationPoint()
    point.Set3(0.21, 0.27, 0.31)
    maps = (mesh.GetElementTransformation(cell) for cell in range(mesh.GetNE()))
    return np.transpose([np.array(mapping.Transform(point)) for mapping in maps])


def round_trip(result, folder):
    result.save(folder / "result.pg")
    return pg.load(folder / "result.pg")


@pytest.fixture(scope="module")
def small():
    return pg.ObstacleProblem(pg.disk(), 2, lower=dome).solve()


@pytest.mark.parametrize(
    "name, refinements",
    [
        ("periodic-segment", 0),
        ("periodic-square", 0),
        ("star-mixed-p2", 0),
        ("disc-nurbs", 0),
        ("amr-quad", 0),
        ("beam-tri", 3),
        ("fichera-mixed-p2", 0),
        ("amr-hex", 0),
        ("beam-tet", 2),
        ("beam-wedge", 2),
    ],
)
def test_a_loaded_result_has_the_same_fields_and_its_mesh_gives_the_same_solution(
    name, refinements, tmp_path
):
    data = dict(lower=lambda x: 0.01 * x[0] - 0.1, load=lambda x: np.sin(x[0]) - 3, reaction=1)
    result = pg.ObstacleProblem(wheel_mesh(name, refinements), **data).solve()
    loaded = round_trip(result, tmp_path)
    x = inner_points(result.mesh)
    for field in FIELDS:
        expected = getattr(result, field)(x)
        assert getattr(loaded, field)(x) == pytest.approx(expected, rel=1e-9, abs=1e-11)
    assert repr(loaded) == repr(result) and loaded.history == result.history
    assert np.array_equal(loaded.mesh.GetAttributeArray(), result.mesh.GetAttributeArray())
    again = pg.ObstacleProblem(loaded.mesh, **data).solve(initial=loaded)
    assert again.dofs == result.dofs and again.iterations < result.iterations
    assert again.u.l2_error(result.u) < 1e-6 * result.u.l2_error()


@pytest.mark.parametrize("pair", ["broken", "bubble", "continuous", "lumped"])
def test_every_pair_is_restored_with_constant_bounds_kept_exactly(pair, tmp_path):
    load_ = lambda x: 40 * np.sin(6 * x[0])
    problem = pg.ObstacleProblem(
        pg.rectangle(5, 4), 2, lower=-0.1, upper=0.2, load=load_, pair=pair
    )
    result = problem.solve()
    loaded = round_trip(result, tmp_path)
    x = np.random.default_rng(0).random((2, 2000))
    for field in FIELDS:
        expected = getattr(result, field)(x)
        assert getattr(loaded, field)(x) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert -0.1 <= loaded.u_tilde(x).min() < -0.1 + 1e-15 and loaded.u_tilde(x).max() == 0.2
    assert loaded.kkt() == pytest.approx(result.kkt(), abs=1e-12)


def test_a_smooth_bound_is_restored_to_round_off_and_a_second_save_loses_nothing(tmp_path):
    wave = lambda x: 0.1 * np.sin(5 * x[0]) * np.exp(x[1]) - 0.3
    result = pg.ObstacleProblem(pg.rectangle(6, 6), lower=wave, load=-20).solve()
    loaded = round_trip(result, tmp_path)
    x = np.random.default_rng(0).random((2, 2000))
    assert np.abs(loaded.u_tilde(x) - result.u_tilde(x)).max() < 1e-11
    assert np.array_equal(round_trip(loaded, tmp_path).u_tilde(x), loaded.u_tilde(x))


def test_levels_estimate_and_boundary_names_survive_in_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_BLOCK_BYTES", 1000)
    data = dict(load=1, dirichlet={"top": 2})
    result = pg.ObstacleProblem(pg.rectangle(5, 5), **data).solve()
    result.estimate = np.float64(0.25)
    result.levels = [Record(level=np.int64(0), estimate=float("inf"))]
    loaded = round_trip(result, tmp_path)
    assert len(json.loads(np.load(tmp_path / "result.pg")["header.json"])["blocks"]) > 3
    assert (loaded.estimate, loaded.levels[0].estimate, loaded.psi) == (0.25, np.inf, None)
    assert loaded.u.l2_error(result.u) < 1e-14
    assert pg.ObstacleProblem(loaded.mesh, **data).solve().u.l2_error(result.u) < 1e-9


def test_a_design_is_restored_bit_for_bit(tmp_path):
    data = dict(volume_fraction=0.5, filter_radius=0.1, fixed="left", body_force=(0, -1))
    result = pg.ComplianceProblem(pg.rectangle(6, 3), 2, **data).solve()
    loaded = round_trip(result, tmp_path)
    for name in ("psi", "density", "filtered_density", "displacement"):
        ours, theirs = (getattr(r, name).grid_function for r in (loaded, result))
        assert np.array_equal(np.sort(ours.GetDataArray()), np.sort(theirs.GetDataArray()))
    assert repr(loaded) == repr(result) and loaded.history == result.history
    assert loaded._state == result._state


@pytest.mark.parametrize("name", sorted(path.stem for path in DATA.glob("*.pg")))
def test_files_of_earlier_releases_still_open(name):
    """These files were written on three ranks. Never write them again."""
    result, expected = pg.load(DATA / f"{name}.pg"), json.loads((DATA / f"{name}.json").read_text())
    for field, values in expected["values"].items():
        found = getattr(result, field)(expected["x"])
        assert found == pytest.approx(np.array(values), rel=1e-9, abs=1e-11)
    counts = [result.converged, result.iterations, result.linear_solves, result.dofs]
    assert counts == expected["counts"] and result.history[-1] == expected["last"]


def test_a_file_that_is_cut_short_is_refused(small, tmp_path):
    small.save(path := tmp_path / "cut.pg")
    data = path.read_bytes()
    for size in [0, 1, 3, *range(4, len(data), 211), len(data) - 1]:
        path.write_bytes(data[:size])
        with pytest.raises(pg.InputError, match=r"cut\.pg.*cut short"):
            pg.load(path)


def test_a_flipped_bit_is_refused_or_changes_nothing(small, tmp_path):
    small.save(path := tmp_path / "flipped.pg")
    data, x, refused = path.read_bytes(), inner_points(small.mesh), 0
    state = lambda r: (r.history, repr(r), [getattr(r, name)(x).tolist() for name in FIELDS])
    expected = state(pg.load(path))
    places = range(0, len(data), 53)
    for place in places:
        damaged = bytearray(data)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            assert state(pg.load(path)) == expected
        except pg.InputError as error:
            assert "flipped.pg" in str(error)
            refused += 1
    assert refused > 0.8 * len(places)


def rewritten(result, path, name, change):
    result.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    if name == "header.json":
        members[name] = json.dumps(change(json.loads(members[name])))
    else:
        np.save(buffer := io.BytesIO(), change(np.load(io.BytesIO(members[name]))))
        members[name] = buffer.getvalue()
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return path


@pytest.mark.parametrize(
    "member, change, cause",
    [
        ("header.json", lambda h: h | {"version": 99}, "version 99.*Upgrade"),
        ("header.json", lambda h: h | {"format": "other"}, "not a saved result"),
        ("header.json", lambda h: h | {"fields": {}}, "damaged"),
        ("header.json", lambda h: h | {"blocks": []}, "damaged"),
        ("0/vertices.npy", lambda a: a + 10**9, "damaged"),
        ("0/vertices.npy", lambda a: a - 1, "damaged"),
        ("0/cells.npy", lambda a: 0 * a, "damaged"),
        ("0/nodes.npy", lambda a: a * np.nan, "NaN"),
        ("0/fields/u.npy", lambda a: a[:, 1:], "damaged"),
        ("0/fields/u.npy", lambda a: a.astype(object), "allow_pickle"),
    ],
)
def test_wrong_content_is_refused_with_its_cause(small, tmp_path, member, change, cause):
    with pytest.raises(pg.InputError, match=rf"wrong\.pg.*{cause}"):
        pg.load(rewritten(small, tmp_path / "wrong.pg", member, change))


def test_foreign_files_and_bad_paths_are_refused(small, tmp_path):
    np.savez(tmp_path / "other.npz", u=[1.0])
    (tmp_path / "text.pg").write_text("MFEM mesh v1.0\n")
    for name, cause in [
        ("other.npz", "not a saved result"),
        ("text.pg", "not a saved result"),
        ("missing.pg", "No such file"),
        ("", "folder"),
    ]:
        with pytest.raises(pg.InputError, match=f"{name}.*{cause}"):
            pg.load(tmp_path / name)
    for path in (tmp_path, tmp_path / "missing" / "a.pg", tmp_path / "text.pg" / "a.pg", "", 3):
        with pytest.raises(pg.InputError):
            small.save(path)
    assert sorted(os.listdir(tmp_path)) == ["other.npz", "text.pg"]


def test_saving_follows_a_link_and_keeps_the_permissions(small, tmp_path):
    target, link = tmp_path / "résultat 1", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    small.save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert pg.load(target).dofs == small.dofs


def test_a_full_disk_leaves_the_previous_file_and_nothing_else(small, tmp_path):
    (path := tmp_path / "a.pg").write_bytes(b"previous")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"a\.pg"):
            small.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == b"previous" and os.listdir(tmp_path) == ["a.pg"]


def test_a_kill_during_a_save_leaves_the_previous_file(small, tmp_path):
    small.save(path := tmp_path / "a.pg")
    script = """if True:
        import resource, signal, pyproxgal as pg
        result = pg.ObstacleProblem(pg.interval(200), lower=-1).solve()
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # the system ends us at byte 5000
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        result.save("a.pg")
    """
    run = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, timeout=120)
    assert run.returncode == -signal.SIGXFSZ
    assert [draft.stat().st_size for draft in tmp_path.glob(".a.pg.*.part")] == [5000]
    assert pg.load(path).history == small.history


PARALLEL = """
import resource, sys
import numpy as np, pyproxgal as pg, pytest

dome = lambda x: 0.3 - (x**2).sum(axis=0)
x = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 50))
serial = pg.load("serial.pg")
problem = pg.ObstacleProblem(pg.disk(), 2, lower=dome)  # five cells: one rank has none
result = problem.solve(callback=lambda record: record.result.save("parallel.pg"))
assert np.allclose(serial.u_tilde(x), result.u_tilde(x), atol=1e-6)
mesh = pg.load("parallel.pg").mesh
assert mesh.GetNE() == result.mesh.GetNE()
assert len(pg.ObstacleProblem(mesh, lower=dome).solve_adaptive(max_dofs=100).levels) > 1

stored = pg.load(sys.argv[1])  # with hanging vertices
stored.save("hanging.pg")
assert np.allclose(pg.load("hanging.pg").u_tilde(x), stored.u_tilde(x), rtol=0, atol=1e-12)

with pytest.raises(pg.InputError, match="missing"):
    result.save("missing/a.pg")
with pytest.raises(pg.InputError, match="damaged.pg"):
    pg.load("damaged.pg")
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
with pytest.raises(OSError, match="parallel.pg"):
    result.save("parallel.pg")
"""


def test_files_pass_between_numbers_of_ranks_and_errors_reach_all(small, mpirun, tmp_path):
    small.save(tmp_path / "serial.pg")
    rewritten(small, tmp_path / "damaged.pg", "0/fields/u.npy", lambda a: a[1:])
    mpirun(6, "-c", PARALLEL, DATA / "obstacle-v1.pg", cwd=tmp_path)
    loaded = pg.load(tmp_path / "parallel.pg")
    assert loaded.converged and loaded.dofs == small.dofs
    assert loaded.u.l2_error(small.u) < 1e-6 and loaded.u_tilde.l2_error(small.u_tilde) < 1e-6
    hanging = pg.load(tmp_path / "hanging.pg")
    assert (
        pg.ObstacleProblem(hanging.mesh, 2, lower=dome, dirichlet={1: 0}).solve().dofs
        == hanging.dofs
    )
