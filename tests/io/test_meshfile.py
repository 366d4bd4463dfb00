"""Good files, in every format and however they were saved, give the right mesh."""

import base64
import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from measures import measure, moments, samples, volume

from pyproxgal.engines.runtime import mfem
from pyproxgal.errors import InputError
from pyproxgal.io.meshfile import read_mesh
from pyproxgal.mesh.names import boundary_names

OURS = Path(__file__).parents[2] / "meshes"
GMSH = Path(__file__).parent / "meshfiles"
WHEEL = Path(mfem.__file__).parent / "external/ser/data"
needs_wheel = pytest.mark.skipif(not WHEEL.is_dir(), reason="this PyMFEM has no sample meshes")


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "mesh"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mesh(path, **options)

    return read_content


@pytest.fixture
def printed(tmp_path):
    def text_of(mesh):
        mesh.Print(str(tmp_path / "printed"), 17)
        return (tmp_path / "printed").read_text()

    return text_of


@pytest.mark.parametrize(
    ("name", "size", "parts"),
    [
        ("beam.mesh", 3, {"left": 1, "right": 1, "bottom": 3, "top": 3}),
        ("l-shape.mesh", 3, dict(left=2, right=1, bottom=1, top=2, notch=2, outer=6)),
        ("disk.mesh", np.pi, {}),
        ("plate-with-hole.msh", 4 - 0.16 * np.pi, {"outer": 8, "hole": 0.8 * np.pi}),
        ("bracket.msh", 1.75, {"wall": 2, "top": 2, "tip": 0.5, "free": 7}),
    ],
)
def test_our_meshes_have_their_size_and_named_parts(name, size, parts):
    mesh = read_mesh(OURS / name)
    assert mesh.SpaceDimension() == mesh.Dimension()
    assert volume(mesh) == pytest.approx(size, rel=1e-4)
    assert {p: measure(mesh, p) for p in boundary_names(mesh)} == pytest.approx(parts, rel=1e-3)


def test_refinement_keeps_the_names():
    mesh = read_mesh(str(OURS / "l-shape.mesh"), refine=2)
    assert mesh.GetNE() == 48
    assert measure(mesh, "notch") == pytest.approx(2)


@pytest.mark.parametrize("name", ["plate-with-hole.msh", "bracket.msh"])
def test_simplices_are_ready_for_bisection(name):
    ours, theirs = read_mesh(OURS / name), mfem.Mesh(str(OURS / name), 1, 1)
    for mesh in (ours, theirs):
        for _ in range(2):
            mesh.GeneralRefinement(mfem.intArray([0, 5]))
    assert ours.Conforming()
    np.testing.assert_allclose(moments(ours, 2), moments(theirs, 2), atol=1e-13)


@needs_wheel
@pytest.mark.parametrize(
    "name",
    """compass.mesh escher-p3.mesh fichera-mixed-p2.mesh fichera-q2.mesh star-q3.mesh
    toroid-wedge.mesh periodic-square.mesh periodic-segment.mesh inline-wedge.mesh amr-quad.mesh
    square-disc-nurbs-patch.mesh periodic-annulus-sector.msh compass.msh beam-wedge.vtk
    fichera-mixed-p2.vtk escher-p2.vtk star-mixed-p2.vtk""".split(),  # noqa: SIM905
)
def test_the_mesh_is_the_one_that_mfem_reads(name):
    ours, theirs = read_mesh(WHEEL / name), mfem.Mesh(str(WHEEL / name), 1, 1)
    np.testing.assert_allclose(moments(ours, 3), moments(theirs, 3), atol=1e-10)
    assert ours.GetNV() == theirs.GetNV()
    assert ours.GetAttributeArray().tolist() == theirs.GetAttributeArray().tolist()
    assert ours.GetBdrAttributeArray().tolist() == theirs.GetBdrAttributeArray().tolist()
    assert boundary_names(ours) == boundary_names(theirs)


