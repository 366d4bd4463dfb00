"""Meshes from arrays."""

import numpy as np
import pytest
from measures import measure, moments, volume

import pyproxgal as pg

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [[0, 1, 2], [0, 2, 3]]
CUBE = [[*xy, z] for z in (0, 1) for xy in SQUARE]
paraboloid = lambda x: (x**2).sum(axis=0)


@pytest.mark.parametrize(
    ("points", "cells", "size"),
    [
        ([0, 3, 1], [[0, 2], [1, 2]], 3),
        ([[0, 5], [0, 7]], [[0, 1]], 2),
        (SQUARE, np.array([[0.0, 3, 2, 1]]), 1),
        ([*SQUARE, [2, 0]], [[1, 2, 4], [0, 1, 2, 3]], 1.5),
        (CUBE, [[4, 5, 6, 7]], 1),
        (CUBE, [[0, 3, 1, 4]], 1 / 6),
        (CUBE, [[0, 3, 1, 4, 7, 5]], 1 / 2),
        (CUBE, np.arange(8, dtype=np.uint8)[None], 1),
        ([*SQUARE, [0.5, -0.3], [1, 0.5], [0.5, 1], [0, 0.5]], [range(8)], 1.2),
    ],
)
def test_the_cells_shapes_follow_from_the_arrays(points, cells, size):
    assert volume(pg.make_mesh(points, cells, refine=1)) == pytest.approx(size)


@pytest.mark.parametrize("seed", range(4))
def test_numbering_orientation_and_unused_points_do_not_change_the_solution(seed):
    from scipy.spatial import Delaunay

    random = np.random.default_rng(seed)
    dim = 2 + seed % 2
    points = np.vstack([SQUARE if dim == 2 else CUBE, random.uniform(0.2, 0.8, (6, dim))])
    cells = random.permuted(Delaunay(points).simplices, axis=1)
    places = random.permutation(2 * len(points))[: len(points)]
    scattered = np.full((2 * len(points), dim), np.nan)
    scattered[places] = points
    attributes = random.integers(1, 9, len(cells))
    given = scattered.copy()
    mesh = pg.make_mesh(given, places[cells], attributes)
    np.testing.assert_array_equal(given, scattered)
    np.testing.assert_array_equal(mesh.GetVertexArray(), scattered[np.sort(places)])
    found = moments(mesh)
    np.testing.assert_allclose(found[:, 1:] / found[:, :1], points[cells].mean(axis=1))
    assert mesh.GetAttributeArray().tolist() == attributes.tolist()
    assert measure(mesh, 1) == pytest.approx(2 * dim)
    result = pg.ObstacleProblem(mesh, 2, load=-2 * dim, lower=-1, dirichlet=paraboloid).solve()
    assert result.u.l2_error(paraboloid) < 1e-5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SQUARE,), "give points and cells"),
        (("square.msh",), "read_mesh"),
        ((np.transpose(SQUARE), HALVES), r"shape \(n, dim\)"),
        (([[0, 0], [1], [0, 1]], HALVES), "rows of one length"),
        ((np.array(SQUARE) * 1j, HALVES), "real numbers"),
        (([[0, 0], [1, 0], [1, np.inf], [0, 1]], HALVES), "infinite"),
        ((SQUARE, []), "at least one row"),
        ((SQUARE, [0, 1, 2]), r"shape \(m, corners\)"),
        ((SQUARE, np.add(HALVES, 1)), "index 4.*subtract 1"),
        ((SQUARE, [[0, 1, -1]]), "index -1"),
        ((SQUARE, [[0, 1, 2.5]]), "must be integers"),
        ((SQUARE, [[0, 1, 2, 3, 0]]), "has 5 points"),
        ((SQUARE, [[0, 1, 1]]), "cell 0 is degenerate"),
        ((SQUARE, [[0, 1, 3, 2]]), "tangled"),
        ((SQUARE, [[0, 1, 2], [0, 1, 3]]), "overlaps"),
        ((CUBE, [[0, 1, 6]]), "surface"),
        ((CUBE, [[0, 1, 2, 3, 4]]), "pyramids"),
        ((SQUARE, HALVES, [1]), r"shape \(2,\)"),
        ((SQUARE, HALVES, [0, 1]), "count from 1"),
        ((SQUARE, HALVES, None, -1), "refine"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.make_mesh(*arguments)
