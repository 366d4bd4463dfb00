"""A job is never N copies of one solve, and one task is never a parallel job."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from pyproxgal.engines import launcher

pytest.importorskip("mpi4py")

REPORT = """
import sys, pyproxgal as pg
print(pg.engines.get_engine().name, "mpi4py.MPI" in sys.modules)
"""


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


@pytest.fixture
def launch(monkeypatch):
    def under(**variables):
        monkeypatch.setattr(os, "environ", {name: str(v) for name, v in variables.items()})
        return launcher.launch()[:2]

    return under


@pytest.mark.parametrize(
    ("variables", "tasks", "exact"),
    [
        ({}, 1, True),
        ({"SLURM_NTASKS": 64}, 1, True),  # a batch script
        ({"SLURM_STEP_NUM_TASKS": 4}, 4, True),
        ({"SLURM_STEP_NUM_TASKS": 1, "PMIX_RANK": 0}, 1, True),
        ({"SLURM_STEP_NUM_TASKS": 4, "SLURM_STEP_ID": 4294967290}, 1, True),  # salloc's shell
        ({"SLURM_STEP_NUM_TASKS": 2, "OMPI_COMM_WORLD_SIZE": 128}, 128, True),
        ({"SLURM_STEP_ID": 4294967290, "PMI_SIZE": 8, "MPI_LOCALNRANKS": 4}, 8, True),
        ({"PALS_LOCAL_SIZE": 1, "PALS_RANKID": 0}, 1, False),
        ({"PALS_LOCAL_SIZE": 1, "PALS_RANKID": 5}, 6, False),
        ({"PALS_LOCAL_SIZE": 4, "PMI_SIZE": 12}, 12, True),
        ({"PMIX_RANK": 0}, 1, False),
        ({"PMI_SIZE": "many"}, 1, True),
    ],
)
def test_the_count_of_tasks_is_that_of_the_innermost_launcher(launch, variables, tasks, exact):
    assert launch(**variables) == (tasks, exact)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_interactive_step_is_one_task_but_the_steps_that_it_starts_are_not(launch):
    step = {"SLURM_STEP_NUM_TASKS": 4, "PMI_SIZE": 4, "SLURM_PTY_PORT": 1}
    ends = pty.openpty()
    sleep, script = ["/bin/sleep", "600"], ["/bin/sh", "-c", "read line; true"]
    cases = (sleep, ends[1], 1), (sleep, subprocess.DEVNULL, 4), (script, ends[1], 4)
    for command, stdin, tasks in cases:
        with subprocess.Popen(command, stdin=stdin) as shell:
            while not Path(f"/proc/{shell.pid}/cmdline").read_bytes().startswith(b"/bin/s"):
                pass
            try:
                assert launch(**step, SLURM_TASK_PID=shell.pid) == (tasks, True)
            finally:
                shell.kill()
    for end in ends:
        os.close(end)
    assert launch(**step, SLURM_TASK_PID=os.getpid()) == (4, True)


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_STEP_NUM_TASKS": "1", "SLURM_STEP_ID": "0"},
        {"SLURM_STEP_NUM_TASKS": "4", "PYPROXGAL_ENGINE": "serial"},
    ],
)
def test_one_task_and_a_task_farm_start_no_mpi(variables):
    assert python(REPORT, **variables).stdout.split() == ["serial", "False"]


@pytest.mark.parametrize(
    ("variables", "prelude", "words"),
    [
        ({}, "import sys; sys.modules['mpi4py'] = None", "mpi4py does not load"),
        ({"PYPROXGAL_ENGINE": "cuda"}, "", "use one of serial, mpi, parmfem"),
    ],
)
def test_a_job_that_cannot_run_says_why(variables, prelude, words):
    done = python(prelude + REPORT, PMI_SIZE="4", **variables)
    assert done.returncode != 0
    assert words in done.stderr


@pytest.mark.parametrize("comm", ["None", "MPI.COMM_WORLD"])
def test_tasks_that_mpi_has_not_joined_are_refused(mpirun, comm):
    code = f"from mpi4py import MPI; import pyproxgal as pg; pg.disk(comm={comm})"
    done = python(code, SLURM_STEP_NUM_TASKS="2")
    assert done.returncode != 0
    assert all(words in done.stderr for words in ("2 tasks", "--mpi=pmix", "--mpi=pmi2"))


def test_the_cure_for_slurms_default_is_named_before_mpi_can_abort():
    assert "--mpi=pmix" in python("import pyproxgal", SLURM_STEP_NUM_TASKS="2").stderr


def test_one_rank_runs_the_serial_engine(mpirun):
    assert mpirun(1, "-c", REPORT, engine="").stdout.split()[0] == "serial"


def test_a_launcher_that_counts_one_node_still_gets_all_ranks(mpirun):
    code = """
import os, sys
os.environ = {k: v for k, v in os.environ.items() if not k.endswith("_SIZE")}
os.environ |= {"PALS_LOCAL_SIZE": "1"}
import pyproxgal as pg
sys.exit(pg.engines.get_engine().size != 2)
"""
    assert mpirun(2, "-c", code, engine="", check=False).returncode == 0


def test_the_serial_engine_wins_over_a_communicator(mpirun):
    code = """
from mpi4py import MPI
import pyproxgal as pg
result = pg.ObstacleProblem(pg.interval(4, comm=MPI.COMM_WORLD), load=1).solve()
assert (result.engine, result.ranks, result.mesh.GetNE()) == ("serial", 1, 4)
"""
    assert mpirun(2, "-c", code, engine="serial", check=False).returncode == 0