@needs_wheel
def test_a_nurbs_spacing_formula_that_cannot_be_halved_does_not_stop_refinement():
    coarse, fine = (read_mesh(WHEEL / "square-nurbs-pw.mesh", refine) for refine in (0, 1))
    assert fine.GetNE() == 4 * coarse.GetNE()


@pytest.mark.parametrize("path", sorted(GMSH.glob("*.msh.gz")), ids=lambda path: path.name)
def test_high_order_nodes_from_gmsh_land_in_their_places(path):
    mesh = read_mesh(path)
    # The cells are straight, so one misplaced node would make a Jacobian vary.
    for i in range(mesh.GetNE()):
        cell = mesh.GetElementTransformation(i)
        for _ in samples(cell, 4):
            assert cell.Weight() == pytest.approx(0.5 if "hex" in path.name else 1)
    assert moments(mesh).sum(axis=0) == pytest.approx([1, 0.5, 0.5, 0.5])
    # Every cell is in two physical groups, and so is the floor.
    assert (measure(mesh, "floor"), measure(mesh, "all")) == pytest.approx((1, 6))
    assert (measure(mesh, 7), measure(mesh, 8)) == pytest.approx((1, 6))
    assert [volume(mesh, region) for region in ("steel", "body", 1, 2)] == pytest.approx([1] * 4)


