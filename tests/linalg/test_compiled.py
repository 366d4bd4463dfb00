"""Kernels are compiled once, and no state of the cache can break a run."""

import os
import subprocess
import sys

import numpy as np
import pytest
from exact import ROOT

from pyproxgal.linalg import compiled


def roots(size, scale, x, y):
    for i in range(size):
        y[i] = scale * np.sqrt(max(x[i], 0))
    return size + 1


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """The kernels compiled so far, with an empty cache in tmp_path."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    calls, original = [], compiled._compile
    monkeypatch.setattr(compiled, "_compile", lambda *a: calls.append(a) or original(*a))
    return calls


def check_a_new_kernel(kind=np.float64):
    y = np.zeros(3)
    assert compiled.Kernel(roots)(3, 0.5, np.array([4, -1, 9], kind), y) == 4
    assert y.tolist() == [1, 0, 1.5]


def test_a_kernel_is_compiled_once_for_each_type_and_again_if_its_file_is_damaged(
    compilations, tmp_path
):
    check_a_new_kernel()
    check_a_new_kernel()
    assert len(compilations) == 1
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(file.read_bytes()[:-100])
    check_a_new_kernel()
    check_a_new_kernel()
    assert len(compilations) == 2
    check_a_new_kernel(np.int32)
    assert len(compilations) == 3


def test_a_read_only_install_uses_the_home_cache_or_none(compilations, monkeypatch, tmp_path):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    (tmp_path / "compiled.py").touch()
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "compiled.py"))
    for home, total in (("home", 1), ("__pycache__", 3)):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / home))
        check_a_new_kernel()
        check_a_new_kernel()
        assert len(compilations) == total


def test_a_kernel_that_needs_numbas_runtime_still_runs(compilations, tmp_path):
    assert compiled.Kernel(lambda size: np.zeros(size).size)(5) == 5
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_small_problem_compiles_nothing(tmp_path):
    script = (
        "import pyproxgal as pg;"
        "pg.ObstacleProblem(pg.disk(4), lower=lambda x: 0.3 - x[0]**2 - x[1]**2).solve()"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=ROOT, check=True)
    assert not list(tmp_path.rglob("*.kernel"))
