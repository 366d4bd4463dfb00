"""Other formats come through meshio, with their labels, or are refused with the reason."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from measures import measure, moments, samples, volume

import pyproxgal as pg

if os.environ.get("CI") != "true":
    pytest.importorskip("meshio")

import meshio

GMSH = Path(__file__).parent / "meshfiles"
POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2.5, 0, 0]])
CELLS = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]]), ("line", [[3, 0]])]
MOMENTS = [[1, 0.5, 0.5], [0.75, 1.125, 0.25]]

MEDIT = """# by hand
MeshVersionFormatted
1
Dimension 2
Vertices 5
0 0 0  1 0 0  1 1 0  0 1 0  2.5 0 0
Quadrilaterals 1
1 2 3 4 4
Triangles
1
2 5 3 2
Edges 1
4 1 8
RequiredEdges 1 1
End
"""
ABAQUS = """*Heading
** Träger
*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
7, 2.5, 0
*Element, type=CPE4R
1, 1, 2, 3, 4
*ELEMENT, ELSET=tip, TYPE=dc2d3
2, 2, 7, 3
*Elset, elset=all, generate
1, 2, 1
*Nset, nset=wall
1, 4
"""
NASTRAN = """GRID,1,,0.,0.,0.
GRID,2,,1.,0.,0.
GRID,3,,1.,1.,0.
GRID,4,,0.,1.,0.
GRID,5,,2.5,0.,0.
CQUAD4,1,4,1,2,3,4
CTRIA3,2,2,2,5,3
CROD,3,8,4,1
ENDDATA
"""


def check_labelled(mesh):
    np.testing.assert_allclose(moments(mesh), MOMENTS)
    assert mesh.GetAttributeArray().tolist() == [4, 2]
    assert mesh.GetBdrAttributeArray().tolist() == [8, 9, 9, 9, 9]


@pytest.mark.parametrize(("name", "text"), [("a.mesh", MEDIT), ("a", NASTRAN)])
def test_text_formats_are_known_by_their_content_however_they_were_saved(tmp_path, name, text):
    (tmp_path / name).write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    check_labelled(pg.read_mesh(tmp_path / name))


def test_xdmf_with_its_data_in_a_second_file(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
    meshio.Mesh(POINTS, cells, cell_data={"name_to_read": [[3, 5]]}).write(tmp_path / "a.xdmf")
    mesh = pg.read_mesh(tmp_path / "a.xdmf")
    assert (volume(mesh, 3), volume(mesh, 5)) == pytest.approx((0.5, 0.5))


def test_the_sets_of_an_included_abaqus_file_name_regions_and_boundary_parts(tmp_path):
    (tmp_path / "mesh.inp").write_bytes(ABAQUS.encode("cp1252"))
    (tmp_path / "job.inp").write_text("*INCLUDE, INPUT=mesh.inp\n*Step\n")
    mesh = pg.read_mesh(tmp_path / "job.inp")
    np.testing.assert_allclose(moments(mesh), MOMENTS)
    sizes = volume(mesh, "tip"), volume(mesh, "all"), measure(mesh, "wall")
    assert sizes == pytest.approx((0.75, 1.75, 1))


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_exodus_blocks_keep_their_numbers_and_names(tmp_path):
    import netCDF4

    meshio.Mesh(POINTS, CELLS[:2], point_sets={"wall": np.array([0, 3])}).write(tmp_path / "a.exo")
    with netCDF4.Dataset(tmp_path / "a.exo", "a") as file:
        file["eb_prop1"][:] = [20, 10]
        names = file.createVariable("eb_names", "S1", ("num_el_blk", "len_string"))
        names[1, :3] = np.frombuffer(b"tip", "S1")
    mesh = pg.read_mesh(tmp_path / "a.exo")
    sizes = volume(mesh, 20), volume(mesh, "tip"), measure(mesh, "wall")
    assert sizes == pytest.approx((1, 0.75, 1))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.mesh", MEDIT.replace("2 5 3 2", "2 6 3 2"), "index 5 is out of range"),
        ("a.mesh", MEDIT.replace("Edges 1\n4", "Edgy 1\n4"), "meshio cannot read.*Edgy"),
        ("a.bdf", "BEGIN BULK\n", "ENDDATA is missing"),
        ("a.bdf", "CORD2R,1\n" + NASTRAN, "ignore CORD2"),
        ("a.inp", ABAQUS + "*Node\n9, 5, 5\n", "one .NODE section"),
        ("a.inp", ABAQUS + "*Instance, part=a\n1, 0, 0\n*End Instance\n", "does not move"),
        ("a.step", "ISO-10303-21;\n", "unknown format"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_meshio_fails_on_or_would_misread_is_refused(tmp_path, capfd, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(pg.InputError, match=f"{name}: .*{cause}"):
        pg.read_mesh(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "text"), [("a.mesh", MEDIT), ("a.exo", "CDF\1")])
def test_without_meshio_the_error_names_the_extra(tmp_path, monkeypatch, name, text):
    monkeypatch.setitem(sys.modules, "meshio", None)
    (tmp_path / name).write_text(text)
    with pytest.raises(pg.InputError, match=r"pip install 'pyproxgal\[meshio\]'"):
        pg.read_mesh(tmp_path / name)


def test_a_mesh_of_meshio_keeps_its_labels():
    mesh = meshio.Mesh(POINTS, CELLS, cell_data={"medit:ref": [[4], [2], [8]]})
    check_labelled(pg.make_mesh(mesh))
    mesh.field_data, mesh.cell_sets = {"wall": np.array([8, 1])}, {"wall": [[], [], [0]]}
    check_labelled(pg.make_mesh(mesh))
    assert measure(pg.make_mesh(mesh), "wall") == pytest.approx(1)
    with pytest.raises(pg.InputError, match="Pass it alone"):
        pg.make_mesh(mesh, attributes=1)


@pytest.mark.parametrize("name", ["hex-4.1-incomplete", "hex-4.1-text", "wedge-2.2-binary"])
def test_high_order_cells_that_meshio_took_from_gmsh(tmp_path, name):
    """meshio puts some into VTK's order, and leaves the others as they are."""
    (tmp_path / "a.msh").write_bytes(gzip.decompress((GMSH / f"cube-{name}.msh.gz").read_bytes()))
    mesh = pg.make_mesh(meshio.read(tmp_path / "a.msh", "gmsh"))
    for i in range(mesh.GetNE()):
        cell = mesh.GetElementTransformation(i)
        for _ in samples(cell, 4):
            assert cell.Weight() == pytest.approx(0.5 if "hex" in name else 1)
    assert (measure(mesh, "floor"), measure(mesh, "all")) == pytest.approx((1, 6))
    assert (volume(mesh, "steel"), volume(mesh, 2)) == pytest.approx((1, 1))


def test_a_vtu_file_with_wedges_in_the_order_of_gmsh(tmp_path):
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 2], [1, 0, 2], [0, 1, 2]])
    pairs = np.array([list(map(int, "000112334001")), list(map(int, "123245455455"))]).T
    points = np.vstack([corners, corners[pairs].mean(axis=1)])
    meshio.Mesh(points, [("wedge18", [range(18)])]).write(tmp_path / "a.vtu")
    np.testing.assert_allclose(moments(pg.read_mesh(tmp_path / "a.vtu")), [[1, 1 / 3, 1 / 3, 1]])
