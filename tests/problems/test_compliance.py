"""The cantilever of the paper and of MFEM's Example 37, and what users see of a solve."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import pyproxgal as pg

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = ["-r", 6, "-o", 1, "-epsilon", 0.02, "-rule", "linear", "-alpha", 25, "-ntol", 1e-5]


def cantilever(n=16, order=1, length=1.0, force=1.0, **options):
    near_tip = lambda x: np.hypot(x[0] / length - 2.9, x[1] / length - 0.5) <= 0.05
    defaults = {
        "volume_fraction": 0.5,
        "filter_radius": 0.02 * length,
        "fixed": "left",
        "body_force": lambda x: (0, -force * near_tip(x)),
    }
    mesh = pg.rectangle(3 * n, n, ((0, 3 * length), (0, length)))
    return pg.ComplianceProblem(mesh, order, **defaults | options)


def example(folder, name, *flags):
    command = [sys.executable, EXAMPLES / name, *map(str, flags)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)


def check_papers_table(report):
    assert report["converged"] and abs(report["iterations"] - 30) <= 2
    assert report["compliance"] == pytest.approx(3.86e-3, rel=0.01)
    etas = [record["eta"] for record in report["history"][:5]]
    assert etas == pytest.approx([2.00e-2, 5.42e-3, 2.97e-3, 1.61e-3, 1.12e-3], rel=0.03)
    assert all(abs(record["volume_fraction"] - 0.5) < 1e-9 for record in report["history"])


def check_mfems_default_run(report):
    assert report["converged"] and report["iterations"] == 33
    assert report["compliance"] == pytest.approx(3.875e-3, rel=0.01)
    etas = [record["eta"] for record in report["history"][:5]]
    assert etas == pytest.approx([2.96e-2, 2.38e-2, 1.31e-2, 6.48e-3, 3.33e-3], rel=0.03)
    assert [record["alpha"] for record in report["history"][:3]] == [1, 4, 9]


RUNS = pytest.mark.parametrize(
    ("flags", "check"),
    [(PAPER, check_papers_table), ([], check_mfems_default_run)],
    ids=["paper", "mfem"],
)


@RUNS
def test_ex37_reproduces_the_published_runs(tmp_path, flags, check):
    run = example(tmp_path, "ex37.py", "-no-vis", "--json", "run.json", *flags)
    assert run.returncode == 0, run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]
    check(json.loads((tmp_path / "run.json").read_text()))


@RUNS
def test_ex37_reproduces_them_on_two_ranks(mpirun, tmp_path, flags, check):
    run = mpirun(2, EXAMPLES / "ex37.py", "-no-vis", "--json", tmp_path / "run.json", *flags)
    report = json.loads((tmp_path / "run.json").read_text())
    check(report)
    assert (report["ranks"], report["engine"]) == (2, mpirun.engine)
    assert run.stdout.count("Converged") == 1
    assert 0 < max(record["krylov_iterations"] for record in report["history"]) < 100


def test_ex37_fails_when_it_does_not_converge(tmp_path):
    run = example(tmp_path, "ex37.py", "-no-vis", "-r", 4, "-mi", 2, "-pv", "--json", "run.json")
    assert run.returncode == 1 and "No convergence" in run.stderr
    assert json.loads((tmp_path / "run.json").read_text())["converged"] is False
    assert list((tmp_path / "ParaView" / "ex37").glob("*.pvd"))


@pytest.mark.parametrize("name", ["mbb.py", "cantilever3d.py"])
def test_the_other_examples_converge_and_write_nothing(tmp_path, name):
    run = example(tmp_path, name, "-n", 8)
    assert run.returncode == 0 and run.stdout.startswith("Converged"), run.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("n", "options", "compliance", "solves"),
    [(64, {}, 3.86e-3, 30), (32, {"volume_fraction": 0.35, "filter_radius": 0.03}, 7.8e-3, 40)],
)
def test_automatic_steps_match_tuned_ones(n, options, compliance, solves):
    result = cantilever(n, **options).solve(progress=False)
    assert result.converged and result.compliance <= compliance
    assert result.state_solves == 1 + sum(record.state_solves for record in result.history)
    assert result.state_solves <= solves
    assert (np.diff([record.compliance for record in result.history]) <= 0).all()


def test_automatic_steps_leave_no_island_of_material():
    problem = pg.ComplianceProblem(
        pg.rectangle(192, 64, ((0, 3), (0, 1))),
        volume_fraction=0.4,
        filter_radius=0.015,
        fixed={"left": "x", lambda x: (x[0] == 3) & (x[1] == 0): "y"},
        traction={lambda x: (x[0] < 1 / 8) & (x[1] == 1): (0, -8)},
        lame=(0.3 / 0.91, 1 / 2.6),
    )
    solid = problem.solve(progress=False).density((np.mgrid[:192, :64] + 0.5) / 64) > 0.5
    sizes = np.sort(np.bincount(ndimage.label(solid)[0][solid]))
    assert sizes[:-1].sum() < 0.002 * sizes[-1]


def test_automatic_steps_go_on_descending_at_high_order():
    with pytest.raises(pg.ConvergenceError, match="No convergence in 60") as caught:
        cantilever(8, 2, volume_fraction=0.3, filter_radius=0.01).solve(ntol=0, max_iterations=60)
    assert (np.diff([record.compliance for record in caught.value.result.history]) < 0).all()


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({"force": 1e6}, 1e12),
        ({"lame": (1e-6, 1e-6)}, 1e6),
        ({"lame": (2e11, 2e11), "force": 1e-6}, 5e-24),
        ({"length": 1e-6}, 1e-24),
        ({"length": 1e6}, 1e24),
    ],
)
def test_units_scale_the_answer_and_nothing_else(options, factor):
    plain, scaled = cantilever().solve(), cantilever(**options).solve()
    assert (scaled.iterations, scaled.state_solves) == (plain.iterations, plain.state_solves)
    assert scaled.compliance / factor == pytest.approx(plain.compliance, rel=1e-6)


@pytest.mark.parametrize("order", [1, 3])
def test_every_iterate_has_the_volume_and_keeps_the_bounds(order):
    x = np.random.default_rng(0).random((2, 500)) * [[3], [1]]
    extremes = []

    def watch(record):
        density = record.result.density
        assert density.integral() == pytest.approx(3 * 0.4, abs=1e-9)
        extremes.append((density(x).min(), density(x).max()))

    cantilever(8, order, volume_fraction=0.4).solve(callback=watch)
    assert 0 <= np.min(extremes) < 1e-6 and 1 - 1e-6 < np.max(extremes) <= 1


def test_a_collapsed_design_warns_and_does_not_count_as_converged():
    problem = cantilever(32, volume_fraction=0.35, filter_radius=0.03)
    with pytest.warns(UserWarning, match="worse than the start") as caught:
        result = problem.solve(steps=lambda k: k**2, ntol=1e-4)
    assert not result.converged and result.compliance > 0.1
    assert caught[0].filename == __file__


def test_absurd_steps_keep_the_volume():
    with pytest.warns(UserWarning, match="worse"), pytest.raises(pg.ConvergenceError) as caught:
        cantilever(8, volume_fraction=0.3).solve(steps=1e12, max_iterations=3, itol=0, ntol=0)
    assert caught.value.result.density.integral() == pytest.approx(0.9, abs=1e-9)


def test_rtol_bounds_the_last_increment_in_l2():
    densities = []
    problem = cantilever(8)
    problem.solve(rtol=1e-4, callback=lambda record: densities.append(record.result.density))
    assert densities[-1].l2_error(densities[-2]) <= 1e-4 * densities[-1].l2_error()
    assert len(densities) > problem.solve().iterations


def test_a_coarse_design_shortens_the_solve_on_a_finer_mesh():
    problem = cantilever(32)
    cold, warm = problem.solve(), problem.solve(initial=cantilever(16, 2).solve())
    assert warm.state_solves < 0.7 * cold.state_solves
    assert warm.compliance < 1.03 * cold.compliance


def test_a_uniform_design_that_is_optimal_stays():
    bar = pg.ComplianceProblem(
        pg.rectangle(4, 4),
        volume_fraction=0.5,
        filter_radius=0.1,
        fixed={"left": "x", "bottom": "y"},
        traction={"right": (1, 0)},
    )
    result = bar.solve()
    assert result.iterations == 1 and result.density.l2_error(0.5) < 1e-10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume_fraction": 0}, "volume_fraction"),
        ({"volume_fraction": 1}, "volume_fraction"),
        ({"volume_fraction": float("nan")}, "volume_fraction"),
        ({"filter_radius": -1}, "filter_radius"),
        ({"min_stiffness": 0}, "min_stiffness"),
        ({"penalty": 0.5}, "penalty"),
        ({"lame": (1, 0)}, "Lamé"),
        ({"lame": (-1, 1)}, "Lamé"),
        ({"lame": (float("inf"), 1)}, "Lamé"),
        ({"lame": 1}, "Lamé"),
        ({"fixed": []}, "translate along x and y"),
        ({"fixed": {"left": "x"}}, "translate along y"),
        ({"fixed": {"left": "y", "bottom": "x"}}, "rotate"),
        ({"fixed": lambda x: (x[0] == 0) & (x[1] == 0)}, "rotate"),
        ({"fixed": {"left": "z"}}, "components"),
        ({"fixed": "west"}, "Unknown boundary part"),
        ({"fixed": lambda x: x[0] < -1}, "at no node"),
        ({"n": 2}, "zero everywhere.*refine"),
        ({"body_force": None}, "zero everywhere"),
        ({"body_force": None, "traction": {"left": (1, 0)}}, "on the supports"),
        ({"body_force": (1, 2, 3)}, "2 components"),
        ({"traction": (0, 1)}, "dict"),
        ({"order": 0}, "order"),
    ],
)
def test_a_bad_statement_is_refused_with_its_cause(options, message):
    with pytest.raises(pg.InputError, match=message):
        cantilever(**{"n": 8} | options)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": -1},
        {"ntol": -1},
        {"max_iterations": 0},
        {"initial": 7},
        {"callback": 3},
        {"checkpoint": "no/such/folder/file"},
        {"checkpoint_every": 0},
    ],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(pg.InputError, match=next(iter(options))):
        cantilever(8).solve(**options)


def test_a_line_is_refused():
    with pytest.raises(pg.InputError, match="2D or 3D"):
        pg.ComplianceProblem(pg.interval(4), volume_fraction=0.5, filter_radius=0.1, fixed="left")