def gmsh_square(elements, names=()):
    """The unit square's corners are the nodes 10, 20, 30 and 40; node 5 is in no cell."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    lines += ["$PhysicalNames", str(len(names)), *names, "$EndPhysicalNames"]
    lines += ["$Nodes", "5", "40 0 1 0", "10 0 0 0", "5 9 9 9", "20 1 0 0", "30 1 1 0", "$EndNodes"]
    rows = [f"{i + 1} {row}" for i, row in enumerate(elements)]
    return "\n".join([*lines, "$Elements", str(len(rows)), *rows, "$EndElements\n"])


def test_without_physical_groups_the_boundary_is_the_outside_only(read):
    point, diagonal = "15 2 0 1 5", "1 2 0 3 10 30"
    mesh = read(gmsh_square([point, diagonal, "2 2 0 1 10 20 30", "2 0 10 30 40"]))
    assert (mesh.SpaceDimension(), mesh.GetNV(), mesh.GetNE()) == (2, 4, 2)
    assert mesh.bdr_attributes.ToList() == mesh.attributes.ToList() == [1]
    assert measure(mesh) == pytest.approx(4)


def test_the_boundary_outside_every_group_gets_the_next_attribute(read):
    mesh = read(gmsh_square(["1 2 6 1 10 20", "3 2 1 1 10 20 30 40"], ['1 6 "in let"']))
    assert mesh.GetBdrAttributeArray().tolist() == [6, 7, 7, 7]
    assert boundary_names(mesh) == {"in let": [6]}


def test_partly_overlapping_groups_each_cover_their_own_faces(read):
    lines = ["1 2 1 1 10 20", "1 2 1 1 20 30", "1 2 2 1 30 20", "1 2 2 1 30 40", "1 2 2 1 40 10"]
    mesh = read(gmsh_square([*lines, "3 2 1 1 10 20 30 40"], ['1 1 "a"', '1 2 "b"']))
    assert (measure(mesh, "a"), measure(mesh, "b"), measure(mesh)) == pytest.approx((2, 3, 4))


def test_groups_that_coincide_leave_their_numbers_to_no_other_face(read):
    mesh = read(gmsh_square(["1 2 1 1 10 20", "1 2 2 1 10 20", "3 2 1 1 10 20 30 40"]))
    assert [measure(mesh, part) for part in (1, 2, 3)] == pytest.approx([1, 1, 3])


SQUARE = gmsh_square(["1 2 6 1 10 20", "3 2 4 1 10 20 30 40"], ['1 6 "in let"'])
GMSH_VARIANTS = {
    "comments first": "$Comments\nfor $5\n$EndComments\n" + SQUARE,
    "a long version": SQUARE.replace("2.2 0", "2.200000 0"),
    "a word after a name": SQUARE.replace('let"', 'let" wall'),
    "names with no dimension": SQUARE.replace("2.2 0", "2 0").replace('1 6 "', '6 "'),
    "the plane y = 3": re.sub(r"(?m)^(\d+ \d) (\d) 0$", r"\1 3 \2", SQUARE),
    "the plane x = 0": re.sub(r"(?m)^(\d+) (\d \d) 0$", r"\1 0 \2", SQUARE),
    "a curve of an unsaved surface": gmsh_square(
        ["1 2 6 1 10 20", "1 2 6 1 30 5", "3 2 4 1 10 20 30 40"], ['1 6 "in let"']
    ),
    "format 1": "$NOD\n4\n10 0 0 0\n20 1 0 0\n30 1 1 0\n40 0 1 0\n$ENDNOD\n"
    "$ELM\n2\n1 1 6 9 2 10 20\n2 3 4 9 4 10 20 30 40\n$ENDELM\n",
}


@pytest.mark.parametrize("variant", GMSH_VARIANTS)
def test_variants_of_gmsh(read, variant):
    assert GMSH_VARIANTS[variant] != SQUARE
    mesh = read(GMSH_VARIANTS[variant])
    np.testing.assert_allclose(moments(mesh), [[1, 0.5, 0.5]])
    assert mesh.GetAttributeArray().tolist() == [4]
    assert mesh.GetBdrAttributeArray().tolist() == [6, 7, 7, 7]
    assert boundary_names(mesh) == ({} if variant == "format 1" else {"in let": [6]})


def test_a_labelled_curve_across_the_cells_is_refused(read):
    with pytest.raises(InputError, match=r"near \(0.5, 0.5\) lies in the mesh but is not a face"):
        read(gmsh_square(["1 2 6 1 10 30", "3 2 4 1 10 20 30 40"]))


@pytest.mark.parametrize("second", ["10 40 30", "10 30 40"])
def test_clockwise_cells_that_do_not_overlap_are_turned_in_silence(read, capfd, second):
    mesh = read(gmsh_square(["2 2 1 1 10 30 20", f"2 2 1 1 {second}"]))
    np.testing.assert_allclose(moments(mesh), [[1 / 2, 1 / 3, 1 / 6], [1 / 2, 1 / 6, 1 / 3]])
    assert capfd.readouterr() == ("", "")


def curved(cell, order=3, sign=1):
    """A bent Cartesian mesh; mirrored, and so wholly clockwise, if `sign` is −1."""
    if cell == "SEGMENT":
        mesh = mfem.Mesh.MakeCartesian1D(3)
    elif cell in ("TRIANGLE", "QUADRILATERAL"):
        mesh = mfem.Mesh.MakeCartesian2D(2, 2, getattr(mfem.Element, cell))
    else:
        mesh = mfem.Mesh.MakeCartesian3D(2, 1, 1, getattr(mfem.Element, cell))
    mesh.SetCurvature(order)
    x = mesh.GetNodes().GetDataArray().reshape(-1, mesh.Dimension())
    x += 0.1 * np.sin(2 * np.roll(x, 1, axis=1) + x)
    x[:, 0] *= sign
    return mesh


CELLS = ["SEGMENT", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "WEDGE", "HEXAHEDRON"]


@pytest.mark.parametrize("cell", CELLS)
def test_a_mirrored_curved_mesh_is_turned_over(read, printed, cell):
    expected = moments(curved(cell), 11)
    expected[:, 1] *= -1
    mesh = read(printed(curved(cell, sign=-1)))
    np.testing.assert_allclose(moments(mesh, 11), expected, atol=1e-12)


@pytest.mark.parametrize("cell", CELLS)
def test_high_order_paraview_output_is_joined_into_the_mesh_it_came_from(tmp_path, cell):
    original = curved(cell, 4)
    collection = mfem.ParaViewDataCollection("picture", original)
    collection.SetPrefixPath(str(tmp_path))
    collection.SetHighOrderOutput(True)
    collection.SetLevelsOfDetail(4)
    collection.SetCycle(0)
    collection.Save()
    mesh = read_mesh(next(tmp_path.rglob("*.vtu")))
    assert (mesh.GetNV(), mesh.GetNBE()) == (original.GetNV(), original.GetNBE())
    np.testing.assert_allclose(moments(mesh, 14), moments(original, 14), atol=1e-10)


@pytest.mark.parametrize("kind", ["straight", "curved", "nonconforming", "curved nonconforming"])
def test_a_plane_mesh_with_three_coordinates_is_two_dimensional(read, printed, kind):
    mesh = mfem.Mesh.MakeCartesian2D(2, 1, mfem.Element.QUADRILATERAL)
    if "nonconforming" in kind:
        mesh.GeneralRefinement(mfem.intArray([0]))
    if "curved" in kind:
        mesh.SetCurvature(2, False, 3)
        text = printed(mesh)
    else:
        head, _, tail = printed(mesh).rpartition("\n6\n2\n")
        rows = [row + " 0" * (row.count(" ") == 1) for row in tail.split("\n")]
        text = head + "\n6\n3\n" + "\n".join(rows)
    flat = read(text)
    assert flat.SpaceDimension() == 2
    assert moments(flat).sum(axis=0) == pytest.approx([1, 0.5, 0.5])


# A square and a triangle beside it, and one boundary segment.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2.5, 0, 0]])
CONNECTIVITY, OFFSETS = [0, 1, 2, 3, 1, 4, 2, 3, 0], [4, 7, 9]
TYPES, MATERIALS = [9, 5, 3], [4, 2, 8]


def check_square_and_triangle(mesh):
    np.testing.assert_allclose(moments(mesh), [[1, 0.5, 0.5], [0.75, 1.125, 0.25]])
    assert mesh.GetAttributeArray().tolist() == [4, 2]
    assert mesh.GetBdrAttributeArray().tolist() == [8, 9, 9, 9, 9]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["3.0", "5.1"])
def test_legacy_vtk(read, version, binary):
    def array(head, values, dtype=">i4"):
        values = np.asarray(values, dtype).ravel()
        body = values.tobytes() if binary else " ".join(map(str, values)).encode()
        return head.encode() + b"\n" + body + b"\n"

    data = f"# vtk DataFile Version {version}\n\n{'BINARY' if binary else 'ASCII'}\n".encode()
    data += array("DATASET UNSTRUCTURED_GRID\nFIELD f 1\nTIME 1 1 double", [0.5], ">f8")
    data += array("POINTS 5 float", POINTS, ">f4") + b"METADATA\nINFORMATION 0\n\n"
    if version == "5.1":
        data += array("CELLS 4 9\nOFFSETS vtktypeint64", [0, *OFFSETS], ">i8")
        data += array("CONNECTIVITY vtktypeint64", CONNECTIVITY, ">i8")
    else:
        data += array("CELLS 3 12", np.insert(CONNECTIVITY, [0, 4, 7], [4, 3, 2]))
    data += array("CELL_TYPES 3", TYPES)
    data += array("POINT_DATA 5\nSCALARS material float\nLOOKUP_TABLE default", [np.nan] * 5, ">f4")
    data += array("CELL_DATA 3\nSCALARS material int 1\nLOOKUP_TABLE default", MATERIALS)
    check_square_and_triangle(read(data))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compressor", [None, "ZLib", "LZMA"])
@pytest.mark.parametrize("storage", ["ascii", "binary", "raw", "base64"])
def test_vtu(read, storage, compressor, order):
    appended = []

    def array(name, values, kind="Int32"):
        values = np.asarray(values, np.dtype(kind.lower()).newbyteorder(order)).ravel()
        tag, data = f'<DataArray type="{kind}" Name="{name}" format=', values.tobytes()
        if storage == "ascii":
            return f'{tag}"ascii">{" ".join(map(str, values))}</DataArray>'
        header = [len(data)]
        if compressor:
            compress = zlib.compress if compressor == "ZLib" else lzma.compress
            blocks = [compress(data[i : i + 32]) for i in range(0, len(data), 32)]
            header, data = [len(blocks), 32, len(data) % 32, *map(len, blocks)], b"".join(blocks)
        parts = [np.array(header, order + "u8").tobytes(), data]
        data = b"".join(parts if storage == "raw" else map(base64.b64encode, parts))
        if storage == "binary":
            return f'{tag}"binary">\n  {data.decode()}\n</DataArray>'
        appended.append(data)
        return f'{tag}"appended" offset="{sum(map(len, appended[:-1]))}"/>'

    options = f'byte_order="{"Little" if order == "<" else "Big"}Endian" header_type="UInt64"'
    options += f' compressor="vtk{compressor}DataCompressor"' if compressor else ""
    data = f"""<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" {options}>
        <UnstructuredGrid><Piece NumberOfPoints="5" NumberOfCells="3">
        <Points>{array("Points", POINTS, "Float64")}</Points>
        <Cells>{array("connectivity", CONNECTIVITY, "Int64")}{array("offsets", OFFSETS)}
        {array("types", TYPES, "UInt8")}</Cells><CellData>{array("attribute", MATERIALS)}</CellData>
        </Piece></UnstructuredGrid>""".encode()
    if appended:
        data += f'<AppendedData encoding="{storage}">\n _'.encode() + b"".join(appended)
        data += b"\n</AppendedData>"
    check_square_and_triangle(read(data + b"</VTKFile>"))


SAVED_AS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "no-break spaces": lambda text: re.sub(
        r"(?s)^(MFEM|#).*", lambda m: m[0].replace(" ", "\xa0"), text
    ).encode(),
    "no last line break": lambda text: text.rstrip().encode(),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
}
TEXTS = {
    "mfem": (OURS / "beam.mesh")
    .read_text()
    .replace("The beam", "Träger")
    .replace("top", "côté #1"),
    "gmsh": gmsh_square(["1 2 6 1 10 20", "3 2 1 1 10 20 30 40"], ['1 6 "côté #1"']),
    "inline": "MFEM INLINE mesh v1.0\n# Träger\ntype = tri; nx = 2; ny = 1\nsx = 2.0\nsy = 1.0\n",
    "vtk": "# vtk DataFile Version 3.0\nTräger\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 3 double\n"
    "0 0 0\n1 0 0\n0 1.5 0\nCELLS 1 4\n3 0 1 2\nCELL_TYPES 1\n5\n",
    "vtu": '<?xml version="1.0" encoding="UTF-8"?>\n<!-- Träger -->\n<VTKFile><UnstructuredGrid>\n'
    '<Piece NumberOfPoints="2" NumberOfCells="1">\n<Points><DataArray type="Float32">0 0 0\n2 0 0'
    '</DataArray></Points><Cells><DataArray type="Int32" Name="connectivity">0 1</DataArray>\n'
    '<DataArray type="Int32" Name="offsets">2</DataArray><DataArray type="UInt8" Name="types">3'
    "</DataArray></Cells></Piece></UnstructuredGrid></VTKFile>\n",
}


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("kind", TEXTS)
def test_the_way_a_file_was_saved_does_not_change_the_mesh(read, printed, kind, way):
    clean, mesh = read(TEXTS[kind]), read(SAVED_AS[way](TEXTS[kind]))
    assert printed(mesh) == printed(clean)
    assert ("côté #1" in boundary_names(mesh)) == (kind in ("mfem", "gmsh"))


@pytest.mark.parametrize("way", ["utf-16", "trailing spaces"])
def test_a_nurbs_file_saved_in_another_way_under_a_non_ascii_path(tmp_path, printed, way):
    path = tmp_path / "网格 é" / "Scheibe ø.mesh"
    path.parent.mkdir()
    path.write_bytes(SAVED_AS[way]((OURS / "disk.mesh").read_text()))
    assert printed(read_mesh(path)) == printed(mfem.Mesh(str(OURS / "disk.mesh"), 1, 1))
