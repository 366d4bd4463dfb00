"""On many points a function is called piece by piece, with the same outcome as in one call."""

import numpy as np
import pytest

import pyproxgal as pg
from pyproxgal.mesh import callables


@pytest.fixture
def u(monkeypatch):
    field = pg.ObstacleProblem(pg.rectangle(3, 3), dirichlet=lambda x: x[0]).solve().u
    monkeypatch.setattr(callables, "_PIECE", 7)
    return field


def test_pieces_cover_all_points(u):
    sizes = []
    assert u.l2_error(lambda x: sizes.append(x.shape[1]) or x[0] + x[1]) == pytest.approx(3**-0.5)
    assert max(sizes) <= 8
    assert u.h1_error(lambda x: x[0], lambda x: (1, x[1])) == pytest.approx(3**-0.5)


def test_a_function_for_one_point_is_still_found_out(u):
    assert u.l2_error(lambda x: x[0] + np.linalg.norm(x)) == pytest.approx((2 / 3) ** 0.5)


def test_a_failure_is_still_explained(u):
    with pytest.raises(pg.InputError, match=r"exact failed.*IndexError"):
        u.l2_error(lambda x: x[2])
