"""An interrupted optimization goes on to the same answer. Run as a script, this is the job."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pyproxgal as pg


def beam(order=2, **options):
    defaults = {
        "volume_fraction": 0.4,
        "filter_radius": 0.04,
        "fixed": "left",
        "traction": {lambda x: (x[0] == 2) & (x[1] < 0.25): (0, -1)},
    }
    return pg.ComplianceProblem(pg.rectangle(24, 12, ((0, 2), (0, 1))), order, **defaults | options)


def interrupted(problem, iterations, **options):
    with pytest.raises(pg.ConvergenceError, match="No convergence") as caught:
        problem.solve(max_iterations=iterations, **options)
    return caught.value.result


def check_same(resumed, whole, tolerance):
    assert resumed.converged
    assert [record.k for record in resumed.history] == list(range(1, whole.iterations + 1))
    for ours, theirs in zip(resumed.history, whole.history, strict=True):
        assert ours.compliance == pytest.approx(theirs.compliance, rel=tolerance)
        assert ours.alpha == pytest.approx(theirs.alpha, rel=1000 * tolerance)
    assert resumed.density.l2_error(whole.density) < 100 * tolerance


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("steps", [None, lambda k: 0.002 * k], ids=["automatic", "linear"])
def test_the_last_checkpoint_resumes_with_its_history_and_its_step(tmp_path, order, steps):
    options = {"steps": steps, "ntol": 1e-5 if steps is None else 0.1}
    interrupted(beam(order), 7, checkpoint=tmp_path / "beam.pg", **options)
    resumed = beam(order).solve(initial=pg.load(tmp_path / "beam.pg"), **options)
    whole = beam(order).solve(**options)
    check_same(resumed, whole, 1e-8)
    assert resumed.state_solves == whole.state_solves + 1


def test_a_checkpoint_of_format_1_resumes():
    saved = pg.load(Path(__file__).parent / "data" / "beam-v1.pg")  # written by version 0.1.0
    assert saved.iterations == 5 and saved.compliances == [saved.compliance]
    resumed = beam(1).solve(initial=saved)
    assert resumed.history[:5] == saved.history
    check_same(resumed, beam(1).solve(), 1e-6)


@pytest.mark.parametrize("change", [{"volume_fraction": 0.5}, {"order": 1}, {"body_force": (0, 1)}])
def test_a_result_of_another_problem_is_only_a_first_guess(change):
    records = []
    beam(**change).solve(initial=interrupted(beam(), 5), callback=records.append)
    assert records[0].k == 1


def test_a_result_of_another_kind_is_refused():
    with pytest.raises(pg.InputError, match="another kind"):
        beam().solve(initial=pg.ObstacleProblem(pg.rectangle(2, 2), lower=-1).solve())


def test_a_killed_job_resumes_on_other_numbers_of_ranks(mpirun, tmp_path):
    path = tmp_path / "beam.pg"
    killed = subprocess.run([sys.executable, __file__, path, "8"], timeout=120)
    assert killed.returncode == -signal.SIGKILL and pg.load(path).iterations == 6
    assert mpirun(2, __file__, path, 13, check=False).returncode != 0
    assert pg.load(path).iterations == 12
    mpirun(3, __file__, path, 0)
    check_same(pg.load(path), beam().solve(), 1e-5)


if __name__ == "__main__":
    path, fatal = Path(sys.argv[1]), int(sys.argv[2])
    beam().solve(
        initial=pg.load(path) if path.exists() else None,
        callback=lambda record: record.k == fatal and os.kill(os.getpid(), signal.SIGKILL),
        checkpoint=path,
        checkpoint_every=3,
    )
