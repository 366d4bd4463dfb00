"""The manual's snippets and the examples run, and the manual names all that is public."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import pytest
from exact import ROOT

import pyproxgal as pg

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def python(tmp_path):
    """Run Python in an empty folder, with GLVis pointed at a port of ours that does not listen."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        variables = {
            "MPLBACKEND": "Agg",
            "PYPROXGAL_GLVIS_HOST": "127.0.0.1",
            "PYPROXGAL_GLVIS_PORT": str(unused.getsockname()[1]),
        }

        def run(*arguments, status=0):
            command = [sys.executable, *map(str, arguments)]
            done = subprocess.run(
                command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
            )
            assert done.returncode == status, done.stdout + done.stderr
            return done

        yield run


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_snippets_run(page, python, tmp_path):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    python("-c", "\n".join(snippets(page)))


def test_the_cluster_snippet_runs(mpirun):
    (code,) = snippets(ROOT / "docs" / "cluster.md", "py")
    mpirun(2, "-c", "import pyproxgal as pg\n" + code.replace("refine=7", "refine=2"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text()
    result = pg.ObstacleProblem(pg.interval(2), lower=-1).solve()
    members = [*dir(result), *dir(result.u), *dir(pg.ObstacleProblem), *pg.steps.__all__]
    names = [f"pg.{name}" for name in pg.__all__] + [m for m in members if not m.startswith("_")]
    assert [name for name in names if name not in text] == []


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("experiment1.py", "9.41e-08"),
        ("experiment2.py", "h/32 complementarity"),
        ("experiment3.py", "H1 of u 1.566e-01"),
        ("hertz.py", "Hertz: 1.0989"),
        ("torsion.py -r 3", "Torque 2.029"),
        ("ex40.py -no-vis -r 2", "Converged"),
        ("own_forms.py", "With it, u reaches -0.1000"),
        ("experiment5.py", "Converged"),
        ("eriksson_johnson.py", "lumped, u: from +0.0000 to 1.0000"),
        ("rotating_step.py", "Outflow from 0.000 to 1.000"),
        ("double_obstacle.py -m meshes/plate-with-hole.msh", "Converged"),
        ("american_put.py --cells 400 --steps 60", "Price 6.09"),
        ("ice_sheet.py --cells 12 --steps 6", "the centre is"),
        ("soap_film.py -r 3", "L2 error"),
        ("blob.py --cells 12 --steps 8", "u leaves [0, 1] by 0."),
        ("adaptive.py --tol 1e-2", "estimate"),
        ("ex36.py -step auto -m meshes/disk.mesh -r 2", "H1 error of u"),
    ],
)
def test_examples_run_and_write_nothing(command, expected, python, tmp_path):
    script, *flags = command.replace("meshes/", f"{ROOT}/meshes/").split()
    assert expected in python(ROOT / "examples" / script, *flags).stdout
    assert list(tmp_path.iterdir()) == []


def test_example_36_keeps_its_contract(python, tmp_path):
    example = ROOT / "examples" / "ex36.py"
    python(example, "--order", "1", "--refs", "3", "-no-vis", "--json", "a.json", "--plot", "a.png")
    report = json.loads((tmp_path / "a.json").read_text())
    assert (report["converged"], report["dofs"], report["ranks"]) == (True, 1633, 1)
    assert report["errors"]["h1"] == pytest.approx(1.91e-2, rel=0.01)
    assert set(report["errors"]) == {"l2", "h1", "l2_tilde"}
    assert {"k", "alpha", "increment", "newton_steps", "krylov_iterations"} <= set(
        report["history"][0]
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "No convergence" in python(example, "-mi", "2", "--json", "a.json", status=1).stderr
    assert json.loads((tmp_path / "a.json").read_text())["converged"] is False
    assert "Traceback" not in python(example, "-o", "0", status=1).stderr


def test_the_comparison_with_the_paper_runs(python):
    output = python(ROOT / "benchmarks" / "reproduce.py", "--quick").stdout
    assert "3.102e-01 (3.102e-01)" in output
    assert output.count("## ") == 7


def test_progress_is_plain_lines_in_a_log_and_one_line_on_a_terminal(capsys, monkeypatch):
    problem = pg.ObstacleProblem(pg.interval(8), load=-8, lower=-0.5)
    result = problem.solve(progress=True)
    log = capsys.readouterr().err
    assert (log.count("\n"), log.count("\r")) == (result.iterations, 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    problem.solve(progress=True)
    screen = capsys.readouterr().err
    assert (screen.count("\n"), screen.count("\r")) == (1, result.iterations)
    problem.solve(progress=False)
    assert capsys.readouterr().err == ""


def test_ctrl_c_stops_a_solve():
    code = (
        "import signal, pyproxgal as pg; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "problem = pg.ObstacleProblem(pg.disk(4), load=-9, lower=-1)\n"
        "while True: problem.solve(progress=True)"
    )
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stderr.readline()
            for _ in range(10):  # Python drops an interrupt that arrives in a finalizer
                process.send_signal(signal.SIGINT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.communicate(timeout=10)
                    break
            assert process.returncode == -signal.SIGINT
        finally:
            process.kill()
