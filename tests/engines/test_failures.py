"""However one rank leaves, the job ends. The `mpirun` fixture fails a test that hangs."""

import shutil
import subprocess

import pytest

START = """
import sys
from mpi4py import MPI
import pyproxgal as pg
world = MPI.COMM_WORLD
solve = lambda **options: pg.ObstacleProblem(pg.rectangle(4, 2), lower=-1, load=1).solve(**options)
"""
IMPATIENT = "pg.engines.leaving.PATIENCE = 0.5\n"
PATIENT = "pg.engines.leaving.PATIENCE = 1e9\n"


@pytest.mark.parametrize(
    ("leave", "status"),
    [("sys.exit(3)", 3), ("raise SystemExit", 1), ("MPI.Finalize(); exit()", 1)],
)
def test_a_rank_that_leaves_between_two_calls_ends_the_job(mpirun, leave, status):
    code = f"u = solve().u\nif world.rank == 1: {leave}\nu.integral()"
    done = mpirun(2, "-c", START + PATIENT + code, check=False)
    assert done.returncode == status
    assert "rank 1 has left the script" in done.stderr


@pytest.mark.parametrize(
    "code",
    [
        "if world.rank: sys.exit('no input')\nsolve()",
        "solve()\nif world.rank: 1 / 0\nworld.Barrier()",
        "solve(callback=lambda record: 1 / 0 if world.rank else world.Barrier())",
    ],
    ids=["before the first call", "in the script", "in a callback"],
)
def test_a_rank_that_fails_ends_the_job_wherever_the_others_wait(mpirun, code):
    done = mpirun(2, "-c", START + IMPATIENT + code, check=False)
    assert done.returncode != 0
    assert "no input" in done.stderr or "ZeroDivisionError" in done.stderr


def test_ranks_that_are_done_may_leave_while_others_work_on(mpirun):
    code = """
try:
    sys.exit(2)
except SystemExit as error:
    assert error.code == 2
solve()
if world.rank:
    sys.exit(0)
import time
time.sleep(1.5)
print("finished")
"""
    assert mpirun(2, "-c", START + IMPATIENT + code).stdout.strip() == "finished"


def test_what_one_rank_raises_anywhere_in_a_callback_all_ranks_raise(mpirun):
    code = """
def attempt(error, place):
    def callback(record):
        calls = [
            lambda: record.result,
            lambda: record.result.u.integral(),
            lambda: record.result.u([0.5, 0.5]),
            lambda: record.result.u.l2_error(lambda x: x[0]),
            solve,
        ]
        for index, call in enumerate(calls):
            if (index, world.rank) == (place, 1):
                raise error
            try:
                call()
            except Exception:  # a rank that carries on must not get out of step
                pass
    try:
        solve(callback=callback)
    except (Exception, SystemExit) as raised:
        return isinstance(raised, SystemExit) and raised.code or "mine" in str(raised)

errors = KeyError("mine"), SystemExit(7)
answers = [attempt(error, place) for error in errors for place in range(5)]
assert answers == [True] * 5 + [7] * 5, answers
assert solve().converged
solve(callback=lambda record: world.rank and sys.exit(5))
"""
    done = mpirun(2, "-c", START + PATIENT + code, check=False)
    assert done.returncode == 5, done.stderr


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(
    ("source", "words"),
    [("int PMPI_Comm_size(void) { return 1; }", "same MPI library"), ("", "without MPI")],
)
def test_a_hypre_on_another_mpi_is_named_before_it_is_called(
    mpirun, monkeypatch, tmp_path, source, words
):
    if mpirun.engine != "mpi":
        pytest.skip("parmfem brings its own hypre")
    source += "\nvoid HYPRE_VersionNumber(void) { __builtin_trap(); }\n"
    path = tmp_path / "libHYPRE.so"
    subprocess.run(["cc", "-shared", "-o", path, "-xc", "-"], input=source, text=True, check=True)
    monkeypatch.setenv("PYPROXGAL_HYPRE", str(path))
    assert words in mpirun(1, "-m", "pyproxgal", check=False).stderr
