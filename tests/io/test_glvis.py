"""The server here reads in GLVis's order (glvis.cpp, threads.cpp), and MFEM parses the bytes."""

import re
import socket
import sys
import threading
import warnings
from pathlib import Path

import mfem
import numpy as np
import pytest
from measures import measure

import pyproxgal as pg
from pyproxgal.fem.functions import Function
from pyproxgal.io import glvis

WHEEL = Path(mfem.__file__).parent / "external" / "ser" / "data"
HOST = "127.0.0.1"
dome = lambda x: 0.3 - (x**2).sum(axis=0)


@pytest.fixture(autouse=True)
def fresh_state():
    yield
    glvis._close_all()
    glvis._SAID.clear()
    glvis._RETRY_AT.clear()


class Server:
    """Like GLVis, it takes the next connection only when it has this one's first line."""

    def __init__(self, reading=True):
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        self.socket.bind((HOST, 0))
        self.port = self.socket.getsockname()[1]
        self.connections, self._streams, self._readers = [], [], []
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self.reading = threading.Event()
        if reading:
            self.reading.set()

    def listen(self):
        self.socket.listen(64)
        self._acceptor.start()
        return self

    def _accept(self):
        while True:
            connection = self.socket.accept()[0]
            file = connection.makefile("rb")
            if (line := file.readline()) == b"end\n":
                file.close()
                return connection.close()
            self._streams.append(stream := [line])
            self.connections.append(connection)
            reader = threading.Thread(
                target=self._read, args=(connection, file, stream), daemon=True
            )
            self._readers.append(reader)
            reader.start()

    def _read(self, connection, file, stream):
        self.reading.wait()
        with connection, file:
            stream.append(file.read())

    def streams(self):
        for window in glvis._WINDOWS.values():
            window.flush(60)  # on a busy machine, closing would give up too soon
        glvis._close_all()
        with socket.create_connection((HOST, self.port)) as last:
            last.sendall(b"end\n")
        self._acceptor.join(60)
        for reader in self._readers:
            reader.join(60)
        self.socket.close()
        return [b"".join(stream).decode() for stream in self._streams]


def read(mesh_text, function_text, folder):
    (folder / "m").write_text(mesh_text)
    (folder / "f").write_text(function_text)
    mesh = pg.mfem.Mesh(str(folder / "m"), 1, 0, False)
    return mesh, pg.mfem.GridFunction(mesh, str(folder / "f"))


def frames(stream, folder):
    stream = re.sub(r"(?m)^(window_title '[^']*'|parallel \d+ \d+)\n", "", stream)
    start, *parts = stream.split("solution\n")
    assert not start
    cuts = [part.rindex("FiniteElementSpace\n") for part in parts]
    return [read(part[:cut], part[cut:], folder) for part, cut in zip(parts, cuts, strict=True)]


