"""What VTK's own writers write is read as the mesh that VTK sees."""

import os

import numpy as np
import pytest
from measures import moments

import pyproxgal as pg

if os.environ.get("CI") != "true":
    pytest.importorskip("vtkmodules")

from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import reference, vtkBitArray, vtkPoints, vtkStringArray
from vtkmodules.vtkFiltersSources import vtkPlaneSource
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLDataSetWriter

WAYS = ["legacy text", "legacy binary", "legacy 4.2", "xml"]


def written_and_read(grid, way, folder):
    writer = vtkXMLDataSetWriter() if way == "xml" else vtkDataSetWriter()
    if way != "xml":
        writer.SetFileType(2 if "binary" in way else 1)
        writer.SetFileVersion(42 if "4.2" in way else 51)
    writer.SetInputData(grid)
    writer.SetFileName(str(folder / "grid"))
    writer.Write()
    return pg.read_mesh(folder / "grid")


def as_points(x):
    points = vtkPoints()
    points.SetData(numpy_to_vtk(np.array(x, float), deep=True))
    return points


def image():
    grid = model.vtkImageData(origin=(1, 2, 3), spacing=(0.5, 1, 2))
    grid.SetExtent(2, 5, 0, 2, 0, 1)
    return grid


def rectilinear():
    grid = model.vtkRectilinearGrid(dimensions=(3, 1, 4))
    axes = (numpy_to_vtk(np.array(x, float), deep=True) for x in ([0, 1, 3], [7], [5, 4, 2, 1]))
    grid.x_coordinates, grid.y_coordinates, grid.z_coordinates = axes
    return grid


def structured():
    grid = model.vtkStructuredGrid()
    grid.SetDimensions(3, 2, 1)
    grid.SetPoints(as_points([(x + y, 2 * y, 0) for y in (0, 1) for x in (0, 1, 3)]))
    return grid


def polygons():
    plane = vtkPlaneSource(x_resolution=2, y_resolution=3)
    plane.Update()
    return plane.GetOutput()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("make", [image, rectilinear, structured, polygons])
def test_each_kind_of_data_set_with_text_and_bits_among_its_data(make, way, tmp_path):
    grid = make()
    count = grid.GetNumberOfCells()
    texts, bits = vtkStringArray(name="note"), vtkBitArray(name="flag")
    for cell in range(count):
        texts.InsertNextValue(["", "POINTS 2 float\n", "x" * 100][cell % 3])
        bits.InsertNextValue(cell % 2)
    materials = numpy_to_vtk(np.arange(1, count + 1), deep=True)
    materials.SetName("material")
    for array in (texts, bits, materials):
        grid.GetCellData().AddArray(array)
    grid.GetFieldData().AddArray(texts)
    mesh = written_and_read(grid, way, tmp_path)
    boxes = np.array([grid.GetCell(cell).GetBounds() for cell in range(count)]).reshape(-1, 3, 2)
    centres = boxes.mean(axis=2)[:, np.ptp(boxes[0], axis=1) > 0]
    found = moments(mesh)
    np.testing.assert_allclose(found[:, 1:] / found[:, :1], centres, atol=1e-6)
    assert mesh.GetAttributeArray().tolist() == list(range(1, count + 1))


@pytest.mark.parametrize("way", ["legacy binary", "xml"])
@pytest.mark.parametrize("kind", ["Quad", "Hexahedron", "Wedge"])
def test_a_bent_cell_with_nodes_on_its_edges_only_has_the_shape_that_vtk_gives_it(
    kind, way, tmp_path
):
    cell = getattr(model, f"vtkQuadratic{kind}")()
    size, dim = cell.GetNumberOfPoints(), cell.GetCellDimension()
    x = np.reshape(cell.GetParametricCoords(), (size, 3)).copy()
    x[:, :dim] += np.random.default_rng(0).uniform(-0.05, 0.05, (size, dim))
    grid = model.vtkUnstructuredGrid()
    grid.SetPoints(as_points(x))
    grid.InsertNextCell(cell.GetCellType(), size, range(size))
    mesh = written_and_read(grid, way, tmp_path)
    ours, theirs, place = pg.mfem.IntegrationPoint(), [0.0] * 3, (0.2, 0.2, 0.7)
    ours.Set3(*place)
    grid.GetCell(0).EvaluateLocation(reference(0), place, theirs, [0.0] * size)
    assert mesh.GetElementTransformation(0).Transform(ours) == pytest.approx(theirs[:dim])
