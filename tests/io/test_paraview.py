"""VTK reads the files, and evaluates its own Lagrange cells between their nodes."""

import os
from pathlib import Path
from xml.etree import ElementTree

import mfem
import numpy as np
import pytest

import pyproxgal as pg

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
    return {int(entry.get("timestep")): folder / entry.get("file") for entry in entries}


def read(path):
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def array(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def between_nodes(grid, name, dim):
    x, values = [], []
    for index in range(grid.GetNumberOfCells()):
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
    for field in ("u", "multiplier"):
        x, values = between_nodes(grid, field, mesh.Dimension())
        assert values == pytest.approx(getattr(result, field)(x), abs=1e-9)
    assert array(grid, "u_tilde").min() >= -0.1
    attributes = vtk_to_numpy(grid.GetCellData().GetArray("attribute"))
    assert sorted(attributes) == sorted(mesh.GetAttributeArray())
    measure = vtkCellSizeFilter()
    measure.SetInputData(grid)
    measure.Update()
    sizes = vtk_to_numpy(measure.GetOutput().GetCellData().GetArray(size))
    volumes = [mesh.GetElementVolume(cell) for cell in range(mesh.GetNE())]
    assert np.sort(sizes) == pytest.approx(np.sort(volumes), rel=0.05)


def test_a_design_has_its_density_and_a_displacement_of_three_components(tmp_path):
    design = pg.load(DATA / "compliance-v1.pg")
    design.save_paraview(tmp_path)
    grid = read(series(tmp_path)[0])
    x, values = between_nodes(grid, "displacement", 2)
    assert values[:2] == pytest.approx(design.displacement(x), rel=1e-9) and not values[2].any()
    assert 0 <= array(grid, "density").min() < 0.5 < array(grid, "density").max() <= 1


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
    x, values = between_nodes(grid, "u", 2)
    serial = pg.ObstacleProblem(pg.rectangle(2, 1), 2, load=-9, lower=-0.2).solve()
    assert len(values) == 2 and values == pytest.approx(serial.u(x), abs=1e-6)
