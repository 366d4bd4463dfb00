"""The distributed engines against the serial one. parmfem runs wherever `mfem.par` is built."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from exact import ROOT

SCRIPT = Path(__file__).with_name("ranks.py")


@cache
def serial(name):
    specification = importlib.util.spec_from_file_location("ranks", SCRIPT)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return getattr(module, name)()


def run(mpirun, ranks, name):
    # MFEM says that it cannot prune anisotropic 3D meshes. Any other extra line is a failure.
    output = re.sub(
        r"MFEM Warning: Can't prune.*\n.*\n.*\n", "", mpirun(ranks, SCRIPT, name).stdout
    )
    return json.loads(output)


def assert_same(results, name, rel):
    for case, expected in serial(name).items():
        assert results[case]["dofs"] == expected["dofs"], case
        assert results[case]["figures"] == pytest.approx(expected["figures"], rel=rel, abs=1e-8), (
            case
        )


@pytest.mark.parametrize("ranks", [1, 2, 3, 6])
def test_the_sphere_has_the_serial_errors_and_few_krylov_iterations(mpirun, ranks):
    results = run(mpirun, ranks, "spheres")
    assert_same(results, "spheres", 5e-4)
    assert all(0 < result["krylov"] <= 20 for result in results.values())


def test_every_kind_of_mesh_gives_the_serial_answer(mpirun):
    results = run(mpirun, 3, "meshes")
    assert_same(results, "meshes", 1e-4)
    assert max(result["krylov"] for result in results.values()) <= 20


def test_every_problem_and_pair_gives_the_serial_answer(mpirun):
    assert_same(run(mpirun, 2, "problems"), "problems", 1e-3)


def test_block_preconditioners_keep_krylov_counts_bounded(mpirun):
    for pair, counts in run(mpirun, 2, "block_counts").items():
        coarse, fine = np.reshape(counts, (2, 2))
        assert fine.max() <= min(1.5 * coarse.max() + 2, 50), (pair, counts)


def test_krylov_counts_do_not_grow_with_the_ranks_where_advection_dominates(mpirun):
    four, one, _ = run(mpirun, 4, "advection")
    assert four <= 1.5 * one
    assert 1 < one < 12


def test_adaptive_refinement_is_as_good_and_stays_balanced(mpirun):
    for case, result in run(mpirun, 3, "adaptive").items():
        assert result["error"] < 3.5e-3
        assert result["dofs"] < 1.6 * serial("adaptive")[case]["dofs"]
        assert max(result["cells"]) <= min(result["cells"]) + 2


def test_fields_and_operators_are_collective(mpirun):
    deviations, centres, integrals, jacobians = np.transpose(run(mpirun, 6, "fields"))
    assert deviations.max() < 1e-3
    assert centres == pytest.approx(0.5, abs=1e-2)
    assert len(set(integrals)) == 1
    assert integrals[0] == pytest.approx(np.pi / 2, rel=1e-4)
    assert jacobians.max() < 1e-7


def test_sub_communicators_solve_their_own_problems(mpirun):
    ranks, cells, centres, *errors = np.transpose(run(mpirun, 3, "inside_a_job"))
    assert ranks.tolist() == [2, 1, 2]
    assert cells.tolist() == [160, 1280, 160]
    assert centres == pytest.approx([1, 2, 1], rel=1e-4)
    assert np.max(errors) < 1e-6


def test_matrices_equal_those_of_mfems_forms(mpirun):
    assert serial("against_mfem") < 1e-12
    if mpirun.engine == "parmfem":
        assert run(mpirun, 3, "against_mfem") < 1e-12


def test_each_part_lists_the_attributes_of_the_whole_mesh(mpirun):
    assert run(mpirun, 3, "attributes") == [[[[1], [1, 2, 3, 4]]] * 2] * 3


def test_threads_do_not_oversubscribe_the_cores(mpirun):
    assert run(mpirun, 2, "threads") <= max(os.cpu_count(), 2)


def test_an_error_on_one_rank_is_raised_on_all(mpirun):
    words = [
        "far right",
        "NaN",
        "lies above",
        "positive",
        "far right",
        "far right",
        "outside",
        "No conv",
        "mine",
    ]
    for raised in run(mpirun, 3, "errors"):
        assert [kind for kind, _ in raised[:-1]] == ["InputError"] * 7 + ["ConvergenceError"]
        for (_, message), word in zip(raised, words, strict=True):
            assert word in message


def test_a_script_that_dies_on_one_rank_ends_the_job(mpirun):
    code = "import pyproxgal as pg; 1 / pg.engines.get_engine().rank; pg.disk(1)"
    done = mpirun(2, "-c", code, check=False)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_two_hundred_solves_do_not_grow_memory(mpirun):
    early, late = run(mpirun, 2, "memory")
    assert late - early < 3000


def test_example_36_reports_once_and_matches_the_serial_run(mpirun, tmp_path):
    arguments = [ROOT / "examples" / "ex36.py", "-o", "2", "-r", "2", "-no-vis", "--json"]
    assert mpirun(2, *arguments, tmp_path / "two").stdout.count("H1 error") == 1
    subprocess.run([sys.executable, *arguments, tmp_path / "one"], check=True, capture_output=True)
    one, two = (json.loads((tmp_path / name).read_text()) for name in ("one", "two"))
    assert (two["ranks"], two["engine"], two["dofs"]) == (2, mpirun.engine, one["dofs"])
    assert two["errors"] == pytest.approx(one["errors"], rel=1e-3)


def test_a_missing_hypre_is_named(mpirun, monkeypatch):
    monkeypatch.setenv("PYPROXGAL_HYPRE", "/nowhere/libHYPRE.so")
    done = mpirun(2, "-m", "pyproxgal", check=False)
    if mpirun.engine == "mpi":
        assert "apt-get install libhypre-dev" in done.stderr
    assert (done.returncode != 0) == (mpirun.engine == "mpi")