def samples(mesh, function, count=3):
    """Points and values at random places in each cell, as MFEM evaluates them."""
    assert function.Size() == function.FESpace().GetVSize()
    point, value, x, values = pg.mfem.IntegrationPoint(), pg.mfem.Vector(), [], []
    random = np.random.default_rng(0)
    for cell in range(0, mesh.GetNE(), 1 + mesh.GetNE() // 1000):
        tensor = mesh.GetElementGeometry(cell) in (1, 3, 5)
        for _ in range(count):
            point.Set3(*(random.random(3) if tensor else random.dirichlet(np.ones(4))[:3]))
            x.append(np.array(mesh.GetElementTransformation(cell).Transform(point)))
            function.GetVectorValue(cell, point, value)
            values.append(value.GetDataArray().copy())
    return np.transpose(x), np.transpose(values).squeeze()


def shown(field, folder):
    server = Server().listen()
    assert field.show(HOST, server.port) is None
    (stream,) = server.streams()
    (frame,) = frames(stream, folder)
    return frame


@pytest.fixture(scope="module")
def result():
    return pg.ObstacleProblem(pg.disk(1), 3, lower=dome).solve()


@pytest.mark.parametrize(
    "name", ["periodic-segment", "disc-nurbs", "amr-quad", "star-mixed-p2", "fichera-mixed-p2"]
)
def test_mfem_reads_the_field_back_from_the_stream(name, tmp_path):
    if not WHEEL.is_dir():
        pytest.skip("this PyMFEM has no data folder")
    data = dict(lower=-0.1, load=lambda x: np.sin(x[0]) - 3, reaction=1, pair="bubble")
    result = pg.ObstacleProblem(pg.read_mesh(WHEEL / f"{name}.mesh"), **data).solve()
    x, values = samples(*shown(result.u, tmp_path))
    assert values == pytest.approx(result.u(x), abs=1e-10)
    mesh, function = shown(result.u_tilde, tmp_path)
    x, values = samples(mesh, function, 1)
    assert values == pytest.approx(result.u_tilde(x), abs=1e-10)
    assert mesh.CheckElementOrientation(False) == mesh.CheckBdrElementOrientation(False) == 0
    if "periodic" not in name:
        assert measure(mesh) == pytest.approx(measure(result.mesh), rel=1e-4)


def test_a_dome_of_order_12_keeps_its_shape_and_contact_has_no_values_between(tmp_path):
    result = pg.ObstacleProblem(pg.disk(), 12, lower=dome).solve()
    x, values = samples(*shown(result.u_tilde, tmp_path))
    smooth = np.abs(np.hypot(*x) - 0.4) > 0.15  # ũ itself is rough near the free boundary
    assert values[smooth] == pytest.approx(result.u_tilde(x[:, smooth]), abs=1e-3)
    assert (values - dome(x)).min() > -1e-6
    x, values = samples(*shown(result.contact, tmp_path))
    assert set(values) == {0, 1}
    assert np.mean(values == result.contact(x)) > 0.95


def test_a_jump_in_a_bound_is_shown_without_overshoot(tmp_path):
    step = lambda x: 1.0 * (x[0] + 0.3 * x[1] < 0.53)
    problem = pg.ObstacleProblem(pg.rectangle(4, 4), load=-1e3, lower=step, dirichlet={})
    with warnings.catch_warnings(action="ignore"):
        field = problem.solve().u_tilde
    x, values = samples(*shown(field, tmp_path), 10)
    assert values.min() >= 0 and values.max() <= field(x).max() + 1e-6


def test_a_bound_that_is_infinite_in_places(tmp_path):
    lower = lambda x: np.where(x[0] <= 0.5, -0.25, -np.inf)
    field = pg.ObstacleProblem(pg.interval(32), load=-8, lower=lower).solve().u_tilde
    x, values = samples(*shown(field, tmp_path))
    assert values[x[0] < 0.5].min() >= -0.25 and values.min() == pytest.approx(-0.39, abs=0.02)


def test_a_field_of_four_components_is_shown_as_its_length(result, tmp_path):
    values = lambda points: np.tile(points.coordinates()[0] + 2, (4, 1))
    field = pg.Field(Function(result._domain, "species", 1, values, 4))
    x, values = samples(*shown(field, tmp_path))
    assert values == pytest.approx(2 * x[0] + 4, abs=1e-3)


@pytest.mark.parametrize("hanging", [False, True])
def test_a_mesh_with_names_goes_out_in_a_format_of_mfem_4_6(hanging, tmp_path):
    mesh = pg.rectangle(2, 2, ((-1, 1), (-1, 1)))
    mesh.attribute_sets.SetAttributeSet("boundary", pg.mfem.intArray([1]))
    if hanging:
        mesh.GeneralRefinement(pg.mfem.intArray([0]))
    result = pg.ObstacleProblem(mesh, lower=dome).solve()
    for field in (result.u, result.u_tilde):
        field.save_glvis(tmp_path / "u")
        text = (tmp_path / "u.mesh").read_text()
        assert text.partition("\n")[0] in ("MFEM mesh v1.0", "MFEM NC mesh v1.0")
        assert "attribute_sets" not in text and ("mfem_mesh_end" in text) == ("NC" in text)
        x, values = samples(*read(text, (tmp_path / "u.gf").read_text(), tmp_path))
        assert values == pytest.approx(field(x), abs=1e-2)


def test_u_tilde_is_shown_above_a_curved_obstacle_which_its_interpolant_is_not(tmp_path):
    mesh = pg.rectangle(7, 7, bounds=((-1, 1), (-1, 1)))
    field = pg.ObstacleProblem(mesh, 3, lower=dome).solve().u_tilde
    x, values = samples(*shown(field, tmp_path), 10)
    assert (values - dome(x)).min() > -1e-14
    assert np.median(np.abs(values - field(x))) < 1e-6
    x, interpolated = samples(mesh, field.grid_function, 40)
    assert (interpolated - dome(x)).min() < -1e-6


def test_the_density_is_shown_within_0_and_1_and_the_displacement_as_a_vector(tmp_path):
    data = dict(volume_fraction=0.4, filter_radius=0.03, fixed="left", body_force=(0, -1))
    design = pg.ComplianceProblem(pg.rectangle(8, 6), 2, **data).solve()
    x, values = samples(*shown(design.density, tmp_path), 5)
    assert 0 <= values.min() < 0.01 and 0.99 < values.max() <= 1 + 1e-15
    assert np.mean((values > 0.5) == (design.density(x) > 0.5)) > 0.9
    x, values = samples(*shown(design.displacement, tmp_path))
    assert values == pytest.approx(design.displacement(x), rel=1e-9)


def test_one_title_is_one_window_during_a_solve(tmp_path, monkeypatch):
    server = Server().listen()
    monkeypatch.setenv("PYPROXGAL_GLVIS_HOST", HOST)
    monkeypatch.setenv("PYPROXGAL_GLVIS_PORT", str(server.port))
    problem = pg.ObstacleProblem(pg.disk(), lower=dome)
    result = problem.solve(callback=lambda record: record.result.u.show(title="it's\nlive"))
    result.multiplier.show()
    live, other = server.streams()
    assert re.findall("window_title.*", live) == ["window_title 'it’s live'"]
    assert other.endswith("window_title 'multiplier'\n")
    pictures = frames(live, tmp_path)
    assert len(pictures) == result.iterations > 2
    x, values = samples(*pictures[-1])
    assert values == pytest.approx(result.u(x), abs=1e-12)


def test_no_server_costs_one_line_and_one_that_starts_later_is_found(result, capsys, tmp_path):
    server = Server()
    for field in (result.u, result.psi, result.u):
        field.show(HOST, server.port)
    (line,) = capsys.readouterr().err.splitlines()
    assert f"No GLVis server at {HOST}:{server.port}" in line
    glvis._RETRY_AT.clear()  # a busy machine makes a refusal look like a silent host
    result.u.show(HOST, server.listen().port)
    assert len(frames(*server.streams(), tmp_path)) == 1


def test_a_run_in_time_is_one_window(tmp_path):
    server = Server().listen()
    for result in pg.ObstacleProblem(pg.disk(), lower=dome).evolve(1, [0, 0.1, 0.2, 0.3]):
        result.u.show(HOST, server.port)
    (live,) = server.streams()
    assert len(frames(live, tmp_path)) == 3


def test_a_closed_window_is_opened_again(result, tmp_path):
    with socket.create_server((HOST, 0)) as server:
        server.settimeout(60)
        for _ in range(2):
            result.u.show(*server.getsockname())
            with server.accept()[0] as connection, connection.makefile("rb") as file:
                assert any(line.startswith(b"window_title") for line in file)


def test_a_stalled_server_is_skipped_and_later_gets_whole_pictures(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(glvis, "_STALL_SECONDS", 0.05)
    field = pg.ObstacleProblem(pg.rectangle(40, 40), 2, load=1).solve(progress=False).u
    server, calls = Server(reading=False).listen(), 0
    while not (said := capsys.readouterr().err):
        field.show(HOST, server.port)
        calls += 1
        assert calls < 500
    for _ in range(5):
        field.show(HOST, server.port)
    assert "not reading" in said and not capsys.readouterr().err
    server.reading.set()
    pictures = frames(*server.streams(), tmp_path)
    assert calls <= len(pictures) < calls + 5
    x, values = samples(*pictures[-1], 1)
    assert values == pytest.approx(field(x), abs=1e-12)


@pytest.mark.parametrize(
    "change", [{"port": 0}, {"port": 70000}, {"port": "x"}, {"host": 5}, {"host": ""}, {"title": 1}]
)
def test_bad_arguments_are_refused(result, change):
    with socket.socket() as unused:
        unused.bind((HOST, 0))
        with pytest.raises(pg.InputError, match=next(iter(change))):
            result.u.show(**{"host": HOST, "port": unused.getsockname()[1]} | change)


def test_a_bad_port_in_the_environment_is_named(result, monkeypatch):
    monkeypatch.setenv("PYPROXGAL_GLVIS_PORT", "glvis")
    with pytest.raises(pg.InputError, match="PYPROXGAL_GLVIS_PORT"):
        result.u.show()


def test_a_notebook_without_the_widget_is_told_what_to_install(result, monkeypatch, capsys):
    monkeypatch.setattr(glvis, "_in_notebook", lambda: True)
    monkeypatch.setattr(glvis, "_address", lambda host, port: None)
    monkeypatch.setitem(sys.modules, "glvis", None)
    assert result.u.show() is None
    assert "pyproxgal[notebook]" in capsys.readouterr().err


def test_mfem_reads_the_files_back(result, tmp_path):
    result.u.save_glvis(tmp_path / "u.1")
    texts = ((tmp_path / name).read_text() for name in ("u.1.mesh", "u.1.gf"))
    x, values = samples(*read(*texts, tmp_path))
    assert values == pytest.approx(result.u(x), abs=1e-12)
    for prefix in (tmp_path / "missing" / "u", tmp_path, None):
        with pytest.raises(pg.InputError):
            result.u.save_glvis(prefix)


PARALLEL = """
import sys, pyproxgal as pg
host, port, closed, stored = sys.argv[1:]
result = pg.ObstacleProblem(pg.disk(), 3, lower=lambda x: 0.3 - x[0] ** 2 - x[1] ** 2).solve()
for field in (result.u_tilde, result.u):
    field.show(host, int(port), "disk")
    field.show(host, int(closed))
result.u.save_glvis("disk")
pg.load(stored).u.save_glvis("hanging")
"""


def test_ranks_with_cells_each_get_a_stream_and_files(mpirun, tmp_path):

    server, closed, stored = (
        Server().listen(),
        Server(),
        Path(__file__).parent / "data/obstacle-v1.pg",
    )
    with closed.socket:
        run = mpirun(6, "-c", PARALLEL, HOST, server.port, closed.port, stored, cwd=tmp_path)
    assert run.stderr.count("No GLVis server") == 1
    disk = pg.ObstacleProblem(pg.disk(), 3, lower=dome).solve().u
    streams = server.streams()
    assert len(streams) == 5  # of six ranks, one has no cell
    for part, stream in enumerate(streams):
        header = f"parallel 5 {part}"
        commands = re.findall(r"(?m)^(?:parallel|solution|window_title).*", stream)
        assert commands == [header, "solution", "window_title 'disk'", header, "solution"]
        x, values = samples(*frames(stream, tmp_path)[1])
        assert values == pytest.approx(disk(x), abs=1e-6)
    for name, field, parts, cells in (("disk", disk, 5, 5), ("hanging", pg.load(stored).u, 6, 11)):
        assert len(list(tmp_path.glob(f"{name}.*"))) == 2 * parts
        for part in range(parts):
            texts = ((tmp_path / f"{name}.{s}.{part:06d}").read_text() for s in ("mesh", "gf"))
            mesh, function = read(*texts, tmp_path)
            x, values = samples(mesh, function)
            assert values == pytest.approx(field(x), abs=1e-6)
            cells -= mesh.GetNE()
        assert cells == 0
