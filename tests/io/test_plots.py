"""Pictures are judged by their pixels, against functions known in closed form."""

import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import pyproxgal as pg
from pyproxgal.io import facets, figures, panels
from pyproxgal.methods.history import Record

DATA = Path(__file__).parent / "data"
GREY = dict(cmap="gray", vmin=-1, vmax=1)
saddle = lambda x: x[0] ** 2 - x[1] ** 2


@pytest.fixture(autouse=True)
def headless_and_quick(monkeypatch):
    matplotlib.use("agg")
    monkeypatch.setattr(facets, "_BUDGET", {1: 1000, 2: 5000, 3: 20_000})


def pixels(figure, x, axes=0):
    """The colours at points x of shape (2, n), in the axes' own coordinates."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    columns, rows = figure.axes[axes].transData.transform(np.transpose(x)).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][rows, columns, :3] / 255


def mesh_lines(ax):
    (lines,) = (c for c in ax.collections if isinstance(c, LineCollection))
    return np.vstack([path.vertices for path in lines.get_paths()])


def length(line):
    return np.nansum(np.linalg.norm(np.diff(line, axis=0), axis=1))


def test_five_curved_cells_are_drawn_as_a_round_disk_with_the_right_values():
    u = pg.ObstacleProblem(pg.disk(), 5, dirichlet=saddle).solve().u
    figure = u.plot(**GREY)
    angles = np.linspace(0.2, 1.35, 12)
    circle = np.array([np.cos(angles), np.sin(angles)])
    x = np.hstack([0.3 * circle, -0.7 * circle, 0.98 * circle])
    assert 2 * pixels(figure, x)[:, 0] - 1 == pytest.approx(saddle(x), abs=0.03)
    assert (pixels(figure, 1.015 * circle[:, 2:-2]) == 1).all()


@pytest.mark.parametrize("cell", ["hex", "tet"])
@pytest.mark.parametrize(
    "plane, axis, position",
    [(None, 2, 0.5), (("x", 0.3), 0, 0.3), (("y", 1), 1, 1), (("y", 0), 1, 0)],
)
def test_a_slice_shows_the_values_in_its_plane(cell, plane, axis, position):
    exact = lambda x: x[0] ** 2 - x[2] ** 2 + 0.5 * x[0] * (x[1] - 1)
    problem = pg.ObstacleProblem(pg.box(2, 2, 2, cell=cell), 2, dirichlet=exact, pair="continuous")
    figure = problem.solve().u.plot(plane=plane, **GREY)
    x = np.random.default_rng(0).uniform(0.02, 0.98, (2, 200))
    expected = exact(np.insert(x, axis, position, axis=0))
    assert 2 * pixels(figure, x)[:, 0] - 1 == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "mesh, perimeters",
    [
        (lambda: pg.rectangle(2, 2), 8),
        (lambda: pg.rectangle(1, 1, cell="triangle"), 4 + 2 * 2**0.5),
        (lambda: pg.box(2, 2, 3), 8),
    ],
)
def test_the_mesh_is_drawn_without_the_subdivisions(mesh, perimeters):
    figure = pg.ObstacleProblem(mesh(), 2, load=1).solve().u.plot(mesh=True)
    assert length(mesh_lines(figure.axes[0])) == pytest.approx(perimeters)


def test_a_result_shows_both_contact_sets_and_its_history(tmp_path):
    data = dict(lower=-0.1, upper=0.1, load=lambda x: 40 * np.sin(2 * np.pi * x[0]))
    result = pg.ObstacleProblem(pg.rectangle(16, 16), **data).solve()
    result.levels = [Record(dofs=10, estimate=0.5), Record(dofs=40, estimate=0.2)]
    figure = result.plot(tmp_path / "a.png")
    assert pyplot.imread(tmp_path / "a.png").shape[1] > 1000
    found = pixels(figure, [[0.25, 0.51, 0.75], [0.5] * 3], axes=1)
    expected = [to_rgb(colour) for colour in (panels.UPPER, panels.FREE, panels.LOWER)]
    assert found == pytest.approx(np.array(expected), abs=0.02)
    history, levels = (ax.lines[0].get_xydata().tolist() for ax in figure.axes[2:])
    assert history == [[r.k, r.increment] for r in result.history if r.increment]
    assert levels == [[10, 0.5], [40, 0.2]]


def test_a_string_is_drawn_with_its_obstacle_and_where_it_touches():
    """−u″ = −8 above −1/4 touches on [1/4, 3/4]."""
    result = pg.ObstacleProblem(pg.interval(16), 2, load=-8, lower=-0.25).solve()
    lines = {line.get_label(): line.get_xydata().T for line in result.plot().axes[0].lines}
    x, u = lines["$u$"]
    assert (np.diff(x) > -1e-15).all()
    assert u == pytest.approx(4 * np.maximum(np.abs(x - 0.5) - 0.25, 0) ** 2 - 0.25, abs=1e-3)
    assert (lines["lower"][1] == -0.25).all()
    touching = x[np.isfinite(lines["on lower"][1])]
    assert (touching.min(), touching.max()) == pytest.approx((0.25, 0.75), abs=1 / 16)


def test_a_design_shows_its_density_in_black_and_its_displacement_as_arrows():
    design = pg.load(DATA / "compliance-v1.pg")
    figure = design.plot()
    x = np.random.default_rng(0).uniform(0.02, 0.98, (2, 300))
    assert np.abs(1 - pixels(figure, x)[:, 0] - design.density(x)).mean() < 0.03
    assert figure.axes[1].lines[0].get_ydata()[-1] == design.history[-1].compliance
    (arrows,) = (c for c in design.displacement.plot().axes[0].collections if isinstance(c, Quiver))
    true = design.displacement([arrows.X, arrows.Y])
    scale = np.abs(arrows.V).max() / np.abs(true[1]).max()
    assert np.array([arrows.U, arrows.V]) == pytest.approx(scale * true, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_without_a_screen_nothing_is_shown_or_left_open_and_given_axes_are_used(monkeypatch):
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    result, before = pg.ObstacleProblem(pg.rectangle(2, 2)).solve(), pyplot.get_fignums()
    FigureCanvasAgg(result.plot()).draw()  # u = 0, and no history to speak of
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert result.u.plot(ax=right) is figure and right.collections and not left.collections
    assert pyplot.get_fignums() == before


def test_without_a_screen_it_says_once_how_to_get_a_picture(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("matplotlib.pyplot.get_backend", lambda: "agg")
    figures._say_unseen.cache_clear()
    field = pg.ObstacleProblem(pg.interval(2), load=1).solve().u
    field.plot(tmp_path / "u.png")
    assert capsys.readouterr().err == ""
    field.plot(), field.plot()
    assert capsys.readouterr().err.count('plot("picture.png")') == 1


def test_with_a_screen_the_picture_is_shown_unless_it_is_written(monkeypatch, tmp_path):
    shown = []
    monkeypatch.setattr(figures, "_HEADLESS", ())
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    u = pg.ObstacleProblem(pg.interval(2), load=1).solve().u
    u.plot(tmp_path / "u.pdf")
    assert not shown and (tmp_path / "u.pdf").read_bytes().startswith(b"%PDF")
    assert [u.plot()] == shown
    pyplot.close(shown[0])


@pytest.mark.parametrize(
    "name, arguments, cause",
    [
        ("obstacle", {"path": "u.doc"}, r"\.png"),
        ("obstacle", {"path": "missing/u.png"}, "Cannot write"),
        ("obstacle", {"path": 3}, "must be a path"),
        ("obstacle", {"plane": "x"}, "2D"),
        ("obstacle", {"ax": 3}, "Axes"),
        ("obstacle", {"grid": True}, "passed grid on"),
        ("obstacle", {"cmap": "nonsense"}, "nonsense"),
        ("tetrahedra", {"plane": "w"}, "plane must be"),
        ("tetrahedra", {"plane": ("x", 2)}, "spans 0 to 1"),
        ("tetrahedra", {"plane": ("x", np.nan)}, "finite"),
    ],
)
def test_bad_arguments_are_refused(name, arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pg.InputError, match=cause):
        pg.load(DATA / f"{name}-v1.pg").u.plot(**arguments)
    assert not list(tmp_path.iterdir())


def test_matplotlib_is_imported_only_to_plot_and_is_asked_for_if_missing():
    script = """if True:
        import sys, pyproxgal as pg
        result = pg.ObstacleProblem(pg.interval(2), load=1).solve()
        assert not {"matplotlib", "glvis"} & set(sys.modules)
        sys.modules["matplotlib"] = None
        result.plot()
    """
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert "InputError: plot() needs matplotlib" in run.stderr and "pyproxgal[plot]" in run.stderr


PARALLEL = """
import sys, pyproxgal as pg, pytest
from pyproxgal.io import facets
facets._BUDGET = {1: 1000, 2: 5000, 3: 20_000}
result = pg.ObstacleProblem(pg.rectangle(2, 1), load=lambda x: 20 * x[0] - 15, lower=-0.1).solve()
assert (result.plot("square.png", mesh=True) is None) == (result.rank > 0)
pg.load(sys.argv[1]).u_tilde.plot("slice.png", plane=("x", 0.2))
with pytest.raises(pg.InputError, match="Cannot write"):
    result.u.plot("missing/u.png")
"""


def test_three_ranks_with_two_cells_draw_the_picture_that_one_does(mpirun, tmp_path):
    mpirun(3, "-c", PARALLEL, DATA / "tetrahedra-v1.pg", cwd=tmp_path)
    result = pg.ObstacleProblem(
        pg.rectangle(2, 1), load=lambda x: 20 * x[0] - 15, lower=-0.1
    ).solve()
    result.plot(tmp_path / "square1.png", mesh=True)
    pg.load(DATA / "tetrahedra-v1.pg").u_tilde.plot(tmp_path / "slice1.png", plane=("x", 0.2))
    for name, share in (("square", 0.6), ("slice", 1)):  # the histories differ at round-off
        many, one = (pyplot.imread(tmp_path / f"{name}{n}.png") for n in ("", "1"))
        width = int(share * one.shape[1])
        assert np.abs(many[:, :width] - one[:, :width]).mean() < 0.003
