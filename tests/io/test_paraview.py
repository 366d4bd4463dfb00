"""VTK reads the files, and evaluates its own cells between their corners."""

import os
from pathlib import Path
from xml.etree import ElementTree

import mfem
import numpy as np
import pytest
from measures import measure

import pyproxgal as pg
from pyproxgal.fem.functions import Function
from pyproxgal.io.paraview import save_paraview

if os.environ.get("CI") != "true":
    pytest.importorskip("vtkmodules")

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

DATA = Path(__file__).parent / "data"
WHEEL = Path(mfem.__file__).parent / "external" / "ser" / "data"
dome = lambda x: 0.3 - (x**2).sum(axis=0)


def series(folder):
    entries = ElementTree.parse(folder / "result.pvd").iter("DataSet")
    return {float(entry.get("timestep")): folder / entry.get("file") for entry in entries}


def read(path):
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def array(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def between_nodes(grid, name, dim):
    x, values = [], []
    for index in range(0, grid.GetNumberOfCells(), 1 + grid.GetNumberOfCells() // 500):
        cell = grid.GetCell(index)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), (0.21, 0.37, 0.13), point, weights)
        x.append(point[:dim])
        values.append(
            weights @ array(grid, name)[[cell.GetPointId(i) for i in range(len(weights))]]
        )
    return np.transpose(x), np.transpose(values)


@pytest.mark.parametrize(
    "name, size",
    [
        ("periodic-segment", "Length"),
        ("star-mixed-p2", "Area"),
        ("amr-quad", "Area"),
        ("fichera-mixed-p2", "Volume"),
        ("beam-wedge", "Volume"),
    ],
)
def test_vtk_finds_the_solution_between_the_nodes_and_positive_cells(name, size, tmp_path):
    if not WHEEL.is_dir():
        pytest.skip("this PyMFEM has no data folder")
    mesh = pg.read_mesh(WHEEL / f"{name}.mesh")
    data = dict(lower=-0.1, load=lambda x: np.sin(x[0]) - 3, reaction=1)
    result = pg.ObstacleProblem(mesh, 2, **data).solve()
    result.save_paraview(tmp_path / "new" / "folder")
    grid = read(series(tmp_path / "new" / "folder")[0])
    x, values = between_nodes(grid, "u", mesh.Dimension())
    assert np.abs(values - result.u(x)).mean() < 0.01 * np.ptp(values) + 1e-6
    assert array(grid, "u_tilde").min() >= -0.1
    gauge = vtkCellSizeFilter()
    gauge.SetInputData(grid)
    gauge.Update()
    sizes = vtk_to_numpy(gauge.GetOutput().GetCellData().GetArray(size))
    attributes = vtk_to_numpy(grid.GetCellData().GetArray("attribute"))
    volumes = [mesh.GetElementVolume(cell) for cell in range(mesh.GetNE())]
    assert sizes.min() > 0
    expected = np.bincount(mesh.GetAttributeArray(), volumes)
    assert np.bincount(attributes, sizes) == pytest.approx(expected, rel=0.005)


def test_a_design_has_a_density_within_0_and_1_and_a_displacement_of_three_components(tmp_path):
    design = pg.load(DATA / "compliance-v1.pg")
    design.save_paraview(tmp_path)
    grid = read(series(tmp_path)[0])
    x, values = vtk_to_numpy(grid.GetPoints().GetData()).T[:2], array(grid, "displacement").T
    assert values[:2] == pytest.approx(design.displacement(x), rel=1e-9) and not values[2].any()
    values = between_nodes(grid, "density", 2)[1]
    assert 0 <= values.min() < 0.5 < values.max() <= 1


def test_a_piece_is_plain_xml_and_reads_back_as_one_body(tmp_path):
    pg.ObstacleProblem(pg.rectangle(3, 2), lower=-1).solve().save_paraview(tmp_path)
    (piece,) = tmp_path.rglob("*.vtu")
    assert {a.get("format") for a in ElementTree.parse(piece).iter("DataArray")} == {"binary"}
    assert measure(pg.read_mesh(piece)) == pytest.approx(4)


def test_times_form_a_series_that_a_failed_step_leaves_whole(tmp_path):
    domain = pg.ObstacleProblem(pg.interval(2)).solve()._domain

    def save(time, values=None):
        constant = lambda points: np.full((4, points.size), time)
        fields = {"a<b": Function(domain, "a<b", 1, values or constant, 4)}
        save_paraview(domain, fields, tmp_path, None, time)

    def check(times):
        assert list(series(tmp_path)) == times
        for time, path in series(tmp_path).items():
            assert (array(read(path), "a<b") == time).all()

    times = [-0.5, 1e-7, 0.1 + 0.2, 2.0, 1e22]
    for time in times:
        save(time)
    with pytest.raises(ZeroDivisionError):
        save(1e23, lambda points: 1 / 0)
    check(times)
    save(0.25)
    check([-0.5, 1e-7, 0.25])


def test_cycles_form_a_series_and_a_new_run_replaces_the_later_ones(tmp_path):
    problem = pg.ObstacleProblem(pg.disk(), lower=dome)
    result = problem.solve(callback=lambda record: record.result.save_paraview(tmp_path, record.k))
    files = series(tmp_path)
    assert list(files) == [record.k for record in result.history]
    assert np.abs(array(read(files[1]), "u") - array(read(files[3]), "u")).max() > 1e-3
    result.save_paraview(tmp_path, 2)
    assert list(series(tmp_path)) == [1, 2]


def test_bad_arguments_are_refused(tmp_path):
    result = pg.load(DATA / "obstacle-v1.pg")
    (tmp_path / "file").touch()
    for arguments in [(tmp_path / "file",), (None,), (tmp_path, -1), (tmp_path, 0.5)]:
        with pytest.raises(pg.InputError):
            result.save_paraview(*arguments)


def test_the_pieces_of_all_ranks_make_the_whole(mpirun, tmp_path):
    script = """if True:
        import pyproxgal as pg
        problem = pg.ObstacleProblem(pg.rectangle(2, 1), 2, load=-9, lower=-0.2)
        problem.solve().save_paraview("out", 7)  # one rank has no cell
    """
    mpirun(3, "-c", script, cwd=tmp_path)
    grid = read(series(tmp_path / "out")[7])
    x = vtk_to_numpy(grid.GetPoints().GetData()).T[:2]
    serial = pg.ObstacleProblem(pg.rectangle(2, 1), 2, load=-9, lower=-0.2).solve()
    assert grid.GetBounds()[:4] == pytest.approx((0, 1, 0, 1))
    assert array(grid, "u") == pytest.approx(serial.u(x), abs=1e-6)
