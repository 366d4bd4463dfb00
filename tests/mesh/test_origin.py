"""Adaptive refinement starts from a generated mesh's coarse origin only while that is the same."""

import pytest

import pyproxgal as pg
from pyproxgal.mesh.distribute import nurbs_origin


def stretch(mesh):
    mesh.GetNodes().GetDataArray()[:] *= 2


@pytest.mark.parametrize(
    "change",
    [
        stretch,
        lambda mesh: mesh.SetAttribute(3, 2),
        lambda mesh: mesh.SetBdrAttribute(3, 2),
        lambda mesh: mesh.UniformRefinement(),
    ],
)
def test_a_changed_disk_is_its_own_origin(change):
    mesh = pg.disk(2)
    coarse, refinements = nurbs_origin(mesh)
    assert (coarse.GetNE(), refinements) == (5, 2)
    change(mesh)
    copy, refinements = nurbs_origin(mesh)
    assert (copy.GetNE(), refinements) == (mesh.GetNE(), 0)


def test_a_disk_that_was_given_other_nodes_adapts_with_them():
    mesh = pg.disk(2)
    mesh.SetCurvature(3)
    stretch(mesh)
    result = pg.ObstacleProblem(mesh, load=1).solve_adaptive(max_dofs=600)
    assert result.u([0, 0]) == pytest.approx(1, abs=1e-3)
